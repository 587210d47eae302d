"""Holds what is seen against what a step expects."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from twin.hil.scenario import FLOWS, Expectation


class Seen(NamedTuple):
    setpoint_w: float | None  # None under the device's own control
    battery_w: float
    grid_w: float
    status: Any  # the controller's, if it is recent
    influxdb_writes: int
    pv_w: float = 0.0
    other_battery_w: float = 0.0
    worst_phase_w: float = 0.0
    healthz: int | None = None
    device: Mapping[str, float] = {}
    unfinished: str = ""  # a command that a step has started


def unmet(expect: Expectation, seen: Seen, at_start: Seen) -> str:
    """The first thing that is not as expected, in words."""
    if seen.unfinished:
        return f"`cellward {seen.unfinished}` has not ended"
    in_charge = "device" if seen.setpoint_w is None else "controller"
    if expect.in_charge not in (None, in_charge):
        return f"the {in_charge} is in charge"
    wanted: list[tuple[str, Any, Any]] = [
        (name, getattr(seen, name), getattr(expect, name)) for name in FLOWS
    ]
    wanted += [(f"status {key}", _look_up(seen.status, key), want) for key, want in expect.status.items()]
    wanted += [(f"the device's {key}", seen.device.get(key), want) for key, want in expect.device.items()]
    for name, value, want in wanted:
        if isinstance(want, str) and value != want:
            return f"{name} is {_shown(value)}, not {want!r}"
        if isinstance(want, tuple) and not (isinstance(value, int | float) and want[0] <= value <= want[1]):
            return f"{name} is {_shown(value)}, not {want[0]:g} to {want[1]:g}"
    if expect.healthz not in (None, seen.healthz):
        return f"/healthz gives {seen.healthz or 'no answer'}, not {expect.healthz}"
    warnings = str(_look_up(seen.status, "warnings") or "").lower()
    if expect.warns_of and not any(words.lower() in warnings for words in expect.warns_of):
        return f"no warning speaks of {' or '.join(map(repr, expect.warns_of))}"
    for key in expect.status_rises:
        value, before = _look_up(seen.status, key), _look_up(at_start.status, key)
        if not (
            isinstance(value, int | float) and value > (before if isinstance(before, int | float) else 0)
        ):
            return f"status {key} has not risen from {_shown(before)}"
    is_written = seen.influxdb_writes > at_start.influxdb_writes
    if expect.influxdb_written not in (None, is_written):
        return f"{'something' if is_written else 'nothing'} was written to InfluxDB"
    return ""


def _look_up(document: Any, dotted_key: str) -> Any:
    for key in dotted_key.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return "absent" if value is None else repr(value)[:80]
