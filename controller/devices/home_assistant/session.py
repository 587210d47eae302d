"""What reading and commanding share: the present connection, and the states that it keeps up to date."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from controller.devices.home_assistant.connection import Connection
from controller.devices.home_assistant.states import States
from controller.devices.transport import DeviceError

CONNECT_WAIT_S = 5.0
LOOK_EVERY_S = 0.05


class Session:
    def __init__(self, url: str) -> None:
        self.connection: Connection | None = None  # set once the states have arrived
        self.why_down = f"not connected to Home Assistant at {url} yet"
        self.states = States()
        self.device_id: str | None = None  # of the device that the state of charge belongs to

    async def connected(self) -> Connection:
        await until(lambda: self.connection is not None, CONNECT_WAIT_S)
        if self.connection is None:
            raise DeviceError(self.why_down)
        return self.connection


async def until(condition: Callable[[], bool], timeout_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while not condition():
                await asyncio.sleep(LOOK_EVERY_S)
    return condition()
