"""How many more writes a device's flash may take. The day is the last 24 hours."""

from collections.abc import Mapping
from typing import Any

from controller.units import DAY_S


class WriteBudget:
    def __init__(self, per_day: int) -> None:
        self.per_day = per_day
        self._times_s: list[float] = []

    def left(self, now_s: float) -> int:
        # A time in the future means that the clock was set back. It counts as now, and so runs out.
        self._times_s = [min(time_s, now_s) for time_s in self._times_s if now_s - time_s < DAY_S]
        return self.per_day - len(self._times_s)

    def count(self, now_s: float) -> None:
        self._times_s.append(now_s)

    def dump(self) -> dict[str, Any]:
        return {"times_s": list(self._times_s)}

    def restore(self, saved: Mapping[str, Any] | None) -> None:
        self._times_s = [float(time_s) for time_s in (saved or {}).get("times_s", ())]
