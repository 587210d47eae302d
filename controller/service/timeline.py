"""Puts measurements in order, and says what time it is and how long each measurement stands for.

A source in lock-step brings its own time. Any other is live: this machine's clock counts, and the source's
stamps only put its messages in order.
"""

import math
import time
from collections.abc import Callable

from controller.control.snapshot import Snapshot
from controller.mqtt.messages import Dropped
from controller.units import DAY_S, HOUR_S

FIRST_STEP_S = 0.2
SHORTEST_STEP_S = 0.001
LONGEST_STEP_S = HOUR_S
NOTABLE_SKEW_S = 120.0


class Timeline:
    def __init__(self, stale_after_s: float, wall_clock: Callable[[], float] = time.time) -> None:
        self._stale_after_s, self._wall_clock = stale_after_s, wall_clock
        self.time_s = -math.inf  # of the last measurement, by the clock that counts
        self.stamp_s = -math.inf  # the same, as its source dated it
        self._before_jump_s = self._dropped_s = math.inf
        self._step_s = FIRST_STEP_S
        self._interrupted = False

    def interrupt(self) -> None:
        """The data stopped. The gap is no step, and the source may return with its clock set back."""
        self._interrupted = True

    def accept(self, snapshot: Snapshot) -> float:
        """The snapshot's step in seconds. Raises `Dropped` if it is out of order."""
        gap_s = snapshot.time - self.stamp_s
        if gap_s <= 0 and not self._starts_anew(snapshot.time):
            self._dropped_s = snapshot.time
            raise Dropped("out_of_order", f"{-gap_s:g} s before the last measurement")
        is_jump = gap_s > max(LONGEST_STEP_S, 2 * self._step_s)
        self._before_jump_s = self.stamp_s if is_jump and gap_s < math.inf else math.inf
        # A live source that really paused for longer would have gone stale.
        longest_s = DAY_S if snapshot.lockstep else self._stale_after_s
        if snapshot.step_s is not None and snapshot.step_s <= longest_s:
            self._step_s = snapshot.step_s
        elif 0 < gap_s <= min(longest_s, LONGEST_STEP_S) and not self._interrupted:
            self._step_s = max(gap_s, SHORTEST_STEP_S)
        self._step_s = min(self._step_s, longest_s)
        self.stamp_s, self._dropped_s, self._interrupted = snapshot.time, math.inf, False
        self.time_s = snapshot.time if snapshot.lockstep else self._wall_clock()
        return self._step_s

    def warnings(self) -> list[str]:
        skew_s = self.stamp_s - self.time_s
        if not abs(skew_s) > NOTABLE_SKEW_S:
            return []
        size_s = abs(skew_s)
        unit_s, unit = (
            (DAY_S, "days") if size_s > 2 * DAY_S else (HOUR_S, "h") if size_s > HOUR_S else (60, "min")
        )
        return [
            f"the device's clock is {size_s / unit_s:.1f} {unit} {'ahead of' if skew_s > 0 else 'behind'} "
            "this machine's, which is the one that counts; set whichever is wrong, "
            'or send "lockstep": true if this is a replay'
        ]

    def _starts_anew(self, stamp_s: float) -> bool:
        stray_future_stamp = self._before_jump_s < stamp_s < self.stamp_s - LONGEST_STEP_S
        # A frozen source repeats one time; a clock that was set back runs on.
        return stray_future_stamp or (self._interrupted and self._dropped_s < stamp_s < self.stamp_s)
