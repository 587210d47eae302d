"""A device that speaks its own topics: snapshots from its signals, and setpoints through its commands."""

import asyncio
import contextlib
import logging
import math
import time
from typing import Any, NamedTuple

from controller.config import Config
from controller.config.device import SignalName
from controller.control.meter import MeterMemory
from controller.control.snapshot import Setpoint, Snapshot
from controller.devices.commander import Commander, Demand
from controller.devices.device import Clock, DeviceEvents, Role, SignalView
from controller.devices.flash import FlashLedger
from controller.devices.outlet import Outlet
from controller.devices.seat import Seat, Seated
from controller.devices.source import Source
from controller.mqtt.link import LONGEST_RETRY_S, Link

log = logging.getLogger(__name__)

TICK_S = 1.0
GATHER_S = 0.1  # readings come in bursts, a topic at a time


class Wiring(NamedTuple):
    link: Link  # to the device's broker
    site_link: Link  # the same one, unless the device has a broker of its own
    outlet: Outlet
    seat: Seat
    clock: Clock = time.monotonic
    wall_clock: Clock = time.time


class ForeignDevice(Seated):
    def __init__(
        self, config: Config, source: Source, wiring: Wiring, flash: FlashLedger, events: DeviceEvents
    ) -> None:
        self._control, self._source, self._wiring = config.control, source, wiring
        self._flash, self._events, self._seat = flash, events, wiring.seat
        self._commander: Commander | None = None
        self._news = asyncio.Event()
        source.on_news = self._news.set
        self._is_metered = "grid_w" in source.tracks and "battery_w" in source.tracks
        self._meter = MeterMemory()
        self._balance: dict[str, float | None] = {}
        self._settled_s = -math.inf  # readings from before this do not show the last command yet
        self._net_load_w = 0.0
        self._has_grid = True
        self._started_s = wiring.clock()
        self._reported = ""

    async def run(self) -> None:
        wiring = self._wiring
        own_link = None if wiring.link is wiring.site_link else asyncio.create_task(wiring.link.run())
        seat = asyncio.create_task(self._seat.run())
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(TICK_S, self._control.stale_after_s / 3)):
                        await self._news.wait()
                        await asyncio.sleep(GATHER_S)
                self._news.clear()
                if self.role is Role.STANDBY:
                    await wiring.outlet.disarm()
                self.tick()
        finally:
            if self._commander:  # the service has done this already, unless a fault ends the loop
                self._commander.hand_back()
            await wiring.link.flush()
            tasks = [task for task in (own_link, seat) if task]
            for task in tasks:
                task.cancel()
            await asyncio.gather(wiring.outlet.disarm(), *tasks, return_exceptions=True)
            if (running := asyncio.current_task()) and running.cancelling():  # after a fault it runs again
                self._flash.close()

    def tick(self) -> None:
        now_s, source = self._wiring.clock(), self._source
        if self._commander is None and source.commands is not None:
            self._commander = Commander(source.commands, self._wiring.outlet, self._flash)
        commander = self._commander
        is_commanding = self.role is Role.CONTROL and commander and commander.battery_w is not None
        source.tend(list(commander.recent) if commander and is_commanding else [])
        problem = self.problem()
        if commander:
            if self.role is Role.STANDBY:
                commander.stand_by()
            commander.hears(not problem)
            commander.tend(now_s)
            if not source.is_the_broker:
                commander.insist(now_s)
        if problem:
            self._report(problem, now_s)
        else:
            self._reported, self._started_s = "", -math.inf
            self._events.snapshot(self._snapshot(now_s))

    def send(self, setpoint: Setpoint) -> None:
        commander, now_s = self._commander, self._wiring.clock()
        if commander is None:
            return
        if setpoint.battery_w is None or not self._has_grid:
            commander.hand_back()
            return
        before_w = commander.target_w
        commander.force(Demand(setpoint.battery_w, self._net_load_w, setpoint.valid_s), now_s)
        if self.role is not Role.CONTROL or commander.target_w is None:
            return
        is_step = before_w is None or abs(commander.target_w - before_w) > self._control.deadband_w
        if is_step and self._settled_s == -math.inf:
            self._settled_s = now_s + self._control.meter_lag_s

    async def flush(self) -> None:
        commander, outlet = self._commander, self._wiring.outlet
        if commander and outlet.is_armed:  # leaving withdraws the wills, so the hand-back must get out first
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LONGEST_RETRY_S + 0.5):
                    while commander.owes_hand_back:
                        await asyncio.sleep(0.05)
                        commander.hand_back()
            if commander.owes_hand_back:
                await outlet.send_wills()
        await self._wiring.link.flush()
        self._seat.leave()
        await self._wiring.site_link.flush()

    def signals(self) -> list[SignalView]:
        return [track.view(self._wiring.clock()) for track in self._source.tracks.values()]

    def problem(self) -> str:
        link, tracks = self._wiring.link, self._source.tracks
        if self.role is Role.STANDBY:
            return self._seat.standby_reason
        if not link.is_connected:
            return f"no connection to the device's broker at {link.address}: {link.last_error or 'no answer'}"
        if problem := self._source.problem():
            return problem
        for name in self._needed():
            if problem := tracks[name].problem(self._wiring.clock()):
                return f"{name} from {tracks[name].source}: {problem}"
        return ""

    def _balance_names(self) -> list[SignalName]:
        names: list[SignalName] = (
            ["grid_w", "battery_w"] if self._is_metered else ["load_w", "pv_w", "wind_w"]
        )
        return [name for name in names if name in self._source.tracks]

    def _needed(self) -> list[SignalName]:
        guards = [] if self.role is Role.MONITOR else self._source.needed()
        if "max_charge_a" in guards or "max_discharge_a" in guards:
            guards.append("voltage_v")
        return ["soc_pct", *self._balance_names(), *guards]

    def _report(self, problem: str, now_s: float) -> None:
        self._meter, self._settled_s = MeterMemory(), -math.inf
        # At the start signals are still arriving. Speak before the service would, with a better reason.
        if now_s - self._started_s < self._control.stale_after_s / 2 and self.role is not Role.STANDBY:
            return
        if self._reported and problem != self._reported:
            log.warning("still waiting: %s", problem)
        self._reported = problem
        self._events.lost(problem)

    def _snapshot(self, now_s: float) -> Snapshot:
        tracks = self._source.tracks
        # After a step the meter and the battery show it at different times, and their sum is wrong until both
        # have. Acting on that sum is what makes a loop hunt, so the last good pair stands in meanwhile.
        if not self._is_metered or all(tracks[n].heard_s >= self._settled_s for n in self._balance_names()):
            self._balance = {name: tracks[name].value(now_s) for name in self._balance_names()}
            self._settled_s = -math.inf
        values: dict[str, Any] = {str(name): track.value(now_s) for name, track in tracks.items()}
        values = {name: value for name, value in (values | self._balance).items() if value is not None}
        if self._is_metered:
            values.pop("load_w", None)  # the device only derives it
        for limit in ("max_charge", "max_discharge"):
            if (current_a := values.pop(f"{limit}_a", None)) is not None and "voltage_v" in values:
                values[f"{limit}_w"] = min(
                    values.get(f"{limit}_w", math.inf), current_a * values["voltage_v"]
                )
        if "grid_available" in values:
            values["grid_available"] = values["grid_available"] > 0
        snapshot = Snapshot(time=self._wiring.wall_clock(), **values)
        self._has_grid, self._net_load_w = snapshot.grid_available is not False, snapshot.net_load_w
        return snapshot
