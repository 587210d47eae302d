"""Keeps the loop calm when demand is inferred from a meter that lags.

Net load is meter plus battery, but a late meter reading belongs with an earlier battery power, and adding the
present one makes the loop hunt. The lag is unknown, so every battery power of the last few seconds is a
candidate, and the estimate moves only as far as it must to agree with one of them.
With a steady battery that is the whole way at once.
"""

import math
from dataclasses import dataclass

from controller.kernel import clamp, kernel

UNMISSABLE_W = 500.0  # any working meter shows a change of battery power this large
SHORTEST_PATIENCE_S = 5.0


@dataclass(slots=True)
class MeterMemory:
    net_load_w: float = math.nan
    # The battery's extremes in the running window and the one before, which together span the lag.
    window_start_s: float = -math.inf
    lowest_w: float = 0.0
    highest_w: float = 0.0
    earlier_lowest_w: float = 0.0
    earlier_highest_w: float = 0.0


@kernel
def settled_net_load_w(
    memory: MeterMemory, time_s: float, net_load_w: float, battery_w: float, lag_s: float
) -> float:
    age_s = time_s - memory.window_start_s
    if age_s < 0 or age_s >= 2 * lag_s:
        memory.lowest_w = memory.highest_w = battery_w
        memory.net_load_w = net_load_w
    if age_s < 0 or age_s >= lag_s:
        memory.earlier_lowest_w, memory.earlier_highest_w = memory.lowest_w, memory.highest_w
        memory.lowest_w = memory.highest_w = battery_w
        memory.window_start_s = time_s
    memory.lowest_w = min(memory.lowest_w, battery_w)
    memory.highest_w = max(memory.highest_w, battery_w)
    grid_w = net_load_w - battery_w
    memory.net_load_w = clamp(
        memory.net_load_w,
        grid_w + min(memory.lowest_w, memory.earlier_lowest_w),
        grid_w + max(memory.highest_w, memory.earlier_highest_w),
    )
    return memory.net_load_w


@kernel
def without_flicker_w(target_w: float, last_battery_w: float, deadband_w: float) -> float:
    """Starting or reversing takes more than the deadband; carrying on does not."""
    return target_w if target_w * last_battery_w > 0 or abs(target_w) > deadband_w else 0.0


class MeterWatch:
    """Notices a meter that shows the same whatever the battery does. Trusting it would empty the battery."""

    def __init__(self, lag_s: float) -> None:
        self._patience_s = max(2 * lag_s, SHORTEST_PATIENCE_S)
        self._grid_w = self._battery_w = math.nan
        self._moved_s = math.inf
        self._is_stuck = False

    def is_stuck(self, time_s: float, grid_w: float, battery_w: float) -> bool:
        """Once true, it stays so until the reading changes."""
        if grid_w != self._grid_w:
            self._grid_w, self._battery_w, self._moved_s, self._is_stuck = grid_w, battery_w, math.inf, False
        elif grid_w != 0 and abs(battery_w - self._battery_w) > UNMISSABLE_W:
            self._moved_s = min(self._moved_s, time_s)
            self._is_stuck |= time_s - self._moved_s > self._patience_s
        return self._is_stuck
