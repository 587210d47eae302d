"""Background work that is started again when it fails, and that really ends when it is ended."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

log = logging.getLogger(__name__)

RESTART_AFTER_S = 2.0
CANCEL_AGAIN_S = 1.0


async def supervised(job: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await job()
        except Exception:
            log.exception("%s failed; starting it again", job.__qualname__)
        await asyncio.sleep(RESTART_AFTER_S)


async def end(*tasks: asyncio.Task[Any]) -> None:
    """Again and again, since Python 3.11 loses a cancellation that meets a reply in `wait_for`."""
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=CANCEL_AGAIN_S)


@asynccontextmanager
async def running(*jobs: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Runs these, supervised, for the length of the block."""
    tasks = [asyncio.create_task(supervised(job)) for job in jobs]
    try:
        yield
    finally:
        await end(*tasks)
