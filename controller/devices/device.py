"""What the service needs from hardware, and what it offers in return."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from controller.control.snapshot import Setpoint, Snapshot
from controller.mqtt.messages import Dropped


class DeviceEvents(NamedTuple):
    snapshot: Callable[[Snapshot], None]  # runs a tick, which calls `Device.send` before it returns
    dropped: Callable[[Dropped], None]
    lost: Callable[[str], None]  # the device cannot be trusted now, and why


class Device(Protocol):
    def send(self, setpoint: Setpoint) -> None:
        """Passes a setpoint on without waiting. `battery_w` None hands the battery back."""

    async def run(self) -> None:
        """Whatever the device needs in the background, until cancelled."""

    async def flush(self) -> None:
        """Returns once the last setpoint has left, or after a short time."""
