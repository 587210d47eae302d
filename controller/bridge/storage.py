"""Battery control by model 124, whose two rates bound a window: -InWRte <= power <= OutWRte.

A range is that window, and a power one with no width.
Mode and rates are taken to be in RAM, and the two settings in flash.
"""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence

from controller.bridge.device import SunSpecDevice
from controller.bridge.modbus import ModbusFault, Refused, Registers
from controller.bridge.models import Block, read_block
from controller.config.bridge import RENEWALS_PER_REVERT
from controller.devices.command import Action, Capabilities, Command
from controller.devices.transport import DeviceError, Driver, Refusal, Settings, Write
from controller.units import HOUR_S

log = logging.getLogger(__name__)

RATED_W, RATED_W_SF, MODE, OUT_RATE, IN_RATE, RATE_SF = 2, 18, 5, 12, 13, 25
REVERT, GRID_CHARGING, CONTROL_MODE, RATES = "InOutWRte_RvrtTms", "ChaGriSet", "StorCtl_Mod", "the rates"
SETTING_OFFSETS = {REVERT: 15, GRID_CHARGING: 17}
OFFSETS = SETTING_OFFSETS | {CONTROL_MODE: MODE, RATES: OUT_RATE}
OWN_CONTROL, BOTH_LIMITS = 0, 3
FULL_RATE_BY_SF: dict[int | None, int] = {-2: 10_000, -1: 1000, 0: 100}

POWER_STEP_W = 10  # one inverter is reported to charge at 500 W when asked for anything finer
FROM_THE_GRID_W = 50.0
LONGEST_RENEWAL_S = 20.0
GRID_CHARGING_RETRY_S = 6 * HOUR_S
READ_BACKS = 4
READ_BACK_PAUSE_S = 0.25


def obstacle(block: Block, revert_s: int) -> str | None:
    """Why the device cannot be controlled, as far as reading can tell."""
    if not block.words:
        return "the device shows no storage control (model 124)"
    if not block.uint16(RATED_W, RATED_W_SF):
        return "the device shows no battery (WChaMax in model 124)"
    rates = block.signed(OUT_RATE), block.signed(IN_RATE)
    if block.unsigned(MODE) is None or None in rates or block.signed(RATE_SF) not in FULL_RATE_BY_SF:
        return "the device does not implement the charge and discharge rates of model 124"
    if revert_s and block.unsigned(SETTING_OFFSETS[REVERT]) is None:
        return "no revert timer, so a crash would leave the battery forced; bridge.revert_s = 0 accepts that"
    return None


