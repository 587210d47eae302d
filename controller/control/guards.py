"""Limits that close at once and open with care, so that a reading on the edge cannot switch the battery."""

import math
from dataclasses import dataclass, field

from controller.control.extremes import Extremes, lowest, note
from controller.control.limits import Limits, largest_phase_share
from controller.control.meter import MeterMemory
from controller.control.snapshot import Reading
from controller.kernel import kernel

TEMPERATURE_HYSTERESIS_K = 1.5
BMS_LIMIT_HOLDS_S = 3.0
GRID_LOSS_HOLDS_S = 5.0
OTHER_BATTERY_RUNS_W = 100.0
OTHER_BATTERY_HOLDS_S = 900.0


@dataclass(slots=True)
class Guards:
    blocks_charge: bool = False
    blocks_discharge: bool = False
    max_charge_w: Extremes = field(default_factory=Extremes)
    max_discharge_w: Extremes = field(default_factory=Extremes)
    other_discharged_s: float = -math.inf
    other_charged_s: float = -math.inf
    grid_lost_s: float = -math.inf


@kernel
def _is_outside(temp_c: float, coldest_c: float, hottest_c: float, was_outside: bool) -> bool:
    margin_k = TEMPERATURE_HYSTERESIS_K if was_outside else 0.0
    return temp_c < coldest_c + margin_k or temp_c > hottest_c - margin_k


@kernel
def guarded_limits_w(guards: Guards, reading: Reading, limits: Limits) -> tuple[float, float]:
    """The most charging and discharging that the BMS and the temperature allow."""
    temp_c, hottest_c = reading.temp_c, limits.max_temp_c
    guards.blocks_charge = _is_outside(temp_c, limits.min_charge_temp_c, hottest_c, guards.blocks_charge)
    guards.blocks_discharge = _is_outside(
        temp_c, limits.min_discharge_temp_c, hottest_c, guards.blocks_discharge
    )
    charge_w = _lately_lowest_w(guards.max_charge_w, reading.time_s, reading.max_charge_w)
    discharge_w = _lately_lowest_w(guards.max_discharge_w, reading.time_s, reading.max_discharge_w)
    return 0.0 if guards.blocks_charge else charge_w, 0.0 if guards.blocks_discharge else discharge_w


@kernel
def _lately_lowest_w(limits_w: Extremes, time_s: float, limit_w: float) -> float:
    if limit_w == math.inf and limits_w.start_s == -math.inf:  # a source that gives no limit
        return limit_w
    note(limits_w, time_s, limit_w, BMS_LIMIT_HOLDS_S)
    return lowest(limits_w)


@kernel
def is_grid_steady(guards: Guards, reading: Reading) -> bool:
    if not reading.grid_available:
        guards.grid_lost_s = reading.time_s
    return not 0 <= reading.time_s - guards.grid_lost_s < GRID_LOSS_HOLDS_S


@kernel
def other_battery_caps_w(guards: Guards, reading: Reading) -> tuple[float, float]:
    """Caps on import and export that stop trading while a second battery would take the grid's part."""
    if reading.other_battery_w > OTHER_BATTERY_RUNS_W:
        guards.other_discharged_s = reading.time_s
    if reading.other_battery_w < -OTHER_BATTERY_RUNS_W:
        guards.other_charged_s = reading.time_s
    would_feed_ours = 0 <= reading.time_s - guards.other_discharged_s < OTHER_BATTERY_HOLDS_S
    would_drain_ours = 0 <= reading.time_s - guards.other_charged_s < OTHER_BATTERY_HOLDS_S
    return (
        max(reading.net_load_w, 0.0) if would_feed_ours else math.inf,
        max(-reading.net_load_w, 0.0) if would_drain_ours else math.inf,
    )


@kernel
def has_other_battery(guards: Guards, time_s: float) -> bool:
    return 0 <= time_s - max(guards.other_discharged_s, guards.other_charged_s) < OTHER_BATTERY_HOLDS_S


@kernel
def phase_caps_w(meter: MeterMemory, reading: Reading, limits: Limits) -> tuple[float, float]:
    """Caps on total import and export that keep each of the battery's phases within its fuse.

    A phase that is not measured is taken to carry the whole load, which limits charging and forces nothing.
    """
    low_w, high_w, most_w = -math.inf, math.inf, limits.phase_limit_w
    if most_w == math.inf:
        return math.inf, math.inf
    for demand_w, share in (
        (meter.l1_w, limits.l1_share),
        (meter.l2_w, limits.l2_share),
        (meter.l3_w, limits.l3_share),
    ):
        if share > 0 and math.isnan(demand_w):
            load_w = max(reading.net_load_w + reading.generation_w, 0.0)
            low_w = max(low_w, min(load_w - most_w, 0.0) / largest_phase_share(limits))
            high_w = min(high_w, most_w / share)
        elif share > 0:
            low_w, high_w = max(low_w, (demand_w - most_w) / share), min(high_w, (demand_w + most_w) / share)
    return reading.net_load_w - low_w, max(high_w, low_w) - reading.net_load_w
