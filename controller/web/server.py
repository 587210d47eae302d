"""Serves the page, the same data as JSON, the owner's orders and `/healthz`."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from typing import get_args

from aiohttp import web

from controller.config.connections import Web
from controller.control.machine import Mode
from controller.mqtt.link import Message
from controller.mqtt.messages import MAX_MESSAGE_BYTES, Command, Dropped, parse_command
from controller.planning.strategies import STRATEGIES
from controller.service.listener import Listener
from controller.telemetry.advice import advice_for
from controller.telemetry.archive import Archive, HistoryPeriod
from controller.telemetry.reports import Report, Reports
from controller.web.guard import Denied, Guard, browser_key
from controller.web.serving import application, json_reply, serving

log = logging.getLogger(__name__)

RETRY_S = 30.0
HEALTH_EVERY_S = 10.0  # it takes milliseconds to work out, and changes over days
MOST_PERIODS_BACK = 400


class StatusPage(Listener):
    def __init__(
        self, reports: Reports, archive: Archive, settings: Web, obey: Callable[[Command], None]
    ) -> None:
        self._reports, self._archive, self._settings, self._obey = reports, archive, settings, obey
        self._guard = Guard(settings)
        self._token = settings.token.get_secret_value() if settings.token else None
        self._health: tuple[float, Report] = (-math.inf, {})

    @property
    def _is_read_only(self) -> bool:
        return self._token is None and not self._guard.is_under_ingress

    def application(self) -> web.Application:
        app = application(self._guard, "index.html", MAX_MESSAGE_BYTES, can_be_framed=self._is_read_only)
        app.router.add_get("/api/status", self._status)
        app.router.add_get("/api/plan", self._plan)
        app.router.add_get("/api/history", self._history)
        app.router.add_get("/api/site", self._site)
        app.router.add_post("/api/login", self._login)
        app.router.add_post("/api/command", self._command)
        app.router.add_get("/healthz", self._healthz)
        return app

    async def run(self) -> None:
        settings = self._settings
        try:
            async with serving(self.application(), settings.host, settings.port):
                log.info("status page at %s", settings.url)
                await asyncio.Event().wait()
        except OSError as error:
            log.error("no status page at %s: %s; see web.host and web.port", settings.url, error.strerror)
            await asyncio.sleep(RETRY_S)

    async def _status(self, _: web.Request) -> web.Response:
        if time.monotonic() - self._health[0] >= HEALTH_EVERY_S:
            self._health = time.monotonic(), self._reports.health()
        status = self._reports.status()
        advice = [advice_for(warning) for warning in status["warnings"]]
        return json_reply(status | {"health": self._health[1], "advice": advice})

    async def _plan(self, _: web.Request) -> web.Response:
        return json_reply(self._reports.plan())

    async def _history(self, request: web.Request) -> web.Response:
        periods: dict[str, HistoryPeriod] = {name: name for name in get_args(HistoryPeriod)}
        period, back = periods.get(request.query.get("period", "day")), request.query.get("back", "0")
        if period is None or back not in map(str, range(MOST_PERIODS_BACK + 1)):
            raise Denied(400, f"period is day, week or month, and back is 0 to {MOST_PERIODS_BACK}.")
        return json_reply(await self._archive.report(period, int(back)))

    async def _site(self, _: web.Request) -> web.Response:
        """What the controls need to know, and never changes while the service runs."""
        battery = self._reports.loop.config.battery
        access = "read_only" if self._is_read_only else "granted" if self._guard.is_under_ingress else "login"
        window = {"soc_min_pct": battery.soc_min_pct, "soc_max_pct": battery.soc_max_pct}
        return json_reply({"access": access, "strategies": list(STRATEGIES), **window})

    async def _login(self, request: web.Request) -> web.Response:
        await self._authorise(request)
        return json_reply({"key": None if self._guard.is_under_ingress else browser_key(self._token or "")})

    async def _command(self, request: web.Request) -> web.Response:
        await self._authorise(request)
        try:
            self._obey(parse_command(Message("", await request.read(), retain=False)))
        except Dropped as dropped:
            raise Denied(413 if dropped.kind == "oversized" else 400, dropped.detail) from None
        return json_reply({"ok": True, "orders": self._reports.loop.orders.report()})

    async def _authorise(self, request: web.Request) -> None:
        if self._is_read_only:
            raise Denied(403, "This page is read-only. Set web.token to steer from it.")
        self._guard.check_origin(request)
        if self._token is not None and not self._guard.is_under_ingress:
            secrets = (self._token, browser_key(self._token))
            await self._guard.check_secret(request, secrets, "That is not the token.")

    async def _healthz(self, _: web.Request) -> web.Response:
        machine, fault = self._reports.loop.machine, self._reports.fault()
        is_well = machine.mode in (Mode.RUNNING, Mode.MANUAL) and not fault
        reply = {"ok": is_well, "mode": machine.mode, "reason": fault or machine.reason}
        return json_reply(reply, 200 if is_well else 503)