def out_rate(battery_w: float, block: Block) -> int:
    """Rounded towards zero, so that no limit of the controller's is passed."""
    rated_w, full = block.uint16(RATED_W, RATED_W_SF) or math.inf, FULL_RATE_BY_SF[block.signed(RATE_SF)]
    size_w = min(abs(battery_w) // POWER_STEP_W * POWER_STEP_W, rated_w)
    size = math.floor(size_w * full / rated_w + 1e-6)
    return size if battery_w > 0 else -size


class StorageDriver(Driver):
    """It outlives connections. `device` is the one found on the present connection."""

    releases_at_start = True  # the chain of models has proven what the device is

    def __init__(self, registers: Registers, revert_s: int, clock: Callable[[], float]) -> None:
        super().__init__()
        self._registers, self._revert_s, self._clock = registers, revert_s, clock
        self.device: SunSpecDevice | None = None
        self._try_grid_charging_at_s = -math.inf
        self._capabilities = Capabilities(
            frozenset({Action.WINDOW, Action.POWER}),
            timer_s=revert_s or None,
            renew_s=min((revert_s or math.inf) / RENEWALS_PER_REVERT, LONGEST_RENEWAL_S),
            step_w=POWER_STEP_W,
        )

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    @property
    def identity(self) -> str:
        return str(self._found().identity)

    async def read_settings(self) -> Settings:
        block = await self._read()
        found = {name: block.unsigned(offset) for name, offset in SETTING_OFFSETS.items()}
        return {name: value for name, value in found.items() if value is not None}

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        """The timer first and the mode last, so that neither old rates nor an endless command take effect."""
        block = self._found().storage_block
        if reason := obstacle(block, self._revert_s):
            raise DeviceError(reason)
        writes = [Write(REVERT, self._revert_s, flash=True)] if self._revert_s else []
        if GRID_CHARGING in owner:
            needs_grid = command.max_battery_w < 0 and command.grid_w > FROM_THE_GRID_W
            is_asked = needs_grid and self._clock() >= self._try_grid_charging_at_s
            writes.append(Write(GRID_CHARGING, 1 if is_asked else owner[GRID_CHARGING], flash=True))
        rates = [out_rate(command.max_battery_w, block), -out_rate(command.min_battery_w, block)]
        # Reports differ on which write restarts the timer, so each command makes both.
        return [*writes, Write(RATES, rates), Write(CONTROL_MODE, BOTH_LIMITS)]

    def release_writes(self, owner: Settings) -> list[Write]:
        """The mode first, since that is what ends the command, and last the timer, which may be off."""
        block = self._found().storage_block
        writes = [] if block.unsigned(MODE) is None else [Write(CONTROL_MODE, OWN_CONTROL)]
        if obstacle(block, revert_s=0) is None:
            writes.append(Write(RATES, [FULL_RATE_BY_SF[block.signed(RATE_SF)]] * 2))
        return writes + [
            Write(name, owner[name], flash=True) for name in (GRID_CHARGING, REVERT) if name in owner
        ]

    async def holds(self, write: Write) -> bool:
        return _shows(self._found().storage_block, write)

    async def write(self, writes: Sequence[Write]) -> None:
        """It starts from a fresh read, which also proves that the model is still at its address."""
        block = await self._read()
        is_renewal = Write(CONTROL_MODE, BOTH_LIMITS) in writes
        for write in writes:
            try:
                if is_renewal or not _shows(block, write):
                    await self._write(write)
            except Refusal as reason:
                if not (is_renewal and write.key == GRID_CHARGING and write.value):
                    self._try_grid_charging_at_s = -math.inf  # it takes nothing, so that one proved nothing
                    raise
                self._try_grid_charging_at_s = self._clock() + GRID_CHARGING_RETRY_S
                log.warning("the battery will charge from PV only: %s", reason)

    def _found(self) -> SunSpecDevice:
        if self.device is None:
            raise DeviceError("no connection")
        return self.device

    async def _read(self) -> Block:
        device = self._found()
        try:
            device.storage_block = await read_block(self._registers, device.storage)
        except ModbusFault as fault:
            raise DeviceError(str(fault)) from None
        return device.storage_block

    async def _write(self, write: Write) -> None:
        """The rates go in one request: between two, the window could be empty, which the device refuses."""
        model, hint = self._found().storage, "is control over Modbus allowed in its settings?"
        assert model is not None
        values = write.value if write.key == RATES else [write.value]
        try:
            await self._registers.write(model.unit_id, model.address + OFFSETS[write.key], values)
        except Refused as refusal:
            raise Refusal(f"the device refuses a write to {write.key} ({refusal}); {hint}") from None
        except ModbusFault as fault:
            raise DeviceError(str(fault)) from None
        for attempt in range(READ_BACKS):
            await asyncio.sleep(READ_BACK_PAUSE_S if attempt else 0)
            if _shows(await self._read(), write):
                return
        raise Refusal(f"the device ignores a write to {write.key}; {hint}")


def _shows(block: Block, write: Write) -> bool:
    if write.key == RATES:
        return _has_rates(block, *write.value)
    return bool(block.unsigned(OFFSETS[write.key]) == write.value)


def _has_rates(block: Block, out: int, into: int) -> bool:
    """To within a percent, for a device that keeps whole ones."""
    percent = FULL_RATE_BY_SF.get(block.signed(RATE_SF), 0) / 100
    found = zip((block.signed(OUT_RATE), block.signed(IN_RATE)), (out, into), strict=True)
    return all(rate is not None and abs(rate - wanted) < percent for rate, wanted in found)
