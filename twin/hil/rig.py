"""The twin, its broker connection and its clock, for the length of one scenario."""

import asyncio
import contextlib
import json
import math
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import aiohttp

from controller.mqtt.link import Link, Message
from controller.mqtt.messages import topic
from twin.hardware.face import Face, linked
from twin.hardware.faces import NATIVE, kind_of, open_face
from twin.hardware.pace import Pace
from twin.hil.faulty_site import STEP_S, FaultySite
from twin.hil.judge import Seen
from twin.hil.limits import LimitWatch
from twin.hil.native_port import NativePort
from twin.hil.scenario import Publication, Scenario, Step, World
from twin.hil.stage import Stage
from twin.plant.bus import phases_w

START_WITHIN_S = 30.0
STATUS_LASTS_S = 3.0
HEALTHZ_EVERY_S = 0.5
SHORTEST_TICK_S = STEP_S / 2  # a rig that has fallen behind must still leave time for messages to pass
JUNK = b'{"time": 1, "soc_pct": '


class Failure(Exception):
    """The controller did not do what the scenario asks."""


class Rig:
    def __init__(self, stage: Stage, scenario: Scenario, slack: float) -> None:
        self._stage, self._start_within_s = stage, slack * START_WITHIN_S
        config, start = stage.config, scenario.script.start
        self.watch = LimitWatch(config, slack, scenario.extra_s)
        self._link, self._junk_link = Link(config.mqtt), Link(config.mqtt)
        start_s = start.timestamp() if start else round(time.time(), 1)
        self._site = FaultySite(config, start_s, "bms_limits" in scenario.device.traits)
        self._face: Face
        if scenario.kind == NATIVE:
            self._face = NativePort(self._site, self.watch, is_on_data_time=start is not None)
        else:
            self._face = open_face(kind_of(config), self._site)
        self._cable = AsyncExitStack()
        self._link.subscribe(self._topic("status"), self._on_status)
        self._status: Any = None
        self._status_clock_s = -math.inf
        self._healthz: int | None = None
        self._retained: set[str] = set()
        self._pace = Pace(STEP_S)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters once the controller follows this twin. Until then it is sent no order."""
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._cable.aclose)
            await self._plug(self._site.world)
            await self._stage.arrange(self._site.world)
            for link in (self._link, self._junk_link):
                await stack.enter_async_context(linked(link))
            if self._stage.programs and self._stage.config.web:
                stack.push_async_callback(
                    _end, asyncio.create_task(self._poll_healthz(self._stage.config.web.url))
                )
            await self._link.wait_connected(self._start_within_s)
            await self._wait_for_controller()
            self._reset_orders()
            stack.push_async_callback(self._tidy_up)
            yield

    async def _poll_healthz(self, page_url: str) -> None:
        async with aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=self._start_within_s)
        ) as session:
            while True:
                try:
                    async with session.get(f"{page_url}healthz") as response:
                        self._healthz = response.status
                except (aiohttp.ClientError, TimeoutError):
                    self._healthz = None
                await asyncio.sleep(HEALTHZ_EVERY_S)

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
        face = self._face
        return face.is_answered if isinstance(face, NativePort) else self._status.get("mode") == "running"

    async def begin(self, step: Step) -> None:
        before = self._site.world
        self._site.world = world = before.model_copy(update=step.changes)
        if world.controller != before.controller:
            self._status = None
        if world.is_plugged != before.is_plugged:
            await self._plug(world)
        await self._stage.arrange(world)
        if step.forget_command:
            self._face.forget_command()
        if step.run:
            await self._stage.commands[step.run].run_once()
        for publication in step.publish:
            self._publish(publication)

    async def _plug(self, world: World) -> None:
        await self._cable.aclose()
        if world.is_plugged:
            await self._cable.enter_async_context(self._face.listening())

    async def tick(self) -> None:
        self._face.steer()
        for _ in range(math.ceil(self._site.world.junk_per_s * STEP_S)):
            self._junk_link.publish(self._topic("measurement"), JUNK)
        await asyncio.sleep(SHORTEST_TICK_S)
        await self._pace.wait(asyncio.Event())
        self._site.step()
        self.watch.check_device(self._site)
        self._check_programs()

    @property
    def seen(self) -> Seen:
        site, influx = self._site, self._stage.influx
        status = self._status if time.monotonic() - self._status_clock_s < STATUS_LASTS_S else None
        state = site.state
        flows_w = phases_w(
            site.plant.bus, site.now.load_w, state.pv_w, state.battery_w, state.other_battery_w
        )
        return Seen(
            setpoint_w=site.commanded_w,
            battery_w=state.battery_w,
            grid_w=state.grid_w,
            status=status,
            influxdb_writes=influx.writes if influx else 0,
            pv_w=state.pv_w,
            other_battery_w=state.other_battery_w,
            worst_phase_w=max(map(abs, flows_w)),
            healthz=self._healthz,
            device=self._face.inner_state(),
            unfinished=next((name for name, each in self._stage.commands.items() if each.is_alive), ""),
        )

    def _check_programs(self) -> None:
        for program in (self._stage.programs | self._stage.commands).values():
            if (code := program.unasked_exit_code) is not None:
                raise Failure(f"the {program.name} ended by itself, with code {code}")

    def _publish(self, publication: Publication) -> None:
        payload = publication.payload_at(self._site.now.time_s)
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
