"""What the battery may do, whatever a strategy wants."""

import math
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.control.snapshot import Reading
from controller.kernel import clamp, kernel
from controller.series import Floats
from controller.units import J_PER_KWH


class Limits(NamedTuple):
    capacity_kwh: float
    max_charge_w: float
    max_discharge_w: float
    one_way_efficiency: float
    soc_min_pct: float
    soc_max_pct: float
    reserve_pct: float
    import_limit_w: float
    export_limit_w: float
    min_charge_temp_c: float
    min_discharge_temp_c: float
    max_temp_c: float
    soc_hysteresis_pct: float
    meter_lag_s: float
    deadband_w: float
    shared_inverter_w: float = math.inf  # the AC rating that PV and battery share
    phase_limit_w: float = math.inf  # of each phase of the connection, in either direction
    l1_share: float = 1 / 3  # of the battery's power
    l2_share: float = 1 / 3
    l3_share: float = 1 / 3
    # What the device can be told to do.
    can_hold: bool = True
    can_refuse_surplus: bool = True
    can_grid_charge: bool = True
    can_export: bool = True
    can_curtail: bool = False
    can_turn_pv_off: bool = False


def limits_of(config: Config) -> Limits:
    battery, grid, control = config.battery, config.grid, config.control
    return Limits(
        capacity_kwh=battery.capacity_kwh,
        max_charge_w=1000 * battery.max_charge_kw,
        max_discharge_w=1000 * battery.max_discharge_kw,
        one_way_efficiency=math.sqrt(battery.round_trip_efficiency),
        soc_min_pct=battery.soc_min_pct,
        soc_max_pct=battery.soc_max_pct,
        reserve_pct=battery.reserve_pct,
        import_limit_w=math.inf if grid.import_limit_kw is None else 1000 * grid.import_limit_kw,
        export_limit_w=math.inf if grid.export_limit_kw is None else 1000 * grid.export_limit_kw,
        min_charge_temp_c=battery.min_charge_temp_c,
        min_discharge_temp_c=battery.min_discharge_temp_c,
        max_temp_c=battery.max_temp_c,
        soc_hysteresis_pct=control.soc_hysteresis_pct,
        meter_lag_s=control.meter_lag_s,
        deadband_w=control.deadband_w,
        shared_inverter_w=1000 * (battery.shared_inverter_kw or math.inf),
        phase_limit_w=grid.voltage_v * (grid.phase_limit_a or math.inf),
        l1_share=(1 in battery.phases) / len(battery.phases),
        l2_share=(2 in battery.phases) / len(battery.phases),
        l3_share=(3 in battery.phases) / len(battery.phases),
        can_curtail=config.curtailable,
        can_turn_pv_off=config.curtailable,
    )


@kernel
def _watts_per_pct(step_s: float, limits: Limits) -> float:
    return limits.capacity_kwh * (J_PER_KWH / 100) / step_s


@kernel
def charge_to_w(target_pct: float, soc_pct: float, step_s: float, limits: Limits) -> float:
    """The charging power, positive, that reaches the target in one step; 0 at or above it."""
    return max(target_pct - soc_pct, 0.0) * (_watts_per_pct(step_s, limits) / limits.one_way_efficiency)


@kernel
def discharge_to_w(target_pct: float, soc_pct: float, step_s: float, limits: Limits) -> float:
    """The discharging power that reaches the target in one step; 0 at or below it."""
    return max(soc_pct - target_pct, 0.0) * (_watts_per_pct(step_s, limits) * limits.one_way_efficiency)


@kernel
def soc_after_pct(soc_pct: float, battery_w: float, step_s: float, limits: Limits) -> float:
    """The SoC one step later, with the round-trip loss split evenly."""
    if battery_w > 0:
        return soc_pct - battery_w * (1 / (_watts_per_pct(step_s, limits) * limits.one_way_efficiency))
    return soc_pct - battery_w * (limits.one_way_efficiency / _watts_per_pct(step_s, limits))


@kernel
def floor_pct(reading: Reading, limits: Limits) -> float:
    """The reserve is kept for a power cut, so a power cut releases it."""
    if not reading.grid_available:
        return limits.soc_min_pct
    return max(limits.soc_min_pct, limits.reserve_pct, reading.min_soc_pct)


@kernel
def export_limit_w(reading: Reading, limits: Limits) -> float:
    """The connection's limit, or the device's own if that is lower."""
    return min(limits.export_limit_w, reading.max_export_w)


@kernel
def battery_range_w(reading: Reading, limits: Limits) -> tuple[float, float]:
    """Lowest and highest power under the BMS, temperature, inverter and SoC window. Always holds 0."""
    charge_w = min(reading.max_charge_w, limits.max_charge_w)
    discharge_w = min(reading.max_discharge_w, limits.max_discharge_w)
    if reading.temp_c < limits.min_charge_temp_c or reading.temp_c > limits.max_temp_c:
        charge_w = 0.0
    if reading.temp_c < limits.min_discharge_temp_c or reading.temp_c > limits.max_temp_c:
        discharge_w = 0.0
    room_w = charge_to_w(limits.soc_max_pct, reading.soc_pct, reading.step_s, limits)
    stock_w = discharge_to_w(floor_pct(reading, limits), reading.soc_pct, reading.step_s, limits)
    return -min(charge_w, room_w), min(discharge_w, stock_w)


def phase_headroom_w(load_w: Floats, limits: Limits) -> Floats:
    """The most charging that is safe for every fuse if the whole load sits on one of the battery's phases."""
    return np.maximum(limits.phase_limit_w - load_w, 0.0) / largest_phase_share(limits)


@kernel
def largest_phase_share(limits: Limits) -> float:
    return max(limits.l1_share, limits.l2_share, limits.l3_share)


@kernel
def narrowed(low_w: float, high_w: float, wanted_low_w: float, wanted_high_w: float) -> tuple[float, float]:
    """As much of the wanted range as lies inside the allowed one, or else its nearest end."""
    return clamp(wanted_low_w, low_w, high_w), clamp(wanted_high_w, low_w, high_w)


@kernel
def curtailed_w(grid_w: float, generation_w: float, curtail_above_w: float) -> float:
    """The generation that must go for export to stay at or below `curtail_above_w`."""
    return clamp(-grid_w - curtail_above_w, 0.0, max(generation_w, 0.0))
