"""An MQTT broker in this process, on loopback, for when none is installed."""

import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker

from twin.hardware.ports import LOOPBACK


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        broker = Broker(settings)
    await broker.start()
    try:
        yield
    finally:
        await broker.shutdown()
