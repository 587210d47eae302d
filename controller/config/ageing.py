"""Which ageing model, and when the battery counts as used up."""

from typing import Annotated, Literal

from pydantic import Field

from controller.config.section import Section


class Ageing(Section):
    model: Literal["stroe"] = "stroe"
    end_of_life_fade_pct: Annotated[float, Field(gt=0, lt=100)] = 20.0
