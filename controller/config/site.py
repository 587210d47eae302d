"""The site, its battery, its grid connection and the control loop."""

from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from controller.config.section import NonNegative, Percent, Positive, RelativePath, Section


class Site(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")] = "home"
    timezone: str = "UTC"
    currency: Annotated[str, Field(pattern=r"^[A-Z]{3}$")] = "EUR"
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    state_dir: RelativePath | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Copenhagen") from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def state_path(self) -> Path:
        return self.state_dir or Path.home() / ".local/state/cellward" / self.id


class Battery(Section):
    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    round_trip_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.9
    soc_min_pct: Percent = 5.0
    soc_max_pct: Percent = 95.0
    reserve_pct: Percent = 0.0
    price: NonNegative = 0.0
    full_charge_every_days: NonNegative = 0.0
    min_charge_temp_c: float = 2.0
    min_discharge_temp_c: float = -20.0
    max_temp_c: float = 50.0
    shared_inverter_kw: Positive | None = None  # the AC rating of a hybrid, which PV and battery share
    phases: Annotated[tuple[Literal[1, 2, 3], ...], Field(min_length=1)] = (1,)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.soc_min_pct >= self.soc_max_pct:
            raise ValueError("soc_min_pct must be below soc_max_pct")
        if len(set(self.phases)) < len(self.phases):
            raise ValueError("phases names each phase once, such as [1] or [1, 2, 3]")
        if self.reserve_pct > self.soc_max_pct:
            raise ValueError("reserve_pct must not be above soc_max_pct")
        if max(self.min_charge_temp_c, self.min_discharge_temp_c) >= self.max_temp_c:
            raise ValueError("min_charge_temp_c and min_discharge_temp_c must be below max_temp_c")
        return self


class Grid(Section):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    curtailable: bool = False
    phase_limit_a: Positive | None = None
    voltage_v: Annotated[float, Field(ge=90, le=480)] = 230.0  # from phase to neutral


class Control(Section):
    stale_after_s: Positive = 10.0
    lease_s: Positive = 15.0
    soc_hysteresis_pct: Annotated[float, Field(ge=0, le=20)] = 1.0
    meter_lag_s: NonNegative = 5.0
    deadband_w: NonNegative = 30.0
    follow_within_s: Positive = 90.0
