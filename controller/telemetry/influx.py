"""Sends lines to InfluxDB in batches, through the 1.x or the v2 API."""

import asyncio
import logging
from collections import deque

import aiohttp

from controller.config.influxdb import InfluxDb

log = logging.getLogger(__name__)

FLUSH_EVERY_S = 2.0
BATCH_LINES = 5000
MAX_WAITING_LINES = 50_000


class InfluxWriter:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._waiting: deque[str] = deque(maxlen=MAX_WAITING_LINES)

    def add(self, line: str) -> None:
        self._waiting.append(line)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_EVERY_S)
            await self.flush()

    async def flush(self) -> None:
        while self._waiting:
            batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), BATCH_LINES))]
            is_settled = False
            try:
                is_settled = await self._post("\n".join(batch))
            except (aiohttp.ClientError, TimeoutError) as error:
                log.warning("InfluxDB is not reachable: %s", str(error) or "no answer")
            finally:
                if not is_settled:
                    self._waiting.extendleft(reversed(batch))
            if not is_settled:
                return

    async def _post(self, body: str) -> bool:
        settings = self._settings
        headers = {"Authorization": f"Token {settings.token.get_secret_value()}"} if settings.token else {}
        if settings.database is not None:
            path, query = "/write", {"db": settings.database}
        else:
            path, query = "/api/v2/write", {"bucket": settings.bucket or "", "org": settings.org or ""}
        url = settings.url.rstrip("/") + path
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=10), headers=headers) as session,
            session.post(url, params={**query, "precision": "ms"}, data=body) as reply,
        ):
            if not reply.ok:
                log.warning("InfluxDB answered %d", reply.status)
            return reply.ok or reply.status == 400
