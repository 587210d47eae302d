"""The controller's latest order, for as long as it is valid. Times are on the monotonic clock."""

import math

from controller.control.snapshot import Setpoint


class Lease:
    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._measured_time_s = self._measured_at_s = self._ends_at_s = -math.inf
        self._setpoint: Setpoint | None = None

    def note_measurement(self, time_s: float, now_s: float) -> None:
        self._measured_time_s, self._measured_at_s = time_s, now_s

    def grant(self, setpoint: Setpoint, now_s: float) -> None:
        """It runs from the measurement that it answers, so neither delay nor a future time extends it."""
        age_s = max(self._measured_time_s - setpoint.time, 0.0)
        ends_at_s = self._measured_at_s - age_s + min(setpoint.valid_s, self._longest_s)
        if setpoint.battery_w is None or age_s == 0 or ends_at_s > now_s:
            self._setpoint, self._ends_at_s = setpoint, ends_at_s

    def cancel(self) -> None:
        self._setpoint = None

    def setpoint(self, now_s: float) -> Setpoint | None:
        """With what is left of its time. None if there is no order, or it hands back."""
        if self._setpoint is None or self._setpoint.battery_w is None or now_s >= self._ends_at_s:
            return None
        return self._setpoint._replace(valid_s=self._ends_at_s - now_s)
