"""Reads a site's status from the broker, as any other client would."""

import asyncio
import contextlib
import json
from typing import Any

from controller.config import Config
from controller.errors import UserError
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import topic

PATIENCE_S = 3.0  # the service publishes its status every second


async def hear_status(config: Config) -> dict[str, Any]:
    """The status with `health` and `online` added. A retained status alone does not count as online."""
    link, is_live = Link(config.mqtt), asyncio.Event()
    heard: dict[str, dict[str, Any]] = {}

    def note(message: Message) -> None:
        with contextlib.suppress(ValueError, RecursionError):
            name, report = message.topic.rpartition("/")[2], json.loads(message.payload)
            if isinstance(report, dict) and "time" in report:
                heard[name] = report
                if name == "status" and not message.retain:
                    is_live.set()

    for name in ("health", "status"):
        link.subscribe(topic(config.site.id, name), note)
    async with link.connected():
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                await is_live.wait()
    if "status" not in heard:
        raise UserError(f"no status of site {config.site.id!r} on {link.address}; is `cellward run` up?")
    return {**heard["status"], "health": heard.get("health"), "online": is_live.is_set()}
