"""The inverter's firmware: what it makes of a command, and how often it reports.

Battery power is positive when discharging. A range whose `battery_w` is NaN is no command.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, get_args

from controller.config import twin as settings
from controller.control.limits import Limits, charge_to_w, discharge_to_w, narrowed
from controller.control.snapshot import PowerRange
from controller.kernel import kernel
from controller.series import SAME_INSTANT_S

TAKES_RANGE, TAKES_POWER, TAKES_MODES = range(3)
OWN_CONTROL = PowerRange(math.nan, math.nan, math.nan, 0.0)
# Park and Miller's generator, which compiled and interpreted runs step alike.
MULTIPLIER, MODULUS = 48_271, 2**31 - 1


class Device(NamedTuple):
    takes: int
    report_every_s: float
    min_soc_pct: float
    reported_min_soc_pct: float
    ignores_commands: bool
    dropped_share: float
    app_every_s: float
    app_for_s: float
    app_battery_w: float


@dataclass(slots=True)
class DeviceState:
    # The command that stands.
    battery_w: float = math.nan
    min_battery_w: float = math.nan
    max_battery_w: float = math.nan
    grid_target_w: float = 0.0
    curtail_above_w: float = math.inf
    draw: int = 1


def build_device(given: settings.Device) -> Device:
    return Device(
        get_args(settings.Takes).index(given.takes),
        given.report_every_s,
        given.min_soc_pct,
        given.min_soc_pct if given.reports_min_soc else 0.0,
        given.ignores_commands,
        given.drops_pct / 100,
        given.app_every_s,
        given.app_for_s,
        given.app_battery_w,
    )


@kernel
def pinned(battery_w: float) -> PowerRange:
    return PowerRange(battery_w, battery_w, battery_w, 0.0)


@kernel
def standing_range(state: DeviceState) -> PowerRange:
    return PowerRange(state.battery_w, state.min_battery_w, state.max_battery_w, state.grid_target_w)


@kernel
def keep_command(state: DeviceState, power: PowerRange, curtail_above_w: float) -> None:
    state.battery_w, state.min_battery_w, state.max_battery_w, state.grid_target_w = power
    state.curtail_above_w = curtail_above_w


@kernel
def drops_command(state: DeviceState, device: Device) -> bool:
    """Whether the command that has just come is lost without a word. Each call draws anew."""
    if device.dropped_share == 0:
        return False
    state.draw = state.draw * MULTIPLIER % MODULUS
    return state.draw < device.dropped_share * MODULUS


@kernel
def is_report_due(device: Device, elapsed_s: float, step_s: float) -> bool:
    """Whether a report goes out in the step that starts `elapsed_s` into the run."""
    if device.report_every_s <= step_s:
        return True
    return (elapsed_s + SAME_INSTANT_S) % device.report_every_s < step_s


@kernel
def own_range_w(soc_pct: float, step_s: float, limits: Limits) -> tuple[float, float]:
    """Self-consumption, in the SoC window that the owner has set on the device as well."""
    floor_pct = max(limits.soc_min_pct, limits.reserve_pct)
    room_w = charge_to_w(limits.soc_max_pct, soc_pct, step_s, limits)
    return -room_w, discharge_to_w(floor_pct, soc_pct, step_s, limits)


@kernel
def taken_range(
    device: Device, power: PowerRange, soc_pct: float, time_s: float, step_s: float, limits: Limits
) -> PowerRange:
    """The range in which the device really follows the meter, when it has been given `power`."""
    battery_w, low_w, high_w, target_w = power
    if device.app_for_s > 0 and (time_s + SAME_INSTANT_S) % device.app_every_s < device.app_for_s:
        low_w = high_w = device.app_battery_w
    elif math.isnan(battery_w) or device.ignores_commands:
        (low_w, high_w), target_w = own_range_w(soc_pct, step_s, limits), 0.0
    elif device.takes == TAKES_POWER:
        low_w = high_w = battery_w
    elif device.takes == TAKES_MODES:
        (low_w, high_w), target_w = _mode_range_w(low_w, high_w, soc_pct, step_s, limits), 0.0
    if device.min_soc_pct > 0:
        stock_w = discharge_to_w(device.min_soc_pct, soc_pct, step_s, limits)
        low_w, high_w = min(low_w, stock_w), min(high_w, stock_w)
    return PowerRange(battery_w, low_w, high_w, target_w)


@kernel
def _mode_range_w(
    low_w: float, high_w: float, soc_pct: float, step_s: float, limits: Limits
) -> tuple[float, float]:
    """A mode keeps only the directions of a range: charge, discharge, hold, no charge, idle or normal."""
    own_low_w, own_high_w = own_range_w(soc_pct, step_s, limits)
    if high_w < 0:
        return own_low_w, own_low_w
    if low_w > 0:
        return own_high_w, own_high_w
    return narrowed(own_low_w, own_high_w, -math.inf if low_w < 0 else 0.0, math.inf if high_w > 0 else 0.0)
