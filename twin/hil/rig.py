"""The twin, its broker connection and its clock, for the length of one scenario."""

import asyncio
import contextlib
import json
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from controller.mqtt.link import Link, Message
from controller.mqtt.messages import topic
from twin.hardware.pace import Pace
from twin.hardware.sunspec import SunSpecFace
from twin.hardware.venus import VenusFace
from twin.hil.faulty_site import STEP_S, FaultySite
from twin.hil.judge import Seen
from twin.hil.limits import LimitWatch
from twin.hil.native_port import NativePort
from twin.hil.scenario import Publication, Script, Step, World
from twin.hil.stage import Stage

START_WITHIN_S = 30.0
STATUS_LASTS_S = 3.0
JUNK = b'{"time": 1, "soc_pct": '


class Failure(Exception):
    """The controller did not do what the scenario asks."""


class Rig:
    def __init__(self, stage: Stage, script: Script, slack: float) -> None:
        self._stage, self._script, self._start_within_s = stage, script, slack * START_WITHIN_S
        config = stage.config
        self.watch = LimitWatch(config, slack)
        self._link, self._junk_link = Link(config.mqtt), Link(config.mqtt)
        self._site = FaultySite(config, script.start.timestamp() if script.start else round(time.time(), 1))
        self._native = NativePort(self._site, self._link, self.watch)
        self._tend: Callable[[], None] = self._native.tend
        if script.device == "native":
            self._link.subscribe(self._topic("setpoint"), self._native.on_setpoint)
        if script.device == "victron":
            self._tend = VenusFace(self._site, self._link).steer
        self._sunspec = SunSpecFace(self._site) if script.device == "sunspec" else None
        self._modbus = AsyncExitStack()
        if self._sunspec:
            self._tend = self._sunspec.steer
        self._link.subscribe(self._topic("status"), self._on_status)
        self._status: Any = None
        self._status_clock_s = -math.inf
        self._retained: set[str] = set()
        self._pace = Pace(STEP_S)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters once the controller follows this twin. Until then it is sent no order."""
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._modbus.aclose)
            await self._plug_modbus(self._site.world)
            await self._stage.arrange(self._site.world)
            for link in (self._link, self._junk_link):
                stack.push_async_callback(_end, asyncio.create_task(link.run()))
            await self._link.wait_connected(self._start_within_s)
            await self._wait_for_controller()
            self._reset_orders()
            stack.push_async_callback(self._tidy_up)
            yield

    async def _wait_for_controller(self) -> None:
        deadline_s = time.monotonic() + self._start_within_s
        site_id, address = self._stage.config.site.id, self._link.address
        while not self._is_followed():
            if time.monotonic() > deadline_s:
                raise Failure(f"no controller follows site {site_id} on the broker at {address}")
            # The site's clock starts when there is someone to see it.
            if self._status is None and self._stage.programs:
                self._check_programs()
                await asyncio.sleep(0.05)
                self._pace = Pace(STEP_S)
            else:
                await self.tick()

    def _is_followed(self) -> bool:
        if not isinstance(self._status, dict):
            return False
        is_native = self._script.device == "native"
        return self._native.is_answered if is_native else self._status.get("mode") == "running"

    async def begin(self, step: Step) -> None:
        before = self._site.world
        self._site.world = world = before.model_copy(update=step.changes)
        if world.controller != before.controller:
            self._status = None
        if world.modbus != before.modbus:
            await self._plug_modbus(world)
        await self._stage.arrange(world)
        for publication in step.publish:
            self._publish(publication)

    async def _plug_modbus(self, world: World) -> None:
        await self._modbus.aclose()
        if self._sunspec and world.modbus == "up":
            await self._modbus.enter_async_context(self._sunspec.listening())

    async def tick(self) -> None:
        self._tend()
        for _ in range(math.ceil(self._site.world.junk_per_s * STEP_S)):
            self._junk_link.publish(self._topic("measurement"), JUNK)
        await asyncio.sleep(0)
        await self._pace.wait(asyncio.Event())
        self._site.step()
        self.watch.check_device(self._site)
        self._check_programs()

    @property
    def seen(self) -> Seen:
        site, influx = self._site, self._stage.influx
        status = self._status if time.monotonic() - self._status_clock_s < STATUS_LASTS_S else None
        return Seen(
            site.commanded_w, site.state.battery_w, site.state.grid_w, status, influx.writes if influx else 0
        )

    def _check_programs(self) -> None:
        for program in self._stage.programs.values():
            if (code := program.unasked_exit_code) is not None:
                raise Failure(f"the {program.name} ended by itself, with code {code}")

    def _publish(self, publication: Publication) -> None:
        payload = publication.payload
        text = (
            payload
            if isinstance(payload, str)
            else json.dumps(payload, default=lambda when: when.isoformat())
        )
        name = self._topic(publication.topic)
        self._link.publish(name, text.ljust(publication.pad_to_bytes), publication.retain)
        if publication.retain:
            self._retained.add(name)

    def _reset_orders(self) -> None:
        """A controller that runs elsewhere outlives the scenario."""
        config = self._stage.config
        if not self._stage.programs:
            orders = {
                "mode": "auto",
                "strategy": config.strategy.name,
                "reserve_pct": config.battery.reserve_pct,
            }
            self._link.publish(self._topic("command"), json.dumps(orders))

    async def _tidy_up(self) -> None:
        self._reset_orders()
        for name in self._retained:
            self._link.publish(name, b"", retain=True)
        await self._link.flush()

    def _on_status(self, message: Message) -> None:
        if not message.retain and self._site.world.controller != "killed":  # its last words may come late
            with contextlib.suppress(ValueError, RecursionError):
                self._status, self._status_clock_s = json.loads(message.payload), time.monotonic()

    def _topic(self, name: str) -> str:
        return topic(self._stage.config.site.id, name)


async def _end(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
