"""The one way by which anything is written to a device that has no timeout of its own."""

import asyncio
import logging
from collections.abc import Callable

from controller.config.connections import Mqtt
from controller.devices.device import Role
from controller.devices.seat import Seat
from controller.mqtt.link import Link, Message

log = logging.getLogger(__name__)


class Outlet:
    """A connection carries one last will, so each message of the hand-back gets a connection of its own."""

    def __init__(self, link: Link, settings: Mqtt, seat: Seat) -> None:
        self._link, self._settings, self._seat = link, settings, seat
        self._wills: dict[Link, asyncio.Task[None]] = {}
        self._logged: dict[str, str] = {}
        self.on_break: Callable[[], None] = lambda: None  # a write may be lost, or a will sent
        link.on_disconnect.append(lambda: self.on_break())

    @property
    def is_open(self) -> bool:
        may_write = self._seat.role in (Role.CONTROL, Role.DRY_RUN) and not self._seat.is_starting
        return may_write and self._link.is_connected

    def write(self, topic: str, payload: str) -> None:
        if self._seat.role is Role.CONTROL:
            self._link.publish(topic, payload)
        elif self._logged.get(topic) != payload:
            self._logged[topic] = payload
            log.info("dry run: would send %s to %s", payload, topic)

    def arm(self, wills: list[tuple[str, str]]) -> bool:
        """Has the broker send these if this process dies. Says whether it has taken them all."""
        if self._seat.role is Role.CONTROL and not self._wills:
            for topic, payload in wills:
                link = Link(self._settings, will=Message(topic, payload.encode()))
                link.on_disconnect.append(lambda: self.on_break())
                self._wills[link] = asyncio.create_task(link.run())
        return all(link.is_connected for link in self._wills)

    @property
    def is_armed(self) -> bool:
        return bool(self._wills)

    async def send_wills(self) -> None:
        for link in self._wills:
            if link.will is not None:
                link.publish(link.will.topic, link.will.payload)
                await link.flush()

    async def disarm(self) -> None:
        """A clean disconnection withdraws a will."""
        tasks, self._wills = list(self._wills.values()), {}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
