"""Entities' states, and their values in Cellward's units."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from controller.devices.transport import DeviceError

NO_VALUE = ("unavailable", "unknown", "")
# By the ending of a signal's name: the factor and the offset that lead from each unit to that one.
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "w": {"W": (1, 0), "kW": (1e3, 0), "MW": (1e6, 0)},
    "pct": {"%": (1, 0)},
    "v": {"V": (1, 0), "mV": (1e-3, 0)},
    "a": {"A": (1, 0), "mA": (1e-3, 0)},
    "c": {"°C": (1, 0), "°F": (5 / 9, -160 / 9), "K": (1, -273.15)},
}


class EntityState(NamedTuple):
    entity: str
    text: str
    attributes: Mapping[str, Any]

    @classmethod
    def listed(cls, state: Mapping[str, Any]) -> "EntityState":
        """From an entry of `get_states`."""
        return cls(state["entity_id"], state["state"], state["attributes"])

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "").strip()

    def number(self) -> float:
        if self.text in NO_VALUE:
            raise DeviceError(f"{self.entity} is {self.text or 'empty'} in Home Assistant")
        try:
            number = float(self.text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise DeviceError(f"{self.entity} is {self.text[:40]!r}, which is not a number")
        return number

    def conversion(self, signal: str) -> tuple[float, float]:
        """The factor and offset that give the unit of a signal such as `grid_w`."""
        units = UNITS[signal.rpartition("_")[2]]
        if self.unit not in units:
            has = f"is in {self.unit}" if self.unit else "has no unit"
            raise DeviceError(f"{self.entity} {has}, but {signal} needs {' or '.join(units)}")
        return units[self.unit]

    def value(self, signal: str) -> float:
        if signal == "grid_available":
            return float(self.text == "on") if self.text in ("on", "off") else self.number()
        number = self.number()
        factor, offset = self.conversion(signal)
        return number * factor + offset


def no_such(entity: str, existing: Iterable[str], kind: str = "entity") -> str:
    domain, _, name = entity.partition(".")
    names = [other.partition(".")[2] for other in existing if other.startswith(f"{domain}.")]
    nearest = get_close_matches(name, names, n=1, cutoff=0.6)
    return f"Home Assistant has no {kind} {entity}" + (
        f"; did you mean {domain}.{nearest[0]}?" if nearest else ""
    )


class States:
    """Follows the messages of `subscribe_entities`, which carry only what changed."""

    def __init__(self) -> None:
        self._states: dict[str, EntityState] = {}
        self.why_missing: dict[str, str] = {}

    def __contains__(self, entity: str) -> bool:
        return entity in self._states

    def __getitem__(self, entity: str) -> EntityState:
        if entity not in self._states:
            raise DeviceError(self.why_missing.get(entity) or no_such(entity, ()))
        return self._states[entity]

    def clear(self) -> None:
        self._states.clear()

    def update(self, event: Mapping[str, Any]) -> None:
        for entity, added in event.get("a", {}).items():
            self._states[entity] = EntityState(entity, added["s"], added.get("a", {}))
        for entity, change in event.get("c", {}).items():
            before = self._states.get(entity, EntityState(entity, "unknown", {}))
            gained, lost = change.get("+", {}), change.get("-", {}).get("a", ())
            kept = {name: value for name, value in before.attributes.items() if name not in lost}
            self._states[entity] = EntityState(
                entity, gained.get("s", before.text), kept | gained.get("a", {})
            )
        for entity in event.get("r", ()):
            self._states.pop(entity, None)
