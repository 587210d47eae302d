"""Remembers the readings that protect the battery, so that losing one never opens it."""

from typing import Any

from controller.control.guards import Guards
from controller.control.limits import Limits
from controller.control.snapshot import Snapshot

GUARDS = ("temp_c", "max_charge_w", "max_discharge_w", "grid_available")
LEFT_OUT_HOLDS_S = 600.0  # a source may send a slow value only now and then


class LostGuards:
    """One that was shut when it was lost stays shut. Without one that was open, nothing is commanded."""

    def __init__(self, guards: Guards) -> None:
        self._guards = guards
        self._last: dict[str, tuple[Any, float]] = {}  # value and time
        self._lost: dict[str, bool] = {}  # whether each was shut

    def fill(self, snapshot: Snapshot, limits: Limits) -> Snapshot:
        """The snapshot with the last value of each guard that it lacks."""
        held, self._lost = {}, {}
        for name in GUARDS:
            if (value := getattr(snapshot, name)) is not None:
                self._last[name] = value, snapshot.time
            elif name in self._last:
                is_null = name in snapshot.model_fields_set
                if name == "grid_available" and not is_null:  # a source may mention only a power cut
                    del self._last[name]
                    continue
                held[name], time_s = self._last[name]
                if is_null or abs(snapshot.time - time_s) > LEFT_OUT_HOLDS_S:
                    self._lost[name] = _is_shut(name, held[name], self._guards, limits)
        return snapshot.model_copy(update=held) if held else snapshot

    def problem(self) -> str:
        """Why the battery must be handed back. Its own control might not keep a guard that is shut."""
        if not self._lost or any(self._lost.values()):
            return ""
        return f"{' and '.join(self._lost)} was given and is now missing; restart Cellward if that is meant"

    def warnings(self) -> list[str]:
        return [
            f"{name} is missing, so its last value of {self._last[name][0]:g} still blocks the battery"
            for name, is_shut in self._lost.items()
            if is_shut
        ]


def _is_shut(name: str, value: float, guards: Guards, limits: Limits) -> bool:
    if name == "temp_c":
        coldest_c = max(limits.min_charge_temp_c, limits.min_discharge_temp_c)
        return guards.blocks_charge or guards.blocks_discharge or not coldest_c <= value <= limits.max_temp_c
    return not value
