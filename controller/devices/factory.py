"""Builds the device that the configuration names."""

from controller.config import Config
from controller.devices.device import Device, DeviceEvents
from controller.devices.native import NativeDevice
from controller.mqtt.link import Link


def open_device(config: Config, link: Link, events: DeviceEvents, dry_run: bool) -> Device:
    return NativeDevice(config, link, events)
