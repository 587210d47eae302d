"""Keeps the loop calm when demand is inferred from a meter that lags. This is the only treatment of lag.

Net load is meter plus battery, but the two show a step at different times, and adding them as they come makes
the loop hunt. So every battery power that was read or commanded within the lag is a candidate, and the
estimate moves only as far as it must to agree with one of them. With a steady battery that is the whole way.
"""

import math
from dataclasses import dataclass, field

from controller.control.delay import SEEN_W, Delay, is_half_seen
from controller.control.extremes import Extremes, highest, include, lowest, note
from controller.control.limits import Limits
from controller.control.snapshot import Reading
from controller.kernel import clamp, kernel

UNMISSABLE_W = 500.0  # any working meter shows a change of battery power this large
SHORTEST_PATIENCE_S = 5.0
OWN_OFFSET_W = 100.0  # a device that follows the meter may aim this far beside the target
LAG_MARGIN = 1.25


@dataclass(slots=True)
class MeterMemory:
    """The estimates are of demand before the battery."""

    net_load_w: float = 0.0
    l1_w: float = math.nan
    l2_w: float = math.nan
    l3_w: float = math.nan
    command_w: float = 0.0
    battery_w: float = 0.0  # as last read, and when that last differed
    battery_moved_s: float = -math.inf
    at_command_s: float = math.inf  # when the battery was last at the command, or that made a step
    candidates_w: Extremes = field(default_factory=Extremes)


@kernel
def lag_s(delay: Delay, limits: Limits) -> float:
    """The measured lag, and never less than the configured one."""
    return max(limits.meter_lag_s, LAG_MARGIN * delay.skew_s)


@kernel
def settle(memory: MeterMemory, delay: Delay, reading: Reading, command_w: float, limits: Limits) -> None:
    """Updates the estimates from a reading whose `battery_w` is known, and the command in force."""
    candidates_w, window_s = memory.candidates_w, lag_s(delay, limits)
    note(candidates_w, reading.time_s, reading.battery_w, window_s)
    if reading.step_s < window_s:
        goes_its_own_way = _goes_its_own_way(memory, delay, reading, command_w, window_s)
        if command_w != memory.command_w and not goes_its_own_way:
            include(candidates_w, command_w)
        if is_half_seen(delay):
            include(candidates_w, delay.battery_w if delay.battery_has_moved else delay.command_w)
    memory.command_w = command_w
    low_w, high_w = lowest(candidates_w), highest(candidates_w)
    memory.net_load_w = _agreeing_w(memory.net_load_w, reading.net_load_w - reading.battery_w, low_w, high_w)
    if limits.phase_limit_w < math.inf:
        l1, l2, l3 = limits.l1_share, limits.l2_share, limits.l3_share
        memory.l1_w = _agreeing_w(memory.l1_w, reading.grid_l1_w, l1 * low_w, l1 * high_w)
        memory.l2_w = _agreeing_w(memory.l2_w, reading.grid_l2_w, l2 * low_w, l2 * high_w)
        memory.l3_w = _agreeing_w(memory.l3_w, reading.grid_l3_w, l3 * low_w, l3 * high_w)


@kernel
def _goes_its_own_way(
    memory: MeterMemory, delay: Delay, reading: Reading, command_w: float, window_s: float
) -> bool:
    """Whether a live reading has stayed apart from the command, as where the device follows the meter.

    The command is made from the estimate, so as a candidate it would confirm a wrong one for ever.
    """
    time_s = reading.time_s
    if reading.battery_w != memory.battery_w:
        memory.battery_w, memory.battery_moved_s = reading.battery_w, time_s
    is_step = abs(command_w - memory.command_w) >= UNMISSABLE_W
    if is_step or abs(reading.battery_w - command_w) < SEEN_W or time_s < memory.at_command_s:
        memory.at_command_s = time_s
    is_live = time_s - memory.battery_moved_s <= window_s
    return is_live and time_s - memory.at_command_s > window_s + delay.response_s


@kernel
def _agreeing_w(estimate_w: float, grid_w: float, low_w: float, high_w: float) -> float:
    if math.isnan(estimate_w + grid_w):
        return grid_w + high_w
    return clamp(estimate_w, grid_w + low_w, grid_w + high_w)


@kernel
def without_flicker_w(target_w: float, last_battery_w: float, deadband_w: float) -> float:
    """Starting or reversing takes more than the deadband; carrying on does not."""
    return target_w if target_w * last_battery_w > 0 or abs(target_w) > deadband_w else 0.0


class MeterWatch:
    """Notices a meter that shows the same whatever the battery does. Trusting it would empty the battery."""

    def __init__(self) -> None:
        self._grid_w = self._battery_w = self._last_battery_w = math.nan
        self._moved_s = math.inf
        self._is_stuck = False

    def is_stuck(self, time_s: float, grid_w: float, battery_w: float, lag_s: float, aim_w: float) -> bool:
        """Once true, it stays so until the reading changes. `aim_w` is the grid target, or NaN."""
        # A meter stuck near the target makes us creep by its offset, so a larger step is the device's own.
        off_w, step_w = abs(grid_w - aim_w), abs(battery_w - self._last_battery_w)
        self._last_battery_w = battery_w
        if off_w < 1 or (off_w <= OWN_OFFSET_W and step_w > 2 * off_w):
            self._battery_w = battery_w
        if grid_w != self._grid_w:
            self._grid_w, self._battery_w, self._moved_s, self._is_stuck = grid_w, battery_w, math.inf, False
        elif grid_w != 0 and abs(battery_w - self._battery_w) > UNMISSABLE_W:
            self._moved_s = min(self._moved_s, time_s)
            self._is_stuck |= time_s - self._moved_s > max(2 * lag_s, SHORTEST_PATIENCE_S)
        return self._is_stuck
