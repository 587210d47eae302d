"""What a transport (MQTT, Modbus, HTTP, Home Assistant) gives the actuator and the signal filter.

A transport reads and writes, and decides nothing. Its module has `open_transport(context) -> Transport`,
which does no I/O on the network and raises `UserError` for a bad profile or setting.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from controller.config import Config
from controller.config.device import SignalName
from controller.control.snapshot import Setpoint
from controller.devices.command import Capabilities, Command
from controller.devices.device import Clock
from controller.devices.signals import Track
from controller.mqtt.link import Link
from controller.mqtt.messages import Dropped

Settings = Mapping[str, Any]  # by the key of the write that changes each; the values are plain JSON


class DeviceError(Exception):
    """The device did not take a read or a write. The message is one line that an owner can act on."""


class Refusal(DeviceError):
    """Trying again at once would not help."""


class Write(NamedTuple):
    key: str  # names the register, topic or entity, and stays the same from release to release
    value: Any  # plain JSON. A flash write is left out where the key is known to hold this already
    flash: bool = False  # counts against `device.flash_writes_per_day`
    always: bool = False  # never left out: it restarts a timer, or the device changes it by itself


class ProfileFile(NamedTuple):
    name: str
    path: Path
    table: dict[str, Any]  # as read; the transport that its key `transport` names validates it


class Context(NamedTuple):
    config: Config
    profiles: Sequence[ProfileFile]  # this transport's, in the owner's order
    link: Link | None  # to the device's broker, or else the site's
    on_news: Callable[[], None]  # to be called after each poll, or when the power balance has changed
    on_dropped: Callable[[Dropped], None]
    clock: Clock


class Driver:
    """The writing side. Only the actuator calls it, one call at a time. I/O raises `DeviceError`."""

    is_unconfirmed = False  # a write can be lost without a word, so a hand-back is repeated for a while
    releases_at_start = False  # a hand-back is harmless on any device, so it need not wait for readings
    keeps_a_lease = False  # it is sent every setpoint, through `answer`, and ends each by itself

    def __init__(self) -> None:
        # To be called when a write may have been lost, or a guard may have fired.
        self.on_break: Callable[[], None] = lambda: None

    @property
    def capabilities(self) -> Capabilities:
        raise NotImplementedError

    @property
    def identity(self) -> str:
        """Saved settings are kept under this, so that a replacement does not inherit them."""
        raise NotImplementedError

    def answer(self, setpoint: Setpoint) -> None:
        """Called in the tick, so it must not wait."""

    async def read_settings(self) -> Settings:
        """The present value of each setting that a command changes and a hand-back must restore."""
        return {}

    async def arm(self) -> None:
        """Sets up the guard, if there is one, and proves it by a round trip. Called again every so often."""

    async def disarm(self) -> None:
        """Withdraws the guard, after the last hand-back."""

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        """All that puts the device into this command from any other, in order."""
        raise NotImplementedError

    def release_writes(self, owner: Settings) -> list[Write]:
        """All that hands back from any command. A setting that `owner` lacks was never changed by us."""
        raise NotImplementedError

    async def write(self, writes: Sequence[Write]) -> None:
        """In order and at the device's pace, each read back where the device allows it."""
        raise NotImplementedError

    async def holds(self, write: Write) -> bool | None:
        """Whether the device shows this value now. None where that cannot be read."""
        return None


class NoDriver(Driver):
    """Of a device that is only monitored."""

    releases_at_start = True

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(frozenset())

    @property
    def identity(self) -> str:
        return ""

    def release_writes(self, owner: Settings) -> list[Write]:
        return []


class Transport:
    """The reading side. It offers each value to its track, which filters it and knows its age."""

    def __init__(self) -> None:
        self.tracks: dict[SignalName, Track] = {}
        self.driver: Driver | None = None  # None where its profiles have no commands

    async def run(self) -> None:
        """Connects, reads and reconnects until cancelled, and closes its connection then."""
        await asyncio.Event().wait()

    def refresh(self) -> None:
        """Called before each snapshot, for a transport that works its signals out only then."""

    def problem(self) -> str:
        """Why the device cannot be read or commanded now, in one line, or nothing."""
        return ""

    def notes(self) -> list[str]:
        """Lasting warnings that stop nothing, such as a setting that the device cannot honour."""
        return []
