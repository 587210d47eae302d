"""Renders commands as the writes that a profile lists, sends them and reads them back."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from controller.config import Config
from controller.config.device import SignalName
from controller.devices.command import Action, Capabilities, Command
from controller.devices.modbus.line import TRIES, Line, NoReply, Refused
from controller.devices.modbus.profile import (
    OWNER,
    Commands,
    Item,
    ModbusProfile,
    Part,
    Register,
    Steps,
    spread,
)
from controller.devices.modbus.words import decode, encode, width
from controller.devices.transport import DeviceError, Driver, Refusal, Settings, Write

READ_BACKS = 4
READ_BACK_PAUSE_S = 0.5  # a dongle may answer from a copy that lags the inverter
RATES = {"battery_w", "charge_w", "discharge_w", "charge_a", "inverter_w"}


class NotKept(DeviceError):
    """The device acknowledged a write, and shows another value."""


class ModbusDriver(Driver):
    def __init__(
        self,
        make: str,
        profile: ModbusProfile,
        commands: Commands,
        line: Line,
        config: Config,
        signal: Callable[[SignalName], float | None],
    ) -> None:
        super().__init__()
        self._make, self._commands, self._line, self._signal = make, commands, line, signal
        self._registers, self._order = profile.registers, profile.connection.word_order
        self._curtail = commands.curtail if config.curtailable else {}
        self._constants = {
            "rated_charge_w": config.battery.max_charge_kw * 1000,
            "rated_discharge_w": config.battery.max_discharge_kw * 1000,
            "soc_max_pct": config.battery.soc_max_pct,
            "timer_s": commands.timer_s or 0.0,
        }
        every = [commands.hand_back, *commands.actions.values()]
        restored = [key for steps in every for key, items in steps.items() if items == (OWNER,)]
        self._settings = list(dict.fromkeys([*restored, *self._curtail]))
        self._capabilities = self._read_capabilities()
        self._notes: list[str] = []
        self._hand_back: list[Write] = []

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    def _read_capabilities(self) -> Capabilities:
        commands = self._commands
        forcing = [steps for steps in (commands.charge, commands.discharge) if steps]
        written = {key for steps in commands.actions.values() for key in steps}
        return Capabilities(
            actions=frozenset(commands.actions),
            sets_rate=all(any(_has_a_rate(items) for items in steps.values()) for steps in forcing),
            wears_flash=any(self._registers[key].memory == "flash" for key in written),
            curtails=bool(self._curtail),
            timer_s=commands.timer_s,
            timed_actions=None if commands.timed is None else frozenset(commands.timed),
            renew_s=commands.renew_s,
            min_interval_s=commands.min_interval_s,
            step_w=commands.step_w,
        )

    @property
    def identity(self) -> str:
        # Without the address, which a router may change while the device still holds a command.
        return f"modbus {self._make.rsplit('/')[-1]} unit {self._line.unit}"

    def notes(self) -> list[str]:
        return self._notes

    async def read_settings(self) -> Settings:
        settings = {}
        for key in self._settings:
            register = self._registers[key]
            try:
                settings[key] = await self._read(register)
            except Refused as refusal:
                raise DeviceError(
                    f"the device refuses to read {self._named(key)} ({refusal}); "
                    f"check that {self._make} is the right profile"
                ) from None
            if not _is_allowed(settings[key], register):
                raise Refusal(
                    f"{self._named(key)} holds {settings[key]}, which {self._make} does not expect there; "
                    "check that it is the right profile"
                )
        self._notes = self._leftovers(settings)
        return settings

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        quantities = self._quantities(command)
        writes = self._writes(self._commands.actions[command.action], owner, quantities, _direction(command))
        if self.capabilities.is_timed(command.action):
            writes = [write._replace(always=self._registers[write.key].restarts_timer) for write in writes]
        if self._may_curtail(command, owner):
            return self._writes(self._curtail, owner, quantities) + writes
        return writes + self._uncurtailing(self._curtail, owner)

    def release_writes(self, owner: Settings) -> list[Write]:
        writes = self._writes(self._commands.hand_back, owner, self._constants)
        if self._settings and not owner:  # nothing was saved, so nothing that is stored was changed
            # Of two writes to one address, the first takes control, which may itself change a setting.
            last = {self._registers[write.key].address: write for write in writes if not write.flash}
            writes = list(last.values())
        writes = [write._replace(always=self._registers[write.key].ends_control) for write in writes]
        self._hand_back = writes + self._uncurtailing(self._commands.curtail, owner)
        return self._hand_back

    async def write(self, writes: Sequence[Write]) -> None:
        """A command stops at the first write that is not taken. A hand-back restores all that it can."""
        for write in writes:
            if write.key not in self._registers or not _is_allowed(write.value, self._registers[write.key]):
                raise Refusal(f"the profile {self._make} does not allow {write.value} in {write.key}")
        is_hand_back = all(write in self._hand_back for write in writes)
        failures: list[DeviceError] = []
        for write in writes:
            try:
                await self._send_and_read_back(write)
            except (Refusal, NotKept) as error:
                if not is_hand_back:
                    raise
                failures.append(error)
        if failures:
            raise failures[0]

    async def holds(self, write: Write) -> bool | None:
        register = self._registers.get(write.key)
        if register is None or not register.readable:
            return None
        try:
            shown = await self._read(register)
            if self._words(shown, register) == self._words(write.value, register):
                return True
            return register.ceiling_at is not None and shown == await self._ceiling(register) < write.value
        except Refused:
            return None

    async def _send_and_read_back(self, write: Write) -> None:
        try:
            await self._send_within_ceiling(write)
        except Refused as refusal:
            raise Refusal(
                f"the device refuses {write.value} in {self._named(write.key)} ({refusal}); "
                "control over Modbus may be locked, or a rating in [battery] may be too high"
            ) from None
        await self._read_back(write)

    async def _send_within_ceiling(self, write: Write) -> None:
        """A device may refuse the very limit that it came with, which must not leave the battery on hold."""
        register = self._registers[write.key]
        try:
            await self._send(write)
        except Refused:
            if register.ceiling_at is None or (ceiling := await self._ceiling(register)) >= write.value:
                raise
            await self._send(write._replace(value=ceiling))

    async def _ceiling(self, register: Register) -> float:
        shown = await self._read(register.model_copy(update={"address": register.ceiling_at}))
        return shown or math.inf

    async def _send(self, write: Write) -> None:
        register = self._registers[write.key]
        for tries_left in reversed(range(TRIES)):
            try:
                await self._line.write(register.address, self._words(write.value, register))
                return
            except NoReply:
                # Often only the reply is lost. Flash is spared the second write.
                if write.flash and not write.always and await self.holds(write):
                    return
                if not tries_left:
                    raise

    async def _read_back(self, write: Write) -> None:
        for attempt in range(READ_BACKS):
            if attempt:
                await asyncio.sleep(min(READ_BACK_PAUSE_S, self._line.timeout_s))
            if await self.holds(write) is not False:
                return
        raise NotKept(
            f"{self._named(write.key)} does not keep the value {write.value}; "
            "control over Modbus may be locked, or another controller may be writing it too"
        )

    async def _read(self, register: Register) -> Any:
        words = await self._line.read(self._line.unit, "holding", register.address, register.width)
        numbers = []
        for part in register.parts:
            numbers.append(decode(words[: width(part.type)], part.type, self._order))
            del words[: width(part.type)]
        return _plain(numbers)

    def _words(self, value: Any, register: Register) -> list[int]:
        pairs = zip(_listed(value), register.parts, strict=True)
        return [word for number, part in pairs for word in encode(number, part.type, self._order)]

    def _writes(
        self, steps: Steps, owner: Settings, quantities: Mapping[str, float], direction: str = "otherwise"
    ) -> list[Write]:
        writes = []
        for key, items in steps.items():
            register = self._registers[key]
            if items != (OWNER,):
                pairs = zip(spread(items, register), register.parts, strict=True)
                value = _plain([_counts(item, part, quantities, direction) for item, part in pairs])
            elif key in owner:
                value = owner[key]
            else:
                continue
            writes.append(Write(key, value, register.memory == "flash"))
        return writes

    def _may_curtail(self, command: Command, owner: Settings) -> bool:
        """An installer's export limit may be the law, and only a limit of 0 is sure not to loosen it."""
        if (
            not self._curtail
            or command.export_limit_w is None
            or not all(key in owner for key in self._curtail)
        ):
            return False
        is_unlimited = all(owner[key] == value for key, value in self._commands.uncurtailed.items())
        return is_unlimited or command.export_limit_w <= 0

    def _uncurtailing(self, curtail: Steps, owner: Settings) -> list[Write]:
        return self._writes(dict.fromkeys(reversed(curtail), (OWNER,)), owner, {})

    def _quantities(self, command: Command) -> dict[str, float]:
        low_w = max(command.min_battery_w, -self._constants["rated_charge_w"])
        high_w = min(command.max_battery_w, self._constants["rated_discharge_w"])
        return self._constants | {
            "battery_w": command.battery_w,
            "charge_w": command.charge_w,
            "discharge_w": command.discharge_w,
            "charge_a": command.charge_w / (self._signal("voltage_v") or math.inf),
            # Its own PV as it is now: a standing command's is old, and may include another inverter's.
            "inverter_w": command.battery_w + (self._signal("pv_w") or 0.0),
            "least_charge_w": max(-high_w, 0.0),
            "most_charge_w": max(-low_w, 0.0),
            "least_discharge_w": max(low_w, 0.0),
            "most_discharge_w": max(high_w, 0.0),
            "export_limit_w": command.export_limit_w or 0.0,
        }

    def _leftovers(self, settings: Settings) -> list[str]:
        """Settings that look like one of our own commands, as after a crash that also lost the state."""
        for action, steps in self._commands.actions.items():
            known = {key: items for key, items in steps.items() if key in settings and self._is_fixed(items)}
            fixed = {write.key: write.value for write in self._writes(known, {}, self._constants)}
            is_lasting = action is not Action.NORMAL and not self.capabilities.is_timed(action)
            if is_lasting and fixed and all(settings[key] == value for key, value in fixed.items()):
                return [
                    f"The device was already set to '{action}' ({', '.join(map(self._named, fixed))}), "
                    "and each hand-back will set that again. If it is not your own setting, stop Cellward "
                    "and correct it in the maker's app."
                ]
        return []

    def _is_fixed(self, items: tuple[Item, ...]) -> bool:
        return all(
            item in self._constants if isinstance(item, str) else not isinstance(item, dict) for item in items
        )

    def _named(self, key: str) -> str:
        return f"register {self._registers[key].address} ({key})"


def _has_a_rate(items: tuple[Item, ...]) -> bool:
    return any(isinstance(item, str) and item in RATES for item in items)


def _direction(command: Command) -> str:
    """Of the power that is forced. A window that includes 0 W forces none."""
    is_window = command.action is Action.WINDOW
    if (command.max_battery_w if is_window else command.battery_w) < 0:
        return "charging"
    return "discharging" if (command.min_battery_w if is_window else command.battery_w) > 0 else "otherwise"


def _counts(item: Item, part: Part, quantities: Mapping[str, float], direction: str) -> float:
    """A quantity is rounded towards 0 and kept inside the register's range."""
    if isinstance(item, dict):
        return item[direction]
    if not isinstance(item, str):
        return item
    least, most = part.range or (0, 0)
    return math.trunc(min(max(round(quantities[item] / part.scale, 6), least), most))


def _is_allowed(value: Any, register: Register) -> bool:
    numbers = _listed(value)
    return len(numbers) == len(register.parts) and all(
        isinstance(number, int | float) and part.allows(number)
        for number, part in zip(numbers, register.parts, strict=True)
    )


def _plain(numbers: list[Any]) -> Any:
    return numbers[0] if len(numbers) == 1 else numbers


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
