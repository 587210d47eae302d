"""Joins the control loop and the hardware."""

import time

from controller.config import Config
from controller.control.snapshot import Setpoint
from controller.devices.device import Clock, DeviceEvents
from controller.devices.hardware import Hardware
from controller.mqtt.link import Link
from controller.service.loop import ControlLoop


def close_the_loop(
    config: Config,
    link: Link | None,
    dry_run: bool = False,
    clock: Clock = time.monotonic,
    wall_clock: Clock = time.time,
) -> tuple[ControlLoop, Hardware]:
    def send(setpoint: Setpoint) -> None:
        machine = loop.machine
        if setpoint.battery_w is None or machine.assessment is None:
            hardware.hand_back(setpoint, machine.reason)
        else:
            hardware.send(setpoint, machine.assessment, machine.memory.is_throttled, loop.limits)

    def on_lost(reason: str) -> None:
        loop.fail(reason)

    loop = ControlLoop(config, send, wall_clock)
    events = DeviceEvents(loop.on_snapshot, loop.on_dropped, on_lost, loop.on_change)
    hardware = Hardware(config, link, events, dry_run, clock, wall_clock)
    loop.limits = hardware.limited(loop.limits)
    return loop, hardware
