"""The simulated site. The service accepts this section, so that one file serves both commands."""

from typing import Annotated, Literal

from pydantic import Field

from controller.config.section import Percent, Section


class Twin(Section):
    battery_model: Literal["bucket"] = "bucket"
    initial_soc_pct: Percent = 50.0
    curtailable: bool = False
    seed: Annotated[int, Field(ge=0)] = 0
