"""Puts measurements in order and works out how long each one stands for."""

import math

from controller.control.snapshot import Snapshot
from controller.mqtt.messages import Dropped
from controller.units import HOUR_S

FIRST_STEP_S = 0.2
SHORTEST_STEP_S = 0.001
LONGEST_STEP_S = HOUR_S


class Timeline:
    def __init__(self, stale_after_s: float) -> None:
        self._stale_after_s = stale_after_s
        self._gap_s = math.inf
        self.time_s = -math.inf
        self._before_jump_s = math.inf
        self._dropped_s = math.inf
        self._step_s = FIRST_STEP_S
        self._interrupted = False

    def interrupt(self) -> None:
        """The data stopped. The gap is no step, and the source may return with its clock set back."""
        self._interrupted = True

    def accept(self, snapshot: Snapshot) -> float:
        """The snapshot's step. Raises `Dropped` if it is out of order."""
        time_s = snapshot.time
        gap_s = time_s - self.time_s
        if gap_s <= 0 and not self._starts_anew(time_s):
            self._dropped_s = time_s
            raise Dropped("out_of_order", f"{-gap_s:g} s before the last measurement")
        is_jump = gap_s > max(LONGEST_STEP_S, 2 * self._step_s)
        self._before_jump_s = self.time_s if is_jump and gap_s < math.inf else math.inf
        # A live source that really paused this long would have gone stale. A replay's steps are all long.
        is_clock_step = self._gap_s <= self._stale_after_s < gap_s
        if snapshot.step_s is not None:
            self._step_s = snapshot.step_s
        elif 0 < gap_s <= LONGEST_STEP_S and not (self._interrupted or is_clock_step):
            self._step_s = max(gap_s, SHORTEST_STEP_S)
        self._gap_s = gap_s
        self.time_s, self._dropped_s, self._interrupted = time_s, math.inf, False
        return self._step_s

    def _starts_anew(self, time_s: float) -> bool:
        stray_future_stamp = self._before_jump_s < time_s < self.time_s - LONGEST_STEP_S
        # A frozen source repeats one time; a clock that was set back runs on.
        return stray_future_stamp or (self._interrupted and self._dropped_s < time_s < self.time_s)
