"""Writes to a device on MQTT, where nothing confirms a message and a last will is the only guard."""

import math
from collections.abc import Sequence
from string import Template

from controller.config import device as settings
from controller.config.connections import Mqtt
from controller.devices.command import Action, Capabilities, Command
from controller.devices.mqtt.wills import Wills
from controller.devices.transport import DeviceError, Driver, Settings, Write
from controller.mqtt.link import Link

PLACEHOLDERS = ("battery_w", "charge_w", "discharge_w", "grid_w", "valid_s")
RENEW_S = 5.0  # a setting in RAM may lapse, or be lost in a reboot
FLASH_INTERVAL_S = 300.0
SENT_WITHIN_S = 5.0
LAST_WILL = "the broker's last will"
NOTHING = Command(Action.POWER, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class MqttDriver(Driver):
    """A write's key is its topic, and its value the payload."""

    releases_at_start = True

    def __init__(self, link: Link, broker: Mqtt) -> None:
        super().__init__()
        self._link = link
        self.wills = Wills(broker, lambda: self.on_break())
        link.on_disconnect.append(lambda: self.on_break())

    @property
    def identity(self) -> str:
        return "mqtt"

    async def arm(self) -> None:
        await self.wills.prove(self.release_writes({}))

    async def disarm(self) -> None:
        await self.wills.withdraw()

    async def write(self, writes: Sequence[Write]) -> None:
        link = self._link if self._link.is_connected else self.wills.live_link()
        if link is not None:
            for write in writes:
                link.publish(write.key, write.value)
        if link is None or not await link.answers(SENT_WITHIN_S):
            raise DeviceError(self._link.outage() or f"the broker at {self._link.address} does not answer")


class ProfileDriver(MqttDriver):
    is_unconfirmed = True

    def __init__(self, commands: settings.Commands, link: Link, broker: Mqtt) -> None:
        super().__init__(link, broker)
        self._commands = commands
        self._flash_topics = {write.topic for write in commands.all_writes if write.flash}
        wears_flash = any(
            write.topic in self._flash_topics for writes in commands.by_action.values() for write in writes
        )
        actions = frozenset(map(Action, commands.by_action))
        has_modes = not actions.isdisjoint({Action.HOLD, Action.NO_CHARGE})
        usual_interval_s = FLASH_INTERVAL_S if wears_flash else 0.0
        rates = " ".join(write.payload for write in commands.setpoint + commands.charge + commands.discharge)
        self._capabilities = Capabilities(
            actions,
            follows_meter=has_modes or wears_flash
            if commands.follows_meter is None
            else commands.follows_meter,
            sets_rate=bool({*Template(rates).get_identifiers()} - {"valid_s"}),
            wears_flash=wears_flash,
            guard=LAST_WILL,
            renew_s=max(RENEW_S, 0.0 if wears_flash else commands.min_interval_s or 0.0),
            min_interval_s=usual_interval_s if commands.min_interval_s is None else commands.min_interval_s,
            mode_interval_s=commands.mode_interval_s,
            step_w=commands.step_w,
        )

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        when = "charging" if command.battery_w < 0 else "not_charging"
        writes = self._commands.by_action[command.action]
        return [self._rendered(write, command) for write in writes if write.when in (None, when)]

    def release_writes(self, owner: Settings) -> list[Write]:
        return [self._rendered(write, NOTHING) for write in self._commands.hand_back]

    def _rendered(self, write: settings.Write, command: Command) -> Write:
        powers_w = {name: getattr(command, name) for name in PLACEHOLDERS if name.endswith("_w")}
        values = {name: f"{round(power_w * write.scale, 3) + 0.0:.12g}" for name, power_w in powers_w.items()}
        payload = Template(write.payload).substitute(values, valid_s=math.ceil(command.valid_s))
        return Write(write.topic, payload, write.topic in self._flash_topics)
