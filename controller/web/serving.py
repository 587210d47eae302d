"""What the page and the set-up share: files, headers, limits, and refusals as JSON."""

import contextlib
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.mqtt.messages import encode
from controller.web.guard import Denied, Guard

STATIC = Path(__file__).parent / "static"
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".txt": "text/plain"}
HEADERS = {
    # Home Assistant shows the page in a frame of the same origin.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'; "
    "base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def application(guard: Guard, front_page: str, max_body_bytes: int, can_be_framed: bool) -> web.Application:
    """With the static files. A page without controls may be framed by anyone, such as a dashboard."""
    headers = dict(HEADERS)
    if can_be_framed:
        policy = headers["Content-Security-Policy"]
        headers["Content-Security-Policy"] = policy.replace(" frame-ancestors 'self';", "")

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path != "/healthz":
                guard.check_peer(request)
            response = await handler(request)
        except Denied as denied:
            response = json_reply({"error": str(denied)}, denied.status, denied.headers)
        except web.HTTPRequestEntityTooLarge:
            response = json_reply({"error": f"The body is over {max_body_bytes} bytes."}, 413)
        response.headers.update(headers)
        return response

    app = web.Application(middlewares=[guarded], client_max_size=max_body_bytes)
    app.router.add_get("/", _file(STATIC / front_page))
    for path in STATIC.rglob("*"):
        if path.suffix in CONTENT_TYPES and path.suffix != ".html":
            app.router.add_get(f"/{path.relative_to(STATIC).as_posix()}", _file(path))
    return app


@contextlib.asynccontextmanager
async def serving(app: web.Application, host: str, port: int) -> AsyncIterator[None]:
    """Raises `OSError` if the address cannot be had."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, auto_decompress=False)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        yield
    finally:
        await runner.cleanup()


def json_reply(payload: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.Response(body=encode(payload), status=status, content_type="application/json", headers=headers)


def _file(path: Path) -> Handler:
    body = path.read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=CONTENT_TYPES[path.suffix], charset="utf-8")

    return serve
