import json
from datetime import datetime

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from controller.feeds import Feeds
from tests.support.sites import site_config


class Home:
    """Feeds on a clock that the test moves, and a local server that stands in for every service."""

    def __init__(self):
        self.now_s = 0.0
        self.requests = []
        self.prices, self.forecasts, self.site_prices = [], [], []
        self.saved = {}
        self.url = ""
        self.serve(b"")

    def serve(self, body, status=200, headers=None):
        """`body` may be a function of the request, which gives a response or what to send as JSON."""
        self._reply = (body.encode() if isinstance(body, str) else body), status, headers

    async def answer(self, request):
        self.requests.append(request.url)
        self.authorization, self.posted = request.headers.get("Authorization"), await request.text()
        body, status, headers = self._reply
        if callable(body):
            reply = body(request)
            return reply if isinstance(reply, web.Response) else web.json_response(reply)
        return web.Response(body=body, status=status, headers=headers)

    def set_clock(self, text):
        self.now_s = datetime.fromisoformat(text).timestamp()

    def start(self, settings):
        """As after a restart: new feeds, with what the last ones saved."""
        place = {
            "site.latitude_deg": 55.6761,
            "site.longitude_deg": 12.5683,
            "site.timezone": "Europe/Berlin",
        }
        urls = {f"{name}.url": self.url for name in ("prices", "forecast")}
        config = site_config({**place, **urls, **settings})
        self.feeds = Feeds(
            config,
            self.prices.append,
            self.forecasts.append,
            self._save,
            lambda: self.now_s,
            self.site_prices.append,
        )
        self.feeds.restore(self.saved)

    async def fetch(self, settings, time, body, status=200):
        self.set_clock(time)
        self.serve(body, status)
        self.saved = {}
        self.start(settings)
        await self.feeds.poll()

    async def wait(self, length_s, every_s=60):
        for _ in range(round(length_s / every_s)):
            self.now_s += every_s
            await self.feeds.poll()

    @property
    def report(self):
        (report,) = self.feeds.report().values()
        return report

    async def _save(self):
        self.saved = json.loads(json.dumps(self.feeds.dump(), allow_nan=False))


@pytest.fixture
async def home():
    home = Home()
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", home.answer)
    async with TestServer(app, host="127.0.0.1") as home.server:
        home.url = f"http://127.0.0.1:{home.server.port}"
        yield home


@pytest.fixture
def capture(shared):
    return lambda name: next((shared / "data/captures").glob(f"*/{name}.*")).read_bytes()
