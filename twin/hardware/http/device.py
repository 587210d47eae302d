"""What the twin's HTTP devices have in common."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.config.http import HttpAddress
from controller.errors import UserError
from twin.hardware.face import Face
from twin.hardware.ports import LOOPBACK
from twin.hardware.site import Site


class HttpDevice(Face):
    """A meter, unless it also steers."""

    def __init__(self, site: Site, address: HttpAddress) -> None:
        self.site, self.address = site, address
        self.is_silent = False  # it takes connections, and drops them unanswered

    def routes(self) -> list[web.RouteDef]:
        raise NotImplementedError

    def steer(self) -> None:
        pass

    def forget_command(self) -> None:
        pass

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        @web.middleware
        async def maybe_silent(request: web.Request, handler: Handler) -> web.StreamResponse:
            if self.is_silent and request.transport:
                request.transport.close()
                return web.Response()
            return await handler(request)

        application = web.Application(middlewares=[maybe_silent])
        application.add_routes(self.routes())
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, LOOPBACK, self.address.port).start()
            except OSError as error:
                raise UserError(f"cannot listen on port {self.address.port}: {error.strerror}") from None
            yield
        finally:
            await runner.cleanup()
