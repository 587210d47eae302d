"""Keeps the retained `status`, `health` and `plan` topics up to date."""

import asyncio
import math
import time

from controller.control.machine import StateChange
from controller.mqtt.link import Link
from controller.mqtt.messages import encode, topic
from controller.planning.plan import Plan
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from controller.telemetry.reports import health_report, plan_report, status_report

STATUS_EVERY_S = 1.0
HEALTH_EVERY_S = 60.0


class StatusTopics(Listener):
    def __init__(self, loop: ControlLoop, link: Link) -> None:
        self._loop, self._link = loop, link
        self._unsent_plan: Plan | None = None
        self._health_clock_s = self._health_data_s = -math.inf
        link.on_connect.append(self._publish_all)

    def on_change(self, change: StateChange) -> None:
        if change.region == "supervisor":
            asyncio.get_running_loop().call_soon(self._publish_all)

    def on_plan(self, plan: Plan) -> None:
        self._unsent_plan = plan

    async def run(self) -> None:
        while True:
            await asyncio.sleep(STATUS_EVERY_S)
            self._publish_due()

    def _publish_all(self) -> None:
        self._unsent_plan, self._health_clock_s = self._loop.plans.plan, -math.inf
        self._publish_due()

    def _publish_due(self) -> None:
        self._publish("status", status_report(self._loop))
        clock_s, data_s = time.monotonic(), self._loop.time_s
        if max(clock_s - self._health_clock_s, abs(data_s - self._health_data_s)) >= HEALTH_EVERY_S:
            self._health_clock_s, self._health_data_s = clock_s, data_s
            self._publish("health", health_report(self._loop))
        if self._unsent_plan is not None:
            self._publish("plan", plan_report(self._unsent_plan))
            self._unsent_plan = None

    def _publish(self, name: str, report: object) -> None:
        self._link.publish(topic(self._loop.config.site.id, name), encode(report), retain=True)
