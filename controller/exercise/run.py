"""Plays the exercise through the service's own control loop and actuator, so that every limit holds."""

import asyncio
import math
import re
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING

from controller.config import Config
from controller.config.loading import changed
from controller.control.limits import limits_of
from controller.control.machine import Mode
from controller.devices.device import Role
from controller.devices.hardware import Hardware
from controller.devices.journal import BRIDGE_FILE, Journal
from controller.errors import UserError
from controller.exercise.report import ExerciseReport, Sample, Step
from controller.exercise.script import (
    TIMER_MARGIN_S,
    Order,
    Script,
    Steps,
    after_a_power_loss,
    exercise_power_w,
)
from controller.mqtt.link import Link
from controller.mqtt.messages import Command
from controller.service.closed_loop import close_the_loop
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from controller.service.tick import Tick
from controller.storage.store import InUse
from controller.tasks import running

if TYPE_CHECKING:
    from controller.bridge.bridge import SunSpecBridge

POLL_S = 0.1
SIGNALS_WITHIN_S = 30.0
LONGEST_ORDER_S = 900.0
ADDRESS = re.compile(r"\b\w+://\S+|\b\d{1,3}(\.\d{1,3}){3}(:\d+)?|\b[\w.-]+:\d{2,5}\b")


def question(config: Config) -> str:
    """What the owner must agree to first."""
    return (
        f"This commands the battery for a few minutes: it charges and discharges at about "
        f"{exercise_power_w(limits_of(config)):.0f} W (or at the device's own rate, if it takes only modes), "
        "holds, and hands back. Stay near it, and keep large loads steady. Ctrl-C hands back at once."
    )


class Conductor(Listener):
    """Sends each tick to the script, and the script's orders to the loop."""

    def __init__(
        self,
        loop: ControlLoop,
        hardware: Hardware,
        report: ExerciseReport,
        say: Callable[[str], None],
        patience_s: float,
        bridge: "SunSpecBridge | None" = None,
    ) -> None:
        self._loop, self._hardware, self._report, self._say, self._bridge = (
            loop,
            hardware,
            report,
            say,
            bridge,
        )
        self.order: Order | None = None
        self.is_done = False
        self._patience_s = patience_s
        self._steps: Steps[None] | None = None
        self._give("release")
        loop.listeners.append(self)

    @property
    def has_begun(self) -> bool:
        return self._steps is not None

    @property
    def timer_s(self) -> float:
        return self._report.timer_s or 0.0

    def on_tick(self, tick: Tick) -> None:
        actuator, snapshot = self._hardware.actuator, tick.snapshot
        if self.is_done or not self._hardware.may_write():
            return
        battery_w = math.nan if snapshot.battery_w is None else snapshot.battery_w
        grid_w = snapshot.net_load_w - battery_w if snapshot.grid_w is None else snapshot.grid_w
        flows_w = round(battery_w, 1), round(grid_w, 1), round(snapshot.generation_w, 1)
        sample = Sample(snapshot.time, snapshot.soc_pct, actuator.command_w, *flows_w, actuator.is_free)
        self._report.samples.append(sample)
        if self._steps is None:
            can, patience_s = (self._bridge or self._hardware).driver.capabilities, self._patience_s
            self._report.timer_s = can.timer_s
            self._steps = Script(can, self._loop.limits, patience_s, self._report, self._say).play()
            next(self._steps)
        try:
            self._give(self._steps.send(sample))
        except StopIteration:
            self.is_done = True
            self._give("release")

    def _give(self, order: Order) -> None:
        if order == self.order:
            return
        self.order = order
        self._hardware.actuator.mute(order == "silence")
        if self._bridge:
            self._bridge.fall_silent(self.timer_s + TIMER_MARGIN_S / 2 if order == "silence" else 0)
        if order != "silence":
            battery_w = None if order == "release" else float(order)
            self._loop.on_command(Command(mode="manual", battery_w=battery_w, duration_s=LONGEST_ORDER_S))

    def abandon(self) -> None:
        self.is_done = True
        self._give("release")


