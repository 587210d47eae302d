"""Hands the battery back from outside the service, whether that has died, hangs or runs."""

import asyncio
import os
import time
from contextlib import suppress
from pathlib import Path

from controller.config import Config
from controller.control.snapshot import Setpoint
from controller.devices.device import DeviceEvents, Role
from controller.devices.hardware import Hardware
from controller.devices.journal import BRIDGE_FILE, Journal
from controller.errors import UserError
from controller.mqtt.link import Link
from controller.storage.store import InUse, is_in_use
from controller.tasks import running

ASK_SERVICE_S = 5.0
RELEASE_WITHIN_S = 12.0
POLL_S = 0.1


class ReleaseRequest:
    """A file in the state folder that tells a running service to let go, and that it answers in."""

    def __init__(self, state_dir: Path | None) -> None:
        self._path = state_dir and state_dir / "release"

    def make(self) -> None:
        if self._path:
            self._path.write_text("")
            self._path.chmod(0o666)  # the service's user must be able to answer

    def is_made(self) -> bool:
        with suppress(OSError):
            return self._path is not None and self._path.exists()
        return False

    def confirm(self) -> None:
        with suppress(OSError):
            if self._path and not self.is_confirmed():
                self._path.write_text("released\n")

    def is_confirmed(self) -> bool:
        return self._path is not None and self.is_made() and self._path.stat().st_size > 0

    def clear(self) -> None:
        with suppress(OSError):
            if self._path:
                self._path.unlink()


async def release(config: Config) -> str:
    """Says what was done. Raises `UserError` if the hand-back could not be sent."""
    if is_in_use(config.site.state_path) and await _service_lets_go(config.site.state_path):
        return "The running service has handed the battery back. Restart it to take control again."
    link = Link(config.mqtt) if config.uses_broker else None
    hardware = Hardware(config, link, DeviceEvents(lambda _: None, lambda _: None, lambda _: None))
    if hardware.role is Role.MONITOR:
        return "This device is only monitored, so there is nothing to hand back."
    with suppress(InUse):  # by a service that hangs
        hardware.journal.claim()
    async with running(hardware.run, *([link.run] if link else [])):
        end_s = time.monotonic() + RELEASE_WITHIN_S
        while not (is_done := _is_done(hardware, link)) and time.monotonic() < end_s:
            await asyncio.sleep(POLL_S)
        if hardware.role is Role.STANDBY and not _can_ask_in(config.site.state_path):
            raise UserError(
                f"the controller on {hardware.rival} commands the battery, and cannot be asked through "
                f"{config.site.state_path}; stop it, which hands the battery back"
            )
        if hardware.role is Role.STANDBY:
            return f"Nothing was written: {hardware.problem()}."
        hardware.hand_back(Setpoint(time.time(), None, config.control.lease_s), "`cellward release` was run")
        problem = hardware.problem() if link is None or link.is_connected else link.outage()
        await hardware.release(1.0)
    hardware.journal.close()
    if not is_done:
        raise UserError(f"could not hand the battery back: {problem or hardware.actuator.reason}")
    return "The battery is handed back to its own control."


def _can_ask_in(state_dir: Path) -> bool:
    """If so, a controller that did not answer there is another installation's, and not ours to stop."""
    return state_dir.is_dir() and os.access(state_dir, os.W_OK)


def _is_done(hardware: Hardware, link: Link | None) -> bool:
    if hardware.driver.keeps_a_lease:
        return link is not None and link.is_connected and not hardware.election.is_starting
    return hardware.role is Role.STANDBY or hardware.actuator.is_free


async def _service_lets_go(state_dir: Path) -> bool:
    request, end_s = ReleaseRequest(state_dir), time.monotonic() + ASK_SERVICE_S
    request.make()
    while not request.is_confirmed() and time.monotonic() < end_s:
        await asyncio.sleep(POLL_S)
    return request.is_confirmed()


async def release_bridge(config: Config) -> str:
    """Over Modbus, with the owner's settings that the bridge saved. A running bridge is left to do it."""
    from controller.bridge.bridge import SunSpecBridge

    if config.bridge is None or config.device.monitor:
        return "No bridge commands this site, so there is nothing to hand back."
    journal = Journal(config.site.state_path / BRIDGE_FILE, config.device.flash_writes_per_day)
    try:
        journal.claim()
    except InUse:
        return "The bridge is running, and hands back whenever it has no setpoint."
    bridge = SunSpecBridge(config, journal)
    await bridge.release()
    journal.close()
    if bridge.actuator and not bridge.actuator.is_free:
        raise UserError(
            f"could not reach the inverter at {config.bridge.host}:{config.bridge.port} to hand back"
        )
    return "The inverter is handed back to its own control."
