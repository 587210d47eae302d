"""Which ageing model, what the battery is rated for, and what it had been through before."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.config.section import Section

ModelName = Literal[
    "lfp", "nmc", "stroe", "naumann", "prismatic", "schmalstieg", "pouch", "wang", "throughput"
]


class Ageing(Section):
    model: ModelName = "stroe"
    accumulation: Literal["equivalent", "binned"] = "equivalent"
    end_of_life_fade_pct: Annotated[float, Field(ge=0.1, lt=100)] = 20.0
    assumed_temp_c: Annotated[float, Field(ge=-30, le=70)] = 25.0
    system_life_years: Annotated[float, Field(ge=1, le=100)] | None = None

    rated_cycles: Annotated[float, Field(ge=1, le=1e6)] | None = None
    rated_years: Annotated[float, Field(ge=0.1, le=100)] | None = None
    rated_throughput_mwh: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    rated_depth_pct: Annotated[float, Field(ge=1, le=100)] = 80.0
    rated_health_pct: Annotated[float, Field(ge=1, le=99.9)] | None = None

    initial_age_years: Annotated[float, Field(ge=0, le=100)] | None = None
    initial_cycles: Annotated[float, Field(ge=0, le=1e6)] | None = None
    initial_health_pct: Annotated[float, Field(ge=10, le=100)] | None = None

    @model_validator(mode="after")
    def _has_effect(self) -> Self:
        if self.accumulation == "binned" and self.model != "stroe":
            raise ValueError('accumulation = "binned" needs model = "stroe"')
        if self.system_life_years is not None and self.model not in ("lfp", "nmc"):
            raise ValueError('system_life_years needs model = "lfp" or "nmc"')
        is_rated = self.rated_cycles or self.rated_years or self.rated_throughput_mwh
        if self.rated_health_pct is not None and not (is_rated or self.model == "throughput"):
            raise ValueError("rated_health_pct needs rated_cycles, rated_years or rated_throughput_mwh")
        return self
