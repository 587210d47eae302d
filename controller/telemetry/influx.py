"""Gets each line to InfluxDB: in batches while it answers, and by way of the spool while it does not."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from controller.config.influxdb import InfluxDb
from controller.telemetry.influx_api import InfluxApi, Unavailable
from controller.telemetry.spool import Spool

log = logging.getLogger(__name__)

BATCH_LINES = 5000
MAX_WAITING_LINES = 50_000
SPOOL_EVERY_S = 120.0  # more often would wear the SD card
LAST_TRY_S = 2.0


class InfluxWriter:
    def __init__(self, settings: InfluxDb, spool_dir: Path) -> None:
        self._flush_s = settings.flush_s
        self.api = InfluxApi(settings)
        self.spool = Spool(spool_dir, settings.spool_mb * 1e6)
        self._waiting: deque[str] = deque()
        self._batch_is_full = asyncio.Event()
        self._settled_clock_s = time.monotonic()
        self._retry_clock_s = 0.0
        self._disk_work: asyncio.Future[None] | None = None
        self.error: str | None = None
        self.lost_lines = 0

    def add(self, line: str) -> None:
        if len(self._waiting) >= MAX_WAITING_LINES:
            self.lost_lines += 1
            return
        self._waiting.append(line)
        if len(self._waiting) == BATCH_LINES:
            self._batch_is_full.set()

    async def run(self) -> None:
        await self._on_disk(self.spool.scan)
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._flush_s):
                    await self._batch_is_full.wait()
            self._batch_is_full.clear()
            if time.monotonic() >= self._retry_clock_s:
                await self._send_all()
            if len(self._waiting) >= BATCH_LINES or time.monotonic() - self._settled_clock_s >= SPOOL_EVERY_S:
                await self._spool_all()

    async def close(self) -> None:
        with contextlib.suppress(TimeoutError, Unavailable):
            async with asyncio.timeout(LAST_TRY_S):
                await self._send_waiting()
        await self._spool_all()
        await self.api.close()

    async def _send_all(self) -> None:
        try:
            await self._send_waiting()
            while self.spool:
                if lines := await asyncio.to_thread(self.spool.oldest):
                    await self.api.write(lines)
                await self._on_disk(self.spool.remove_oldest)
                await self._send_waiting()
        except Unavailable as error:
            if self.error is None:
                log.warning("InfluxDB takes no points, so they are kept for later: %s", error)
            self.error = str(error)
            self._retry_clock_s = time.monotonic() + error.retry_after_s
        else:
            if self.error is not None:
                log.info("InfluxDB takes points again")
            self.error = None

    async def _send_waiting(self) -> None:
        """Lines leave the queue only once they are safe, so being cancelled loses none."""
        for _ in range(0, len(self._waiting), BATCH_LINES):
            batch = list(islice(self._waiting, BATCH_LINES))
            await self.api.write(batch)
            self._forget(len(batch))
        self._settled_clock_s = time.monotonic()

    async def _spool_all(self) -> None:
        self._settled_clock_s = time.monotonic()
        for _ in range(0, len(self._waiting), BATCH_LINES):
            batch = list(islice(self._waiting, BATCH_LINES))
            if not await self._on_disk(self.spool.add, batch):
                return
            self._forget(len(batch))

    def _forget(self, count: int) -> None:
        for _ in range(count):
            self._waiting.popleft()

    async def _on_disk(self, work: Callable[..., None], *arguments: object) -> bool:
        if self._disk_work is not None:  # its thread outlives a cancelled `run`
            await asyncio.wait([self._disk_work])
        self._disk_work = asyncio.ensure_future(asyncio.to_thread(work, *arguments))
        try:
            await asyncio.shield(self._disk_work)
        except OSError as error:
            log.warning("cannot use the InfluxDB spool: %s", error)
            return False
        return True
