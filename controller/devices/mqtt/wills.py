"""Last wills, by which the broker hands the battery back if Cellward dies."""

import asyncio
from collections.abc import Callable, Sequence

from controller.config.connections import Mqtt
from controller.devices.transport import DeviceError, Write
from controller.errors import UserError
from controller.mqtt.link import Link, Message
from controller.tasks import end

PROOF_WITHIN_S = 5.0


class Wills:
    """A connection carries one will, so each message of the hand-back gets a connection of its own."""

    def __init__(self, settings: Mqtt, on_break: Callable[[], None]) -> None:
        self._settings, self._on_break = settings, on_break
        self._links: dict[Link, asyncio.Task[None]] = {}

    async def prove(self, hand_back: Sequence[Write]) -> None:
        """A broker may accept a connection and close it at once, so each must answer a request."""
        if not self._links or any(task.done() for task in self._links.values()):
            await self.withdraw()
            for write in hand_back:
                link = Link(self._settings, will=Message(write.key, write.value.encode()))
                link.on_disconnect.append(self._on_break)
                self._links[link] = asyncio.create_task(link.run())
        answers = await asyncio.gather(*(_answers(link) for link in self._links))
        for link, has_answered in zip(self._links, answers, strict=True):
            if not has_answered:
                raise DeviceError(
                    f"the broker at {link.address} does not hold the last will "
                    f"({link.last_error or 'no answer'}); it must allow {len(self._links) + 1} connections "
                    "with this login, and wills on the command topics"
                )

    def live_link(self) -> Link | None:
        return next((link for link in self._links if link.is_connected), None)

    async def withdraw(self) -> None:
        """A clean disconnection withdraws a will."""
        tasks, self._links = list(self._links.values()), {}
        await end(*tasks)


async def _answers(link: Link) -> bool:
    try:
        await link.wait_connected(PROOF_WITHIN_S)
    except UserError:
        return False
    return await link.answers(PROOF_WITHIN_S)
