"""Decides, once a poll, between commanding the battery and leaving it to its own control."""

import math
import time
from collections.abc import Callable

from controller.bridge.records import Records
from controller.bridge.storage import CannotControl, StorageControl

FIRST_RETRY_S = 5.0
LONGEST_RETRY_S = 3600.0
REST_S = 600.0
LATE_WRITE_S = 30.0  # a write that seemed lost may yet take effect


class Steering:
    """Outlives connections, so that a hand-back that is owed is made on the next one."""

    def __init__(self, records: Records, clock: Callable[[], float]) -> None:
        self._budget, self._clock = records.budget, clock
        self.may_be_forced = True  # nobody knows how the last run ended
        self.has_commanded = False
        self._cannot_command = self._cannot_release = ""
        self._commanded_s = clock()
        self._retry_at_s, self._retry_s = -math.inf, FIRST_RETRY_S

    @property
    def trouble(self) -> str:
        """Why the last attempt failed, until one succeeds."""
        return self._cannot_release or self._cannot_command

    async def steer(self, control: StorageControl, battery_w: float | None) -> None:
        try:
            if battery_w is not None and self._clock() >= self._retry_at_s:
                self.may_be_forced = self.has_commanded = True
                self._commanded_s = self._clock()
                await control.command(battery_w)
                self._cannot_command = self._cannot_release = ""
                self._retry_s = FIRST_RETRY_S
                return
        except CannotControl as reason:
            self._back_off(reason)
        await self.hand_back(control)

    async def hand_back(self, control: StorageControl, for_good: bool = False) -> None:
        try:
            if self.may_be_forced or self._clock() - self._commanded_s < LATE_WRITE_S:
                await control.release()
                self.may_be_forced, self._cannot_release = False, ""
        except CannotControl as reason:
            # Tried again at every poll, since it wears nothing.
            self.may_be_forced, self._cannot_release = True, f"cannot hand back: {reason}"
            return
        try:
            if control.has_changed_settings and (for_good or self._is_time_to_restore()):
                await control.restore_settings()
        except CannotControl as reason:
            self._back_off(reason)

    def _is_time_to_restore(self) -> bool:
        """At once as a rule. When control keeps coming and going, that would use up the flash budget."""
        now_s = self._clock()
        has_plenty = self._budget.left(time.time()) > self._budget.per_day / 2
        return now_s >= self._retry_at_s and (has_plenty or now_s - self._commanded_s >= REST_S)

    def _back_off(self, reason: CannotControl) -> None:
        self._cannot_command = str(reason)
        self._retry_at_s = self._clock() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
