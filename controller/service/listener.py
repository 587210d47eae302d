"""The base of everything optional that follows the control loop."""

import asyncio

from controller.control.machine import StateChange
from controller.planning.plan import Plan
from controller.service.tick import Tick


class Listener:
    """The `on_` methods run inside the loop, so they only take note. I/O belongs in `run`."""

    def on_tick(self, tick: Tick) -> None:
        pass

    def on_change(self, change: StateChange) -> None:
        pass

    def on_plan(self, plan: Plan) -> None:
        pass

    async def run(self) -> None:
        """Runs until cancelled, and is started again if it fails."""
        await asyncio.Event().wait()

    async def close(self) -> None:
        """Called once at shutdown, after `run` was cancelled, with a few seconds to finish."""
