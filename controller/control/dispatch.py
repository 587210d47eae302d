"""From states, a directive and limits to battery power, and the range around it. Positive discharges."""

import math

from controller.control.directive import Directive
from controller.control.limits import (
    Limits,
    battery_range_w,
    charge_to_w,
    discharge_to_w,
    export_limit_w,
    narrowed,
)
from controller.control.snapshot import Reading
from controller.control.states import (
    BatteryState,
    PowerBalance,
    grid_charge_goal_pct,
    serve_floor_pct,
    store_ceiling_pct,
)
from controller.kernel import clamp, kernel

EV_CHARGING_W = 100.0  # a wallbox on standby draws less
SAME_POWER_W = 1e-6


@kernel
def own_range_w(battery_state: int, reading: Reading, limits: Limits) -> tuple[float, float]:
    """The battery's own range, narrowed by its state and by what a shared inverter can bring to it."""
    low_w, high_w = battery_range_w(reading, limits)
    pv_w = reading.pv_w if reading.pv_w > 0 else max(-reading.net_load_w, 0.0)  # it may not be measured
    low_w = max(low_w, -limits.shared_inverter_w - pv_w)
    if battery_state == BatteryState.OVERCHARGED:
        low_w = 0.0
    if battery_state == BatteryState.DISCHARGED:
        high_w = 0.0
    return low_w, high_w


@kernel
def allowed_range_w(battery_state: int, reading: Reading, limits: Limits) -> tuple[float, float]:
    """The battery's own range, narrowed by an inverter shared with PV and then by the grid connection."""
    low_w, high_w = own_range_w(battery_state, reading, limits)
    if reading.pv_w > 0:
        high_w = clamp(limits.shared_inverter_w - reading.pv_w, low_w, high_w)
    else:
        high_w = min(high_w, limits.shared_inverter_w)
    net_w = reading.net_load_w
    if not reading.grid_available:
        return narrowed(low_w, high_w, net_w, net_w)
    return narrowed(low_w, high_w, net_w - limits.import_limit_w, net_w + export_limit_w(reading, limits))


@kernel
def wanted_range_w(
    balance: int, reading: Reading, directive: Directive, limits: Limits
) -> tuple[float, float]:
    """What the directive allows, up to the thresholds that end it. Trading with the grid pins one power."""
    soc_pct, step_s = reading.soc_pct, reading.step_s
    if balance == PowerBalance.GRID_CHARGE:
        buying_w = -charge_to_w(grid_charge_goal_pct(directive, limits), soc_pct, step_s, limits)
        return buying_w, buying_w
    serving_w = discharge_to_w(serve_floor_pct(directive), soc_pct, step_s, limits)
    if balance == PowerBalance.BATTERY_EXPORT:
        serving_w = min(reading.net_load_w - directive.grid_target_w, serving_w)
        selling_w = max(serving_w, discharge_to_w(directive.export_above_pct, soc_pct, step_s, limits))
        return selling_w, selling_w
    return -charge_to_w(store_ceiling_pct(directive), soc_pct, step_s, limits), serving_w


@kernel
def wanted_w(balance: int, reading: Reading, directive: Directive, limits: Limits) -> float:
    """What the power-balance state asks for."""
    if balance == PowerBalance.IMPORT or balance == PowerBalance.EXPORT:
        return 0.0
    low_w, high_w = wanted_range_w(balance, reading, directive, limits)
    return clamp(reading.net_load_w - directive.grid_target_w, low_w, high_w)


@kernel
def _without_the_car_w(reading: Reading) -> float:
    return max(reading.net_load_w - reading.ev_w, 0.0) if reading.ev_w > EV_CHARGING_W else math.inf


@kernel
def dispatch(
    battery_state: int, target_w: float, reading: Reading, directive: Directive, limits: Limits
) -> float:
    """The power nearest the target. Each limit narrows the range that the one before left."""
    net_w = reading.net_load_w
    low_w, high_w = allowed_range_w(battery_state, reading, limits)
    low_w, high_w = narrowed(low_w, high_w, net_w - directive.import_cap_w, net_w + directive.export_cap_w)
    low_w, high_w = narrowed(low_w, high_w, -math.inf, _without_the_car_w(reading))
    return clamp(target_w, low_w, high_w) + 0.0  # never -0.0


@kernel
def dispatch_range(
    battery_state: int,
    wanted: tuple[float, float],
    wastes_sun: bool,
    reading: Reading,
    directive: Directive,
    limits: Limits,
) -> tuple[float, float, float]:
    """Lowest power, highest power and grid target, with which following the meter gives what `dispatch` does.

    Where a cap binds, it becomes the target, so that the device itself defends it between two ticks.
    """
    net_w, target_w = reading.net_load_w, directive.grid_target_w
    least_w, most_w = own_range_w(battery_state, reading, limits)
    low_w, high_w = narrowed(least_w, min(most_w, _without_the_car_w(reading)), wanted[0], wanted[1])
    free_w = clamp(net_w - target_w, low_w, high_w)
    capped_w = dispatch(battery_state, free_w, reading, directive, limits)
    if capped_w > free_w + SAME_POWER_W:
        cap_w = min(limits.import_limit_w, directive.import_cap_w, net_w - capped_w)
        return free_w, most_w if net_w - cap_w <= capped_w + SAME_POWER_W else capped_w, cap_w
    if capped_w < free_w - SAME_POWER_W or (wastes_sun and least_w < low_w and low_w >= -SAME_POWER_W):
        cap_w = min(export_limit_w(reading, limits), directive.export_cap_w)
        if net_w + cap_w > capped_w + SAME_POWER_W and limits.shared_inverter_w < math.inf:
            cap_w = capped_w - net_w  # the inverter is the limit, and not the grid
        is_free_to_charge = wastes_sun or net_w + cap_w >= capped_w - SAME_POWER_W
        serves_too = cap_w == -target_w and low_w < high_w
        return least_w if is_free_to_charge else capped_w, high_w if serves_too else free_w, -cap_w
    return low_w, high_w, target_w
