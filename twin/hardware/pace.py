"""Keeps simulated time in step with the clock."""

import asyncio
import time

LONGEST_CATCH_UP_S = 1.0


class Pace:
    def __init__(self, step_s: float, speed: float = 1.0) -> None:
        self._period_s = step_s / speed
        self._due_s = time.monotonic()

    async def wait(self, stop: asyncio.Event) -> None:
        """Returns when the step is over, or at once when `stop` is set."""
        self._due_s = max(self._due_s + self._period_s, time.monotonic() - LONGEST_CATCH_UP_S)
        while (left_s := self._due_s - time.monotonic()) > 0 and not stop.is_set():
            await asyncio.sleep(min(left_s, 0.2))
