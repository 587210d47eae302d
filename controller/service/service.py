"""Wires the control loop to the broker, the device, the database and the listeners, and runs them."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import Awaitable, Callable

from controller.config import Config
from controller.control.machine import Mode
from controller.devices.device import DeviceEvents
from controller.devices.factory import open_device
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, parse_command, parse_series, topic
from controller.service.loop import ControlLoop
from controller.storage.store import Persistent, Store
from controller.telemetry.history import InfluxHistory
from controller.telemetry.topics import StatusTopics

log = logging.getLogger(__name__)

SAVE_EVERY_S = 120.0
RESTART_AFTER_S = 2.0
CLOSE_WITHIN_S = 4.0


class Service:
    def __init__(self, config: Config, dry_run: bool = False) -> None:
        self._config = config
        self._availability = topic(config.site.id, "availability")
        self.link = link = Link(config.mqtt, will=Message(self._availability, b"offline", retain=True))
        self.loop = loop = ControlLoop(config, lambda setpoint: self._device.send(setpoint))
        events = DeviceEvents(loop.on_snapshot, loop.on_dropped, self._on_lost)
        self._device = open_device(config, link, events, dry_run)

        self._store = Store(config.site.state_path)
        self._persistent: dict[str, Persistent] = {
            "ageing": loop.estimator,
            "ledger": loop.ledger,
            "orders": loop.orders,
        }
        for name, part in self._persistent.items():
            part.restore(self._store.load(name))
        loop.apply_orders()

        link.on_connect.append(self._on_connect)
        link.on_disconnect.append(lambda: self._on_lost("the MQTT broker is lost"))
        self._listen("command", lambda message: loop.on_command(parse_command(message)))
        self._listen(
            "prices", lambda message: loop.planner.add_prices(parse_series(message, "price_eur_mwh"))
        )
        self._listen("forecast", lambda message: loop.planner.add_pv_forecast(parse_series(message, "pv_w")))

        loop.listeners.append(StatusTopics(loop, link))
        if config.influxdb is not None:
            loop.listeners.append(InfluxHistory(loop, config.influxdb))

    async def run(self, stop: asyncio.Event) -> None:
        """Runs until `stop` is set or the task is cancelled, then hands the battery back."""
        jobs = [self.link.run, self._device.run, self._watch, self._save_regularly, self.loop.plans.run]
        jobs += [listener.run for listener in self.loop.listeners]
        tasks = [asyncio.create_task(_supervised(job)) for job in jobs]
        try:
            await stop.wait()
        finally:
            self.loop.stop("asked to stop")
            await self._device.flush()
            self.link.publish(self._availability, b"offline", retain=True)
            await self.link.flush()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=CLOSE_WITHIN_S)
            await self._save()
            self._store.close()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CLOSE_WITHIN_S):
                    await asyncio.gather(*(listener.close() for listener in self.loop.listeners))

    def _listen(self, name: str, handler: Callable[[Message], None]) -> None:
        def counting_drops(message: Message) -> None:
            try:
                handler(message)
            except Dropped as dropped:
                self.loop.on_dropped(dropped)

        self.link.subscribe(topic(self._config.site.id, name), counting_drops)

    def _on_connect(self) -> None:
        self.link.publish(self._availability, b"online", retain=True)
        if self.loop.machine.mode is Mode.FAILSAFE and self.loop.ticks:
            self.loop.hand_back()  # the first one had no broker to go through

    def _on_lost(self, reason: str) -> None:
        self.loop.fail(reason)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(min(self._config.control.stale_after_s / 5, 0.5))
            self.loop.check_freshness()

    async def _save_regularly(self) -> None:
        while True:
            await asyncio.sleep(SAVE_EVERY_S)
            await self._save()

    async def _save(self) -> None:
        parts = {name: part.dump() for name, part in self._persistent.items()}
        try:
            await asyncio.to_thread(self._store.save, parts)
        except (OSError, sqlite3.Error) as error:
            log.error("cannot save state in %s: %s", self._config.site.state_path, error)


async def _supervised(job: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await job()
        except Exception:
            log.exception("%s failed; starting it again", job.__qualname__)
        await asyncio.sleep(RESTART_AFTER_S)
