"""Leader election: one controller commands a site at a time.

Each controller that could command says so every few seconds, never retained, so only a live one is heard.
The one in charge stays in charge; a newcomer stands by, and takes over when the other has gone.
"""

import asyncio
import logging
import math
import secrets
import socket
import time
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.devices.device import Clock, Role
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import MAX_MESSAGE_BYTES, topic

log = logging.getLogger(__name__)

ANNOUNCE_EVERY_S = 2.0
GONE_AFTER_S = 7.0
LISTEN_S = 1.0  # the one in charge answers a newcomer at once


class Claim(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    id: Annotated[str, Field(max_length=64)]
    host: Annotated[str, Field(pattern=r"^[ -~]{0,255}$")]
    since: float
    state: Literal["starting", "commanding", "standby", "leaving"]

    @property
    def rank(self) -> tuple[bool, float, str]:
        """The lowest wins. Both sides compare the same numbers, so their clocks need not agree."""
        return self.state != "commanding", self.since, self.id


class Election:
    """Without a broker there is nobody to ask, and only the lock on the state folder keeps a second out."""

    def __init__(self, link: Link | None, site_id: str, wanted: Role, clock: Clock = time.monotonic) -> None:
        self._link, self._wanted, self._clock = link, wanted, clock
        self._topic = topic(site_id, "controller")
        host = socket.gethostname().encode("ascii", "replace").decode()
        self._claim = Claim(
            id=secrets.token_hex(8), host=host, since=time.time(), state="starting" if link else "commanding"
        )
        self._started_s = clock()
        self._announced_s = self._rival_heard_s = self._senior_heard_s = -math.inf
        self._rival_host = self._senior_id = ""
        if link is not None:
            link.subscribe(self._topic, self._on_claim)
            link.on_connect.append(self._on_connect)

    @property
    def role(self) -> Role:
        return Role.STANDBY if self._claim.state == "standby" else self._wanted

    @property
    def is_starting(self) -> bool:
        """Whether it is too early to know that nobody else is in charge."""
        return self._claim.state == "starting"

    @property
    def rival(self) -> str | None:
        is_heard = self._clock() - self._rival_heard_s < GONE_AFTER_S
        return self._rival_host if is_heard or self.role is Role.STANDBY else None

    @property
    def is_second(self) -> bool:
        return self.role is not Role.CONTROL and self.rival is not None

    @property
    def standby_reason(self) -> str:
        return f"another controller, on {self._rival_host}, commands this site; standing by"

    async def run(self) -> None:
        while True:
            await asyncio.sleep(LISTEN_S if self._claim.state == "commanding" else LISTEN_S / 5)
            self.advance()

    def advance(self) -> None:
        now_s, state = self._clock(), self._claim.state
        if state == "standby" and self._link and not self._link.is_connected:
            self._senior_heard_s = now_s  # silence proves nothing while we cannot hear
        if state == "standby" and now_s - self._senior_heard_s > GONE_AFTER_S:
            log.warning("the controller on %s has gone; taking over", self._rival_host)
            self._started_s = now_s
            self._become("starting")
        elif state == "starting" and now_s - self._started_s >= LISTEN_S:
            self._become("commanding")
        elif now_s - self._announced_s >= ANNOUNCE_EVERY_S:
            self._announce()

    def leave(self) -> None:
        if self._claim.state != "standby":
            self._become("leaving")

    def _on_connect(self) -> None:
        if self.is_starting:
            self._started_s = self._clock()
        self._announce()

    def _become(self, state: str) -> None:
        self._claim = self._claim.model_copy(update={"state": state})
        self._announce()

    def _announce(self) -> None:
        self._announced_s = self._clock()
        if self._wanted is Role.CONTROL and self._link:
            self._link.publish(self._topic, self._claim.model_dump_json())

    def _on_claim(self, message: Message) -> None:
        if message.retain or len(message.payload) > MAX_MESSAGE_BYTES:
            return
        try:
            other = Claim.model_validate_json(message.payload)
        except ValidationError:
            return
        if other.id == self._claim.id or self._claim.state == "leaving":
            return
        if other.state == "leaving":
            self._rival_heard_s = -math.inf
            if other.id == self._senior_id:
                self._senior_heard_s = -math.inf
            return
        if self.rival is None and self._wanted is Role.CONTROL:
            log.warning("another controller, on %s, runs this site too; stop one of them", other.host)
        self._rival_host, self._rival_heard_s = other.host, self._clock()
        if other.state != "standby" and self._wanted is Role.CONTROL:
            self._contest(other)

    def _contest(self, other: Claim) -> None:
        if self.role is Role.STANDBY or other.rank < self._claim.rank:
            self._senior_id, self._senior_heard_s = other.id, self._clock()
            if self.role is not Role.STANDBY:
                self._become("standby")
        else:
            self._announce()
