"""A stand-in for InfluxDB's write endpoint, which can refuse or hang."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from twin.hardware.ports import LOOPBACK


class InfluxStandIn:
    def __init__(self, port: int, condition: Callable[[], str]) -> None:
        self._port, self._condition = port, condition
        self.writes = 0

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        runner = web.ServerRunner(web.Server(self._answer, handler_cancellation=True), shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, LOOPBACK, self._port).start()
        try:
            yield
        finally:
            await runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        while self._condition() == "hung":
            await asyncio.sleep(0.1)
        if self._condition() == "down":
            if request.transport:
                request.transport.abort()
        elif request.path == "/write" and await request.content.read():
            self.writes += 1
        return web.Response(status=204)
