"""Our side of `hand_back.yaml`, the automation that hands back when Cellward goes silent.

Home Assistant has no last will. So each heartbeat carries the actions that hand back, with the owner's own
values, and the automation runs them unless another heartbeat comes in time.
"""

import math
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.devices.device import Clock
from controller.devices.home_assistant.connection import Connection, ErrorReply
from controller.devices.home_assistant.session import until
from controller.devices.home_assistant.writes import Call
from controller.devices.transport import DeviceError, Refusal

BLUEPRINT = Path(__file__).with_name("hand_back.yaml")
BLUEPRINT_PATH = "cellward/hand_back.yaml"
VERSION = 1
ANSWER_S = 5.0
SHUTDOWN_S = 300.0  # Home Assistant has stopped by then, or is not going to


class Watchdog:
    def __init__(self, site_id: str, after_s: float, clock: Clock, on_fired: Callable[[], None]) -> None:
        self._site = f"cellward-{site_id}"  # a template would turn an ID such as 12 into a number
        self._after_s, self._clock, self._on_fired = after_s, clock, on_fired
        self._answers: deque[Any] = deque(maxlen=8)
        self._stopping_since_s = -math.inf

    async def listen(self, connection: Connection) -> None:
        self._stopping_since_s = -math.inf
        await connection.subscribe("subscribe_events", self._on_event, event_type="cellward_watchdog")

    async def prove(self, connection: Connection) -> None:
        """A round trip through the automation, which leaves a running watch alone."""
        if await self._is_answered(connection, "cellward_check"):
            return
        with suppress(ErrorReply):  # it is there already
            blueprint = BLUEPRINT.read_text(encoding="utf-8")
            await connection.ask("blueprint/save", domain="automation", path=BLUEPRINT_PATH, yaml=blueprint)
        raise _absent()

    async def watch(self, connection: Connection, hand_back: list[Call]) -> None:
        if self._clock() - self._stopping_since_s < SHUTDOWN_S:
            raise DeviceError("Home Assistant is shutting down, and has handed the battery back")
        if not await self._is_answered(
            connection, "cellward_heartbeat", after_s=self._after_s, hand_back=hand_back
        ):
            raise _absent()

    async def stand_down(self, connection: Connection) -> None:
        data = {"site": self._site, "proof": "", "hand_back": []}
        await connection.ask("fire_event", event_type="cellward_heartbeat", event_data=data)

    async def _is_answered(self, connection: Connection, event: str, **data: Any) -> bool:
        proof = f"cellward-{secrets.token_hex(8)}"
        data |= {"site": self._site, "proof": proof}
        await connection.ask("fire_event", event_type=event, event_data=data)
        await until(lambda: proof in self._answers or connection.reader.done(), ANSWER_S)
        connection.require_open()
        return proof in self._answers

    def _on_event(self, event: Any) -> None:
        data = event["data"]
        if data.get("state") == "stopping":
            self._stopping_since_s = self._clock()
        elif data.get("state") == "handed_back":
            self._on_fired()
        elif data.get("version") == VERSION:
            self._answers.append(data.get("proof"))


def _absent() -> Refusal:
    return Refusal(
        "nothing in Home Assistant would hand the battery back if Cellward died; "
        "under Settings, Automations, Blueprints, create an automation from "
        "'Cellward: hand the battery back', and leave it switched on"
    )
