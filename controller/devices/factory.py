"""Builds the device that the configuration names."""

import logging
import time

from controller.config import Config
from controller.devices.commander import uses_flash
from controller.devices.device import Device, DeviceEvents, Role
from controller.devices.flash import FlashLedger
from controller.devices.foreign import ForeignDevice, Wiring
from controller.devices.mapping import MappedSource
from controller.devices.native import NativeDevice
from controller.devices.outlet import Outlet
from controller.devices.profiles import layout_of
from controller.devices.seat import Seat
from controller.devices.source import Source
from controller.devices.victron import VictronSource
from controller.mqtt.link import Link
from controller.storage.store import Store

log = logging.getLogger(__name__)


def open_device(config: Config, link: Link, events: DeviceEvents, dry_run: bool) -> Device:
    settings = config.device
    layout = layout_of(settings) if settings.kind == "mqtt" else None
    role = Role.DRY_RUN if dry_run else Role.CONTROL
    if settings.monitor or (layout and layout.commands is None):
        role = Role.MONITOR
        why = "device.monitor is set" if settings.monitor else "this device takes no setpoint"
        log.warning("%s: Cellward only monitors, and the battery runs by itself", why)
    elif dry_run:
        log.warning("dry run: nothing is written to the device")
    seat = Seat(link, config.site.id, role)
    if settings.kind == "native":
        return NativeDevice(config, link, events, seat)

    device_link = Link(settings.mqtt) if settings.mqtt else link
    source: Source
    if layout:
        source = MappedSource(config, layout, device_link, events.dropped, time.monotonic)
    else:
        source = VictronSource(config, device_link, events.dropped, time.monotonic)
    counts_flash = role is Role.CONTROL and source.commands and uses_flash(source.commands)
    flash = FlashLedger(
        settings.flash_writes_per_day, Store(config.site.state_path / "device") if counts_flash else None
    )
    wiring = Wiring(device_link, link, Outlet(device_link, settings.mqtt or config.mqtt, seat), seat)
    return ForeignDevice(config, source, wiring, flash, events)
