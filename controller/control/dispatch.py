"""From states, a directive and limits to battery power. Positive is discharging."""

import math

from controller.control.directive import Directive
from controller.control.limits import Limits, battery_range_w, charge_to_w, discharge_to_w, narrowed
from controller.control.snapshot import Reading
from controller.control.states import BatteryState, PowerBalance, serve_floor_pct, store_ceiling_pct
from controller.kernel import clamp, kernel

EV_CHARGING_W = 100.0  # a wallbox on standby draws less


@kernel
def allowed_range_w(battery_state: int, reading: Reading, limits: Limits) -> tuple[float, float]:
    """The battery's own range, narrowed by its state and then by the grid connection."""
    low_w, high_w = battery_range_w(reading, limits)
    if battery_state == BatteryState.OVERCHARGED:
        low_w = 0.0
    if battery_state == BatteryState.DISCHARGED:
        high_w = 0.0
    net_w = reading.net_load_w
    if not reading.grid_available:
        return narrowed(low_w, high_w, net_w, net_w)
    return narrowed(low_w, high_w, net_w - limits.import_limit_w, net_w + limits.export_limit_w)


@kernel
def wanted_w(balance: int, reading: Reading, directive: Directive, limits: Limits) -> float:
    """What the power-balance state asks for, up to the threshold that ends it."""
    soc_pct, step_s = reading.soc_pct, reading.step_s
    if balance == PowerBalance.GRID_CHARGE:
        return -charge_to_w(directive.grid_charge_below_pct, soc_pct, step_s, limits)
    if balance == PowerBalance.IMPORT or balance == PowerBalance.EXPORT:
        return 0.0
    request_w = reading.net_load_w - directive.grid_target_w
    if balance == PowerBalance.LOCAL_CHARGE:
        return max(request_w, -charge_to_w(store_ceiling_pct(directive), soc_pct, step_s, limits))
    serving_w = min(request_w, discharge_to_w(serve_floor_pct(directive), soc_pct, step_s, limits))
    if balance == PowerBalance.LOCAL_DISCHARGE:
        return serving_w
    return max(serving_w, discharge_to_w(directive.export_above_pct, soc_pct, step_s, limits))


@kernel
def dispatch(
    battery_state: int, target_w: float, reading: Reading, directive: Directive, limits: Limits
) -> float:
    """The power nearest the target. Each limit narrows the range that the one before left."""
    net_w = reading.net_load_w
    low_w, high_w = allowed_range_w(battery_state, reading, limits)
    low_w, high_w = narrowed(low_w, high_w, net_w - directive.import_cap_w, net_w + directive.export_cap_w)
    if reading.ev_w > EV_CHARGING_W:
        low_w, high_w = narrowed(low_w, high_w, -math.inf, max(net_w - reading.ev_w, 0.0))
    return clamp(target_w, low_w, high_w) + 0.0  # never -0.0
