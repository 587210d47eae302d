"""Which ageing model, what the battery is rated for, and what it had been through before."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.config.section import Section

ModelName = Literal["stroe", "naumann", "wang", "schmalstieg", "throughput"]


class Ageing(Section):
    model: ModelName = "stroe"
    accumulation: Literal["equivalent", "binned"] = "equivalent"
    end_of_life_fade_pct: Annotated[float, Field(ge=0.1, lt=100)] = 20.0
    assumed_temp_c: Annotated[float, Field(ge=-30, le=70)] = 25.0

    rated_cycles: Annotated[float, Field(ge=1, le=1e6)] | None = None
    rated_years: Annotated[float, Field(ge=0.1, le=100)] | None = None
    rated_depth_pct: Annotated[float, Field(ge=1, le=100)] = 80.0
    rated_health_pct: Annotated[float, Field(ge=1, le=99.9)] | None = None

    initial_age_years: Annotated[float, Field(ge=0, le=100)] | None = None
    initial_cycles: Annotated[float, Field(ge=0, le=1e6)] | None = None
    initial_health_pct: Annotated[float, Field(ge=10, le=100)] | None = None

    @model_validator(mode="after")
    def _has_effect(self) -> Self:
        if self.accumulation == "binned" and self.model != "stroe":
            raise ValueError('accumulation = "binned" needs model = "stroe"')
        is_rated = self.rated_cycles or self.rated_years or self.model == "throughput"
        if self.rated_health_pct is not None and not is_rated:
            raise ValueError("rated_health_pct needs rated_cycles or rated_years")
        return self