async def exercise(
    config: Config, on_progress: Callable[[str], None], stop: asyncio.Event, wait_s: float = SIGNALS_WITHIN_S
) -> ExerciseReport:
    """Commands the battery even where `device.monitor` is set. It hands back however it ends.

    Raises `UserError` where it cannot begin. `wait_s` is the longest to wait for the device's signals.
    """
    patience_s = config.control.follow_within_s
    # The script judges each step itself, so the actuator must not give up first.
    changes = {"device.monitor": False, "strategy.name": "self_consumption", "control.follow_within_s": 3600}
    config = changed(config, changes)
    link = Link(config.mqtt) if config.uses_broker else None
    loop, hardware = close_the_loop(config, link)
    if hardware.role is Role.MONITOR:
        raise UserError("this device takes no command from Cellward, so there is nothing to exercise")
    hardware.journal.claim()
    bridge = _own_bridge(config)
    report = ExerciseReport(config.device.kind, [Path(name).name for name in config.device.profiles])
    conductor = Conductor(loop, hardware, report, on_progress, patience_s, bridge)
    jobs: list[Callable[[], Awaitable[None]]] = [hardware.run, *([link.run] if link else [])]
    bridge_stop = asyncio.Event()
    bridging = asyncio.create_task(bridge.run(bridge_stop)) if bridge else None
    try:
        async with running(*jobs):
            try:
                why = await _watch(conductor, loop, hardware, stop, wait_s)
            finally:
                conductor.abandon()
                loop.stop("the exercise is over")
                report.is_handed_back = await hardware.release()
    finally:
        hardware.journal.close()
        bridge_stop.set()
        if bridge and bridging:
            await asyncio.wait([bridging])
            report.is_handed_back &= bridging.exception() is None
            bridge.close()
    if why and not report.samples:
        raise UserError(f"nothing was exercised: {why}")
    if why:
        report.steps.append(Step("exercise", "fail", f"ended early: {ADDRESS.sub('the device', why)}"))
    if not report.is_handed_back:
        report.steps.append(Step("hand-back", "fail", "it did not go through; run `cellward release`"))
    report.power_loss = after_a_power_loss((bridge or hardware).driver.capabilities, report)
    if config.bridge and not bridge:
        report.power_loss = (
            "Only the running bridge's lease was tried. If this machine lost power, the inverter's own timer "
            "would have to end the command; stop the bridge and exercise again to try that."
        )
    return report


def _own_bridge(config: Config) -> "SunSpecBridge | None":
    """The inverter's timer shows only if the bridge falls silent too, so one is run here if none is up."""
    if config.bridge is None:
        return None
    from controller.bridge.bridge import SunSpecBridge

    journal = Journal(config.site.state_path / BRIDGE_FILE, config.device.flash_writes_per_day)
    try:
        journal.claim()
    except InUse:
        return None
    return SunSpecBridge(config, journal)


async def _watch(
    conductor: Conductor, loop: ControlLoop, hardware: Hardware, stop: asyncio.Event, wait_s: float
) -> str:
    """Waits for the end, and says why if it came early."""
    start_s = time.monotonic()
    while not conductor.is_done:
        await asyncio.sleep(POLL_S)
        loop.limits = hardware.limited(loop.limits)
        loop.check_freshness()
        unheard_s = time.monotonic() - max(loop.heard_clock_s, start_s)
        if stop.is_set():
            return "it was stopped"
        if hardware.role is Role.STANDBY:
            return f"{hardware.rival} runs Cellward for this site; stop that first"
        if hardware.actuator.fault:
            return hardware.actuator.fault_cause
        if conductor.order == "silence":
            if unheard_s > conductor.timer_s + TIMER_MARGIN_S + wait_s:
                return loop.machine.reason
        elif loop.machine.mode is Mode.FAILSAFE and (
            conductor.has_begun or time.monotonic() - start_s > wait_s
        ):
            return hardware.problem() or loop.machine.reason
    return ""
