"""Serves the status page, the same data as JSON, and `/healthz`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web

from controller.config.connections import Web
from controller.control.machine import Mode
from controller.mqtt.messages import encode
from controller.service.listener import Listener
from controller.telemetry.reports import Reports

log = logging.getLogger(__name__)

RETRY_S = 30.0
FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/chart.js": ("chart.js", "text/javascript"),
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class StatusPage(Listener):
    def __init__(self, reports: Reports, settings: Web) -> None:
        self._reports, self._settings = reports, settings

    async def run(self) -> None:
        app = web.Application()
        app.add_routes(web.get(route, _file(name, kind)) for route, (name, kind) in FILES.items())
        app.router.add_get("/api/status", self._status)
        app.router.add_get("/api/plan", self._plan)
        app.router.add_get("/healthz", self._healthz)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.TCPSite(runner, self._settings.host, self._settings.port).start()
        except OSError as error:
            log.error(
                "no status page at %s: %s; see web.host and web.port", self._settings.url, error.strerror
            )
            await asyncio.sleep(RETRY_S)
        else:
            log.info("status page at %s", self._settings.url)
            await asyncio.Event().wait()
        finally:
            await runner.cleanup()

    async def _status(self, _: web.Request) -> web.Response:
        return _json(self._reports.status() | {"health": self._reports.health()})

    async def _plan(self, _: web.Request) -> web.Response:
        return _json(self._reports.plan())

    async def _healthz(self, _: web.Request) -> web.Response:
        machine = self._reports.loop.machine
        is_well = machine.mode in (Mode.RUNNING, Mode.MANUAL)
        return _json({"ok": is_well, "mode": machine.mode, "reason": machine.reason}, 200 if is_well else 503)


def _json(payload: object, status: int = 200) -> web.Response:
    return web.Response(body=encode(payload), status=status, content_type="application/json", headers=HEADERS)


def _file(name: str, content_type: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    body = (Path(__file__).parent / "static" / name).read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=HEADERS)

    return serve
