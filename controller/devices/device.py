"""The terms in which the hardware and the service speak to each other."""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from controller.control.machine import StateChange
from controller.control.snapshot import Snapshot
from controller.mqtt.messages import Dropped

Clock = Callable[[], float]  # seconds that never run backwards


class Role(StrEnum):
    CONTROL = "control"
    MONITOR = "monitor"  # the device takes no setpoint, or the owner wants none sent
    DRY_RUN = "dry_run"
    STANDBY = "standby"  # another controller commands this site


class DeviceEvents(NamedTuple):
    snapshot: Callable[[Snapshot], None]  # runs a tick, which sends its setpoint before it returns
    dropped: Callable[[Dropped], None]
    lost: Callable[[str], None]  # the device cannot be trusted now, and why
    change: Callable[[StateChange], None] = lambda _: None  # of the actuator


class SignalView(NamedTuple):
    """A signal as it last arrived, before any filter."""

    name: str
    value: float | None
    age_s: float | None
    source: str
    problem: str = ""
