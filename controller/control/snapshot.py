"""What goes into a tick and what comes out."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from controller.kernel import clamp, kernel

YEAR_2200_S = 7_258_118_400
MAX_POWER_W = 1e7


def _unix_seconds(time: Any) -> Any:
    if not isinstance(time, str):
        return time
    moment = datetime.fromisoformat(time)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


Time = Annotated[float, Field(ge=0, le=YEAR_2200_S), BeforeValidator(_unix_seconds)]
Power = Annotated[float, Field(ge=-MAX_POWER_W, le=MAX_POWER_W)]
PowerLimit = Annotated[float, Field(ge=0)]


class Snapshot(BaseModel):
    """One validated set of readings. A missing or stale value is None, never 0."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    time: Time
    soc_pct: Annotated[float, Field(ge=0, le=100)]
    load_w: Power | None = None
    pv_w: Power | None = None
    wind_w: Power | None = None
    grid_w: Power | None = None
    battery_w: Power | None = None
    voltage_v: Annotated[float, Field(ge=0, le=1e4)] | None = None
    current_a: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    temp_c: Annotated[float, Field(ge=-80, le=200)] | None = None
    max_charge_w: PowerLimit | None = None
    max_discharge_w: PowerLimit | None = None
    ev_w: Power | None = None
    other_battery_w: Power | None = None  # a second battery behind the same meter
    grid_l1_w: Power | None = None
    grid_l2_w: Power | None = None
    grid_l3_w: Power | None = None
    grid_available: bool | None = None
    # The device's own limits: the SoC below which it will not discharge, and the most that it exports.
    min_soc_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    max_export_w: PowerLimit | None = None
    # The present capacity, if the source knows it better than the ageing estimate does.
    capacity_kwh: Annotated[float, Field(gt=0, le=1e6)] | None = None
    # How long until the next measurement, if the source knows.
    step_s: Annotated[float, Field(ge=0.001, le=86_400)] | None = None
    # The source runs on data time and waits for each answer, so a due plan is made first.
    lockstep: bool = False

    @model_validator(mode="after")
    def _has_a_power_balance(self) -> Self:
        if self.is_metered and (self.grid_w is None or self.battery_w is None):
            raise ValueError("needs load_w with pv_w and wind_w as fitted, or grid_w with battery_w")
        return self

    @property
    def is_metered(self) -> bool:
        """Whether demand must be inferred from the meter. An explicit null is a source that is down."""
        given = self.model_fields_set
        return (
            self.load_w is None
            or (self.pv_w is None and "pv_w" in given)
            or (self.wind_w is None and "wind_w" in given and self.pv_w is None)
        )

    @property
    def generation_w(self) -> float:
        return (self.pv_w or 0.0) + (self.wind_w or 0.0)

    @property
    def net_load_w(self) -> float:
        """Load minus generation: what the batteries and the grid must supply together."""
        if self.is_metered:
            return (self.grid_w or 0.0) + (self.battery_w or 0.0) + (self.other_battery_w or 0.0)
        return (self.load_w or 0.0) - self.generation_w

    def reading(self, step_s: float) -> "Reading":
        return Reading(
            self.time,
            step_s,
            self.soc_pct,
            self.net_load_w,
            self.generation_w,
            _or(self.battery_w if self.is_metered else None, math.nan),
            _or(self.temp_c, math.nan),
            _or(self.max_charge_w, math.inf),
            _or(self.max_discharge_w, math.inf),
            _or(self.ev_w, 0.0),
            self.grid_available is not False,
            _or(self.battery_w, math.nan),
            _or(self.pv_w, math.nan),
            _or(self.other_battery_w, 0.0),
            _or(self.grid_l1_w, math.nan),
            _or(self.grid_l2_w, math.nan),
            _or(self.grid_l3_w, math.nan),
            _or(self.min_soc_pct, 0.0),
            _or(self.max_export_w, math.inf),
        )


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


class Reading(NamedTuple):
    """A snapshot as plain numbers, for kernels."""

    time_s: float
    step_s: float  # how long the answer will be held
    soc_pct: float
    net_load_w: float
    generation_w: float = 0.0
    metered_battery_w: float = math.nan  # known only where net load is meter plus battery
    temp_c: float = math.nan
    max_charge_w: float = math.inf
    max_discharge_w: float = math.inf
    ev_w: float = 0.0
    grid_available: bool = True
    battery_w: float = math.nan  # as measured, or as it ran in the step before
    pv_w: float = math.nan  # the part of generation that is PV, as made and not as on offer
    other_battery_w: float = 0.0  # net load is the demand before either battery
    grid_l1_w: float = math.nan  # measured together with `battery_w`
    grid_l2_w: float = math.nan
    grid_l3_w: float = math.nan
    min_soc_pct: float = 0.0
    max_export_w: float = math.inf


@kernel
def with_net_load(reading: Reading, net_load_w: float) -> Reading:
    return corrected(reading, net_load_w, reading.generation_w, reading.max_charge_w, reading.max_discharge_w)


@kernel
def corrected(
    reading: Reading, net_load_w: float, generation_w: float, max_charge_w: float, max_discharge_w: float
) -> Reading:
    return Reading(
        reading.time_s,
        reading.step_s,
        reading.soc_pct,
        net_load_w,
        generation_w,
        reading.metered_battery_w,
        reading.temp_c,
        max_charge_w,
        max_discharge_w,
        reading.ev_w,
        reading.grid_available,
        reading.battery_w,
        reading.pv_w,
        reading.other_battery_w,
        reading.grid_l1_w,
        reading.grid_l2_w,
        reading.grid_l3_w,
        reading.min_soc_pct,
        reading.max_export_w,
    )


class PowerRange(NamedTuple):
    """The battery may follow the meter toward `grid_target_w` inside this range. `battery_w` is our best."""

    battery_w: float
    min_battery_w: float
    max_battery_w: float
    grid_target_w: float


@kernel
def following_w(power: PowerRange, net_load_w: float) -> float:
    """What a device that follows the meter makes of a range, at the net load that its meter shows."""
    return clamp(net_load_w - power.grid_target_w, power.min_battery_w, power.max_battery_w)


class Setpoint(NamedTuple):
    """A lease on the battery. `battery_w` None hands it back to its own control."""

    time: float
    battery_w: float | None
    valid_s: float
    curtail_above_w: float | None = None  # the most to export, for a device that can turn generation down
    # The range in which a device may follow the meter by itself. Without it, `battery_w` is pinned.
    min_battery_w: float | None = None
    max_battery_w: float | None = None
    grid_target_w: float = 0.0
    pv_off: bool = False  # importing pays, so all generation should stop

    def handed_back(self) -> "Setpoint":
        return Setpoint(self.time, None, self.valid_s)

    @property
    def power_range(self) -> PowerRange | None:
        if self.battery_w is None:
            return None
        low_w, high_w = _or(self.min_battery_w, self.battery_w), _or(self.max_battery_w, self.battery_w)
        return PowerRange(self.battery_w, low_w, high_w, self.grid_target_w)
