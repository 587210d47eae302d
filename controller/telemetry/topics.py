"""Keeps the retained `availability`, `status`, `health` and `plan` topics up to date."""

import asyncio
import contextlib
import json
import math
import time
from collections.abc import Callable

from controller.control.machine import Mode, StateChange
from controller.devices.device import Role
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import encode, topic
from controller.service.listener import Listener
from controller.telemetry.reports import Report, Reports

STATUS_EVERY_S = 1.0
HEALTH_EVERY_S = 60.0
RETAINED_WITHIN_S = 1.0  # of connecting, the broker has sent what it kept


def last_will(site_id: str) -> Message:
    return Message(topic(site_id, "availability"), b"offline", retain=True)


class StatusTopics(Listener):
    """A second controller leaves the topics to the first, and a dry run leaves nothing behind."""

    def __init__(self, reports: Reports, link: Link) -> None:
        self._reports, self._link = reports, link
        self._site_id = reports.loop.config.site.id
        self._health_clock_s = self._health_data_s = -math.inf
        self._was_second = False
        # Until the last published counters are known, or known to be absent, ours might be a step back.
        self._has_caught_up = reports.device.role is Role.DRY_RUN
        self.on_first_status: list[Callable[[], None]] = []
        link.on_connect.append(self._on_connect)
        link.subscribe(topic(self._site_id, "status"), self._on_status)
        link.subscribe(topic(self._site_id, "availability"), self._on_availability)
        reports.on_plan_report.append(lambda: self._publish("plan", encode(reports.plan())))

    def on_change(self, change: StateChange) -> None:
        if change.state == Mode.STOPPING:
            self._publish_all()
        elif change.region == "supervisor":
            asyncio.get_running_loop().call_soon(self._publish_due)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(STATUS_EVERY_S)
            is_second = self._reports.device.is_second
            self._publish_all() if self._was_second and not is_second else self._publish_due()
            self._was_second = is_second

    def publish_status(self) -> Report | None:
        """Gives what it published, so that nobody is shown counters ahead of the retained ones."""
        if not self._has_caught_up:
            return None
        status = self._reports.status()
        self._publish("status", encode(status))
        return status

    def _on_connect(self) -> None:
        self._publish_all()
        asyncio.get_running_loop().call_later(RETAINED_WITHIN_S, self._start_publishing)

    def _on_status(self, message: Message) -> None:
        if message.retain and not self._has_caught_up:
            with contextlib.suppress(ValueError, RecursionError, LookupError, TypeError, AttributeError):
                last = json.loads(message.payload)
                if last["mode"] != Mode.STOPPING:  # a service that stopped in good order saved everything
                    self._reports.loop.ledger.catch_up(last["totals"])
                    self._reports.savings.skip_unseen()
            self._start_publishing()

    def _start_publishing(self) -> None:
        if not self._has_caught_up:
            self._has_caught_up = True
            self.publish_status()
            for callback in self.on_first_status:
                callback()

    def _on_availability(self, message: Message) -> None:
        """The will of a predecessor can arrive after we said that we are online."""
        if message.payload == b"offline" and not message.retain and not self._is_stopping:
            self._publish_availability()

    @property
    def _is_stopping(self) -> bool:
        return self._reports.loop.machine.mode is Mode.STOPPING

    def _publish_availability(self) -> None:
        if self._reports.device.role is not Role.DRY_RUN:
            self._publish("availability", b"offline" if self._is_stopping else b"online")

    def _publish_all(self) -> None:
        self._health_clock_s = -math.inf
        self._publish_due()
        if self._reports.plan()["slots"]:
            self._publish("plan", encode(self._reports.plan()))
        self._publish_availability()

    def _publish_due(self) -> None:
        self.publish_status()
        clock_s, data_s = time.monotonic(), self._reports.loop.timeline.time_s
        if (
            clock_s - self._health_clock_s >= HEALTH_EVERY_S
            or abs(data_s - self._health_data_s) >= HEALTH_EVERY_S
        ):
            self._health_clock_s, self._health_data_s = clock_s, data_s
            self._publish("health", encode(self._reports.health()))

    def _publish(self, name: str, payload: bytes) -> None:
        device = self._reports.device
        if not device.is_second:
            self._link.publish(topic(self._site_id, name), payload, retain=device.role is not Role.DRY_RUN)
