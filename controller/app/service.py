"""Wires the control loop to the broker, the device, the database and the listeners, and runs them."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Literal

from controller.app.feeds import add_feeds
from controller.app.history import add_history
from controller.app.owner import add_owner_side
from controller.app.parts import Job, Parts
from controller.app.release import ReleaseRequest
from controller.config import Config
from controller.control.machine import Mode
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, parse_series, topic
from controller.series import Series
from controller.service.closed_loop import close_the_loop
from controller.service.loop import ControlLoop
from controller.service.saving import Saver
from controller.service.systemd import notify
from controller.storage.store import Persistent
from controller.tasks import end, supervised
from controller.telemetry.reports import Reports
from controller.telemetry.topics import last_will

log = logging.getLogger(__name__)

SeriesKey = Literal["price_eur_mwh", "pv_w"]

CLOSE_WITHIN_S = 3.0


class Service:
    """A dry run keeps no state and logs no history, so it can run beside the real service."""

    def __init__(self, config: Config, dry_run: bool = False) -> None:
        self._config = config
        self._saver = Saver(None if dry_run else config.site.state_path)
        will = None if dry_run else last_will(config.site.id)
        self._link = link = Link(config.mqtt, will) if config.uses_broker else None
        self.loop, self._hardware = loop, hardware = close_the_loop(config, link, dry_run)
        hardware.journal.claim()
        self._release_request = ReleaseRequest(None if dry_run else config.site.state_path)
        self._release_request.clear()
        self.reports = Reports(loop, hardware)
        self.reports.warning_sources.extend([loop.warnings, hardware.warnings, self._saver.warnings])
        self._jobs: list[Job] = [hardware.run, self._watch, self._saver.run, loop.plans.run]

        for name, part in loop_parts(loop).items():
            self._saver.keep(name, part)
        loop.apply_orders()

        if link is not None:
            self._jobs.append(link.run)
            self._listen(link)
        loop.listeners.append(self.reports)
        parts = Parts(config, dry_run, loop, self.reports, self._saver, link, self._jobs)
        for add in (add_feeds, add_history, add_owner_side):
            add(parts)
        self._jobs += [listener.run for listener in loop.listeners]

    async def run(self, stop: asyncio.Event) -> None:
        """Runs until `stop` is set or the task is cancelled, then hands the battery back."""
        tasks = [asyncio.create_task(supervised(job)) for job in self._jobs]
        notify("READY=1")
        try:
            await stop.wait()
        finally:
            notify("STOPPING=1")
            self.loop.stop("asked to stop")
            if not await self._hardware.release():
                log.error("%s; run `cellward release` once it can be reached", self._hardware.actuator.reason)
            await asyncio.wait([asyncio.create_task(end(*tasks))], timeout=CLOSE_WITHIN_S)
            self._hardware.journal.close()
            closing = [self._saver.close(), *(listener.close() for listener in self.loop.listeners)]
            await asyncio.wait(map(asyncio.create_task, closing), timeout=CLOSE_WITHIN_S)

    def _listen(self, link: Link) -> None:
        loop, site_id = self.loop, self._config.site.id

        def on_series(key: SeriesKey, add: Callable[[Series], None], message: Message) -> None:
            try:
                add(parse_series(message, key))
            except Dropped as dropped:
                loop.on_dropped(dropped)

        link.subscribe(topic(site_id, "prices"), partial(on_series, "price_eur_mwh", loop.planner.add_prices))
        link.subscribe(topic(site_id, "forecast"), partial(on_series, "pv_w", loop.planner.add_pv_forecast))
        if self._config.device.kind in ("native", "mqtt", "victron"):
            link.on_connect.append(self._on_connect)
            link.on_disconnect.append(self._on_disconnect)

    def _on_connect(self) -> None:
        if self.loop.machine.mode is Mode.FAILSAFE and self.loop.ticks:
            self.loop.hand_back()  # the first one had no broker to go through

    def _on_disconnect(self) -> None:
        if self._config.device.mqtt is None:
            self.loop.fail("the MQTT broker is lost")

    async def _watch(self) -> None:
        """The watchdog is fed only while the check that hands back on stale data is still running."""
        while True:
            await asyncio.sleep(min(self._config.control.stale_after_s / 5, 0.5))
            self.loop.check_freshness()
            if (limits := self._hardware.limited(self.loop.limits)) != self.loop.limits:
                self.loop.limits = limits
                self.loop.planner.replan()
            if self._release_request.is_made():
                self.loop.stay_released(
                    "`cellward release` was run; restart the service to take control again"
                )
                if self._hardware.actuator.is_free:
                    self._release_request.confirm()
            notify("WATCHDOG=1")


def loop_parts(loop: ControlLoop) -> dict[str, Persistent]:
    """What of the loop is stored, by its name in the database."""
    return {"ageing": loop.estimator, "ledger": loop.ledger, "orders": loop.orders, "planner": loop.planner}
