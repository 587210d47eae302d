"""Learns how late the inverter and the meter are, from the step responses that normal running gives."""

import math
from dataclasses import dataclass, field

from controller.control.extremes import Extremes, highest, lowest, note
from controller.control.snapshot import Reading
from controller.kernel import clamp, kernel

STEP_W = 300.0  # the least change of command that is timed
SEEN_W = 150.0  # a reading has shown the step once it has moved this far
QUIET_S = 10.0  # without it, the response to an earlier step would be timed
LONGEST_S = 120.0
QUICK_S = 4.0  # an inverter that answers within this follows every pulse of load
SAME_TIME_S = 2.0


@dataclass(slots=True)
class Recent:
    """The last three values, newest first."""

    first: float = math.nan
    second: float = math.nan
    third: float = math.nan


@dataclass(slots=True)
class Delay:
    response_s: float = 0.0  # the dead time from a command to the battery
    skew_s: float = 0.0  # for how long meter and battery reading can disagree about a step
    responses_s: Recent = field(default_factory=Recent)
    skews_s: Recent = field(default_factory=Recent)
    quiet_w: float = 0.0
    quiet_since_s: float = -math.inf
    # The step that is being timed, and the readings before it.
    step_at_s: float = math.nan
    command_w: float = 0.0
    battery_w: float = 0.0
    supply_w: float = 0.0
    battery_late_s: float = 0.0
    meter_late_s: float = 0.0
    battery_has_moved: bool = False
    meter_has_moved: bool = False
    targets_w: Extremes = field(default_factory=Extremes)


@kernel
def _supply_w(reading: Reading) -> float:
    """Grid and generation together, since throttled PV answers a step in the meter's place."""
    return reading.net_load_w + reading.generation_w - reading.battery_w


@kernel
def note_command(delay: Delay, raw: Reading, command_w: float) -> None:
    """Starts timing if this command is a clear step from rest."""
    if abs(command_w - delay.quiet_w) < SEEN_W:
        return
    is_from_rest = abs(raw.battery_w - delay.quiet_w) < SEEN_W and (
        raw.time_s - delay.quiet_since_s >= max(QUIET_S, delay.response_s)
    )
    if is_from_rest and abs(command_w - raw.battery_w) >= STEP_W and math.isnan(delay.step_at_s):
        delay.step_at_s, delay.command_w = raw.time_s, command_w
        delay.battery_w, delay.supply_w = raw.battery_w, _supply_w(raw)
        delay.battery_late_s = delay.meter_late_s = 0.0
        delay.battery_has_moved, delay.meter_has_moved = False, math.isnan(raw.metered_battery_w)
    delay.quiet_w, delay.quiet_since_s = command_w, raw.time_s


@kernel
def note_response(delay: Delay, raw: Reading) -> None:
    """A reading is as late as the last tick on which it had not moved, so long steps measure no delay."""
    if math.isnan(delay.step_at_s):
        return
    elapsed_s = raw.time_s - delay.step_at_s
    moved_w = math.copysign(1.0, delay.command_w - delay.battery_w) * (raw.battery_w - delay.battery_w)
    if not 0 <= elapsed_s <= LONGEST_S or not moved_w > -SEEN_W:
        delay.step_at_s = math.nan
        return
    delay.battery_has_moved = delay.battery_has_moved or moved_w >= SEEN_W
    delay.meter_has_moved = delay.meter_has_moved or abs(_supply_w(raw) - delay.supply_w) >= SEEN_W
    if not delay.battery_has_moved:
        delay.battery_late_s = elapsed_s
    if not delay.meter_has_moved:
        delay.meter_late_s = elapsed_s
    if delay.battery_has_moved and delay.meter_has_moved:
        delay.step_at_s = math.nan
        _learn(delay)


@kernel
def _learn(delay: Delay) -> None:
    battery_s, meter_s = delay.battery_late_s, delay.meter_late_s
    responses, skews = delay.responses_s, delay.skews_s
    _push(responses, battery_s)
    # A battery reading that comes after the meter's says nothing of the command until it has come.
    _push(skews, battery_s if battery_s > meter_s + SAME_TIME_S else max(meter_s - battery_s, 0.0))
    older_low_s, older_high_s = min(responses.second, responses.third), max(responses.second, responses.third)
    delay.response_s = clamp(responses.first, older_low_s, older_high_s)  # the median
    delay.skew_s = max(skews.first, skews.second, skews.third)


@kernel
def _push(recent: Recent, value: float) -> None:
    if math.isnan(recent.first):
        recent.first = recent.second = value
    recent.first, recent.second, recent.third = value, recent.first, recent.second


@kernel
def is_half_seen(delay: Delay) -> bool:
    """Whether only one of the two readings shows the step, so that their sum is wrong."""
    return not math.isnan(delay.step_at_s) and delay.battery_has_moved != delay.meter_has_moved


@kernel
def lasting_w(delay: Delay, time_s: float, target_w: float) -> float:
    """The part of the target that has lasted. A late answer to a short pulse would only feed the grid."""
    if delay.response_s <= QUICK_S:
        return target_w
    note(delay.targets_w, time_s, target_w, 1.5 * delay.response_s)
    return clamp(0.0, lowest(delay.targets_w), highest(delay.targets_w))
