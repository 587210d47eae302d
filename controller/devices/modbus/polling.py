"""The Modbus transport: it polls the signals of its profiles, and holds the driver that shares its line."""

import asyncio
import math

from controller.config.device import SignalName
from controller.config.modbus import Modbus
from controller.devices.modbus.batches import BatchReader, Cell
from controller.devices.modbus.driver import ModbusDriver
from controller.devices.modbus.line import Line
from controller.devices.modbus.profile import ModbusProfile, RegisterTable, parse_profile
from controller.devices.modbus.readings import NoValue, SignalDecoder
from controller.devices.signals import Track
from controller.devices.transport import Context, DeviceError, Transport
from controller.errors import UserError

ESSENTIAL: tuple[SignalName, ...] = ("soc_pct", "battery_w", "grid_w")
ASK_AGAIN_S = 3600.0  # for registers that the device has always refused
LONGEST_WAIT_S = 10.0  # between two tries at a device that does not answer


def open_transport(context: Context) -> "ModbusTransport":
    settings = context.config.device.modbus
    if not context.profiles:
        raise UserError('device.kind = "modbus" needs a make, such as device.profiles = ["goodwe"]')
    if settings is None:
        raise UserError(
            f"the profile {context.profiles[0].name} needs [device.modbus], with a host or a serial_port"
        )
    profiles = {file.name: parse_profile(file.table, file.path) for file in context.profiles}
    return ModbusTransport(context, settings, profiles)


class ModbusTransport(Transport):
    """All profiles share one line, with the habits of the last that has commands, or else of the first."""

    def __init__(self, context: Context, settings: Modbus, profiles: dict[str, ModbusProfile]) -> None:
        super().__init__()
        self._context = context
        commanding = [name for name, profile in profiles.items() if profile.commands]
        self._make = commanding[-1] if commanding else next(iter(profiles))
        main = profiles[self._make]
        self.line = Line(settings, main.connection)
        self.poll_s = settings.poll_s or main.connection.poll_s
        # One lost reply must not make the readings stale.
        max_age_s = max(context.config.control.stale_after_s, 2 * (self.poll_s + self.line.timeout_s))
        self._decoders: dict[SignalName, tuple[RegisterTable, SignalDecoder]] = {}
        for profile in profiles.values():
            habits = profile.connection
            unit = (
                habits.unit if profile is not main and "unit" in habits.model_fields_set else self.line.unit
            )
            for name, signal in profile.signals.items():
                decoder = SignalDecoder(name, signal, habits, unit)
                self._decoders[name] = habits.table, decoder
                self.tracks[name] = Track(name, decoder.source, max_age_s, context.config)
                self.tracks[name].is_optional = True  # a guard that a whole poll does not give is not there
        self._readers = {
            table: BatchReader(self.line, table, self._cells(table), main.connection.max_gap)
            for table, _ in self._decoders.values()
        }
        self._given: set[SignalName] = set()
        self._problem, self._planned_s, self._connections = "", -math.inf, 1
        self._driver = None
        if main.commands:
            self.driver = self._driver = ModbusDriver(
                self._make, main, main.commands, self.line, context.config, self._signal
            )

    async def run(self) -> None:
        now_s, failures = asyncio.get_running_loop().time, 0
        try:
            while True:
                started_s = now_s()
                failures = 0 if await self.poll() else min(failures + 1, 10)
                period_s = max(self.poll_s, min(self.poll_s * 2 ** (failures - 1), LONGEST_WAIT_S))
                await asyncio.sleep(max(started_s + period_s - now_s(), self.poll_s / 10))
        finally:
            self.line.close()

    async def poll(self) -> bool:
        """Reads every signal once, and says whether the device answered."""
        if self._context.clock() - self._planned_s > ASK_AGAIN_S:
            self._planned_s = self._context.clock()
            for reader in self._readers.values():
                reader.start_afresh()
        try:
            words = {table: await reader.read() for table, reader in self._readers.items()}
        except DeviceError as error:
            self._problem, self._planned_s, self._connections = str(error), -math.inf, -1
            for track in self.tracks.values():
                track.stop_renewing()
                track.explain("the device does not answer")
            self._context.on_news()
            return False
        self._offer(words)
        if self._connections != self.line.connections:
            self._connections = self.line.connections
            if self.driver:
                self.driver.on_break()  # its timer may have run out meanwhile, or it may have restarted
        self._context.on_news()
        return True

    def problem(self) -> str:
        return self._problem

    def notes(self) -> list[str]:
        return self._driver.notes() if self._driver else []

    def _offer(self, words: dict[RegisterTable, dict[Cell, list[int]]]) -> None:
        now_s, self._problem = self._context.clock(), ""
        for name, (table, decoder) in self._decoders.items():
            track = self.tracks[name]
            try:
                track.offer(decoder.value(words[table]), now_s)
                self._given.add(name)
            except NoValue as why:
                track.stop_renewing()
                track.explain(str(why))
                if name in ESSENTIAL or name in self._given:
                    self._readers[table].ask_again(decoder.cells)
        if not any(words.values()):
            self._problem = (
                f"unit {self.line.unit} at {self.line.place} has none of the registers of {self._make}; "
                "check device.profiles and device.modbus.unit"
            )

    def _cells(self, table: RegisterTable) -> list[Cell]:
        return [cell for its, decoder in self._decoders.values() if its == table for cell in decoder.cells]

    def _signal(self, name: SignalName) -> float | None:
        track = self.tracks.get(name)
        return track.value(self._context.clock()) if track else None
