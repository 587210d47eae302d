"""A driver that logs what another would write."""

import logging
import math
from collections.abc import Sequence

from controller.control.snapshot import Setpoint
from controller.devices.command import Capabilities, Command
from controller.devices.transport import Driver, Settings, Write
from controller.mqtt.messages import encode_setpoint

log = logging.getLogger(__name__)

WORTH_LOGGING_W = 50.0


class DryDriver(Driver):
    def __init__(self, real: Driver) -> None:
        super().__init__()
        self._real, self.releases_at_start = real, real.releases_at_start
        self.keeps_a_lease = real.keeps_a_lease
        self._logged: dict[str, object] = {}
        self._logged_step: float | None = math.nan

    @property
    def capabilities(self) -> Capabilities:
        return self._real.capabilities

    @property
    def identity(self) -> str:
        return self._real.identity

    async def read_settings(self) -> Settings:
        return await self._real.read_settings()

    def answer(self, setpoint: Setpoint) -> None:
        step = None if setpoint.battery_w is None else round(setpoint.battery_w / WORTH_LOGGING_W)
        if self._real.keeps_a_lease and step != self._logged_step:
            log.info("dry run: would send %s to %s", encode_setpoint(setpoint).decode(), self.identity)
        self._logged_step = step

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        return self._real.command_writes(command, owner)

    def release_writes(self, owner: Settings) -> list[Write]:
        return self._real.release_writes(owner)

    async def write(self, writes: Sequence[Write]) -> None:
        for write in writes:
            if self._logged.get(write.key) != write.value:
                self._logged[write.key] = write.value
                log.info("dry run: would send %s to %s", write.value, write.key)
