"""Wires the control loop to the broker, the device, the database and the listeners, and runs them."""

import asyncio
import logging
from collections.abc import Callable

from controller.app.feeds import add_feeds
from controller.app.history import add_history
from controller.app.owner import add_owner_side
from controller.app.parts import Job, Parts
from controller.config import Config
from controller.control.machine import Mode
from controller.devices.device import DeviceEvents
from controller.devices.factory import open_device
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, parse_series, topic
from controller.service.loop import ControlLoop
from controller.service.saving import Saver
from controller.service.systemd import notify
from controller.storage.store import Persistent
from controller.telemetry.reports import Reports
from controller.telemetry.topics import last_will

log = logging.getLogger(__name__)

RESTART_AFTER_S = 2.0
CLOSE_WITHIN_S = 5.0


class Service:
    """A dry run keeps no state and logs no history, so it can run beside the real service."""

    def __init__(self, config: Config, dry_run: bool = False) -> None:
        self._config = config
        self._saver = Saver(None if dry_run else config.site.state_path)
        self._link = link = Link(config.mqtt, None if dry_run else last_will(config.site.id))
        self.loop = loop = ControlLoop(config, lambda setpoint: self._device.send(setpoint))
        events = DeviceEvents(loop.on_snapshot, loop.on_dropped, self._on_lost)
        self._device = open_device(config, link, events, dry_run)
        self.reports = Reports(loop, self._device)
        self.reports.warning_sources.extend([loop.warnings, self._saver.warnings])
        self._jobs: list[Job] = [link.run, self._device.run, self._watch, self._saver.run, loop.plans.run]

        for name, part in loop_parts(loop).items():
            self._saver.keep(name, part)
        loop.apply_orders()

        link.on_connect.append(self._on_connect)
        link.on_disconnect.append(lambda: self._on_lost("the MQTT broker is lost"))
        self._listen(
            "prices", lambda message: loop.planner.add_prices(parse_series(message, "price_eur_mwh"))
        )
        self._listen("forecast", lambda message: loop.planner.add_pv_forecast(parse_series(message, "pv_w")))
        loop.listeners.append(self.reports)
        parts = Parts(config, dry_run, loop, self.reports, self._saver, link, self._jobs)
        for add in (add_feeds, add_history, add_owner_side):
            add(parts)
        self._jobs += [listener.run for listener in loop.listeners]

    async def run(self, stop: asyncio.Event) -> None:
        """Runs until `stop` is set or the task is cancelled, then hands the battery back."""
        tasks = [asyncio.create_task(_supervised(job)) for job in self._jobs]
        notify("READY=1")
        try:
            await stop.wait()
        finally:
            notify("STOPPING=1")
            self.loop.stop("asked to stop")
            await self._device.flush()
            await self._link.flush()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=CLOSE_WITHIN_S)
            closing = [self._saver.close(), *(listener.close() for listener in self.loop.listeners)]
            await asyncio.wait(map(asyncio.create_task, closing), timeout=CLOSE_WITHIN_S)

    def _listen(self, name: str, handler: Callable[[Message], None]) -> None:
        def counting_drops(message: Message) -> None:
            try:
                handler(message)
            except Dropped as dropped:
                self.loop.on_dropped(dropped)

        self._link.subscribe(topic(self._config.site.id, name), counting_drops)

    def _on_connect(self) -> None:
        if self.loop.machine.mode is Mode.FAILSAFE and self.loop.ticks:
            self.loop.hand_back()  # the first one had no broker to go through

    def _on_lost(self, reason: str) -> None:
        self.loop.fail(reason)

    async def _watch(self) -> None:
        """The watchdog is fed only while the check that hands back on stale data is still running."""
        while True:
            await asyncio.sleep(min(self._config.control.stale_after_s / 5, 0.5))
            self.loop.check_freshness()
            notify("WATCHDOG=1")


def loop_parts(loop: ControlLoop) -> dict[str, Persistent]:
    """What of the loop is stored, by its name in the database."""
    return {"ageing": loop.estimator, "ledger": loop.ledger, "orders": loop.orders, "planner": loop.planner}


async def _supervised(job: Job) -> None:
    while True:
        try:
            await job()
        except Exception:
            log.exception("%s failed; starting it again", job.__qualname__)
        await asyncio.sleep(RESTART_AFTER_S)
