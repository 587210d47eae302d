"""The states of the three regions, and the guards that choose between them."""

import math
from enum import IntEnum

from controller.control.directive import Directive
from controller.control.limits import Limits, charge_to_w, floor_pct
from controller.control.snapshot import Reading
from controller.kernel import kernel

# A step that lands on a threshold misses it by rounding error.
AT_THRESHOLD_PCT = 1e-9
# Standby draw goes on at the floor. From this far below it, the grid tops up whatever the plan says.
TOP_UP_BELOW_FLOOR_PCT = 3.0


class BatteryState(IntEnum):
    DISCHARGED = 0
    OPERATIONAL = 1
    OVERCHARGED = 2


class DayPhase(IntEnum):
    UNPRICED = 0
    DAY_LOW = 1
    DAY_HIGH = 2
    NIGHT_LOW = 3
    NIGHT_HIGH = 4


class PowerBalance(IntEnum):
    IMPORT = 0
    EXPORT = 1
    LOCAL_DISCHARGE = 2
    LOCAL_CHARGE = 3
    GRID_CHARGE = 4
    BATTERY_EXPORT = 5


@kernel
def next_battery_state(state: int, last_battery_w: float, reading: Reading, limits: Limits) -> int:
    """An end state is left once the battery is driven away from it, or SoC is clear of it.

    So a noisy SoC at rest cannot make it flicker, and no energy that was really stored is stranded.
    """
    above_floor_pct = reading.soc_pct - floor_pct(reading, limits)
    below_ceiling_pct = limits.soc_max_pct - reading.soc_pct
    if above_floor_pct <= AT_THRESHOLD_PCT < below_ceiling_pct:
        return BatteryState.DISCHARGED.value
    if below_ceiling_pct <= AT_THRESHOLD_PCT:
        return BatteryState.OVERCHARGED.value
    band_pct = limits.soc_hysteresis_pct
    if state == BatteryState.DISCHARGED and above_floor_pct <= band_pct and last_battery_w >= 0:
        return state
    if state == BatteryState.OVERCHARGED and below_ceiling_pct <= band_pct and last_battery_w <= 0:
        return state
    return BatteryState.OPERATIONAL.value


def day_phase(is_day: bool, price: float, day_mean_price: float) -> DayPhase:
    if math.isnan(price):
        return DayPhase.UNPRICED
    # A flat price is never low: buying at it to store would only add losses.
    is_low = price < day_mean_price and not math.isclose(price, day_mean_price)
    if is_day:
        return DayPhase.DAY_LOW if is_low else DayPhase.DAY_HIGH
    return DayPhase.NIGHT_LOW if is_low else DayPhase.NIGHT_HIGH


@kernel
def next_power_balance(
    state: int, battery_state: int, reading: Reading, directive: Directive, limits: Limits
) -> int:
    soc_pct = reading.soc_pct
    request_w = reading.net_load_w - directive.grid_target_w
    can_charge = battery_state != BatteryState.OVERCHARGED
    can_discharge = battery_state != BatteryState.DISCHARGED

    # Trading with the grid starts only clear of its threshold, or a SoC in whole percent would hunt.
    band_pct = AT_THRESHOLD_PCT if state == PowerBalance.GRID_CHARGE else limits.soc_hysteresis_pct
    drained_pct = AT_THRESHOLD_PCT if state == PowerBalance.GRID_CHARGE else TOP_UP_BELOW_FLOOR_PCT
    is_low = soc_pct < max(directive.grid_charge_below_pct - band_pct, limits.soc_min_pct - drained_pct)
    if is_low and can_charge and limits.can_grid_charge and reading.grid_available:
        wanted_w = charge_to_w(grid_charge_goal_pct(directive, limits), soc_pct, reading.step_s, limits)
        if wanted_w > -request_w:
            return PowerBalance.GRID_CHARGE.value
    band_pct = AT_THRESHOLD_PCT if state == PowerBalance.BATTERY_EXPORT else limits.soc_hysteresis_pct
    if can_discharge and limits.can_export and soc_pct > directive.export_above_pct + band_pct:
        return PowerBalance.BATTERY_EXPORT.value

    if request_w >= 0:
        if can_discharge and soc_pct > serve_floor_pct(directive) + AT_THRESHOLD_PCT:
            return PowerBalance.LOCAL_DISCHARGE.value
        return PowerBalance.IMPORT.value
    if can_charge and soc_pct < store_ceiling_pct(directive) - AT_THRESHOLD_PCT:
        return PowerBalance.LOCAL_CHARGE.value
    return PowerBalance.EXPORT.value


@kernel
def grid_charge_goal_pct(directive: Directive, limits: Limits) -> float:
    return max(directive.grid_charge_below_pct, limits.soc_min_pct)


@kernel
def serve_floor_pct(directive: Directive) -> float:
    """Serving the load below where the grid recharges would only cycle the battery."""
    return max(directive.serve_load_above_pct, directive.grid_charge_below_pct)


@kernel
def store_ceiling_pct(directive: Directive) -> float:
    storing_pct = max(directive.store_surplus_below_pct, directive.grid_charge_below_pct)
    return min(storing_pct, directive.export_above_pct)
