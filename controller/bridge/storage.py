"""Battery control by model 124, whose two rates bound a window: -InWRte <= power <= OutWRte.

A window with no width is a setpoint. Mode and rates are taken to be in RAM, and the two settings in flash.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from controller.bridge.modbus import Refused, Registers
from controller.bridge.models import Block, Model, read_block
from controller.bridge.records import Records, SettingName
from controller.config.bridge import RENEWALS_PER_REVERT
from controller.units import HOUR_S

log = logging.getLogger(__name__)

RATED_W, RATED_W_SF, MODE, OUT_RATE, IN_RATE, RATE_SF = 2, 18, 5, 12, 13, 25
REVERT: SettingName = "InOutWRte_RvrtTms"
GRID_CHARGING: SettingName = "ChaGriSet"
SETTING_OFFSETS = {REVERT: 15, GRID_CHARGING: 17}
OWN_CONTROL, BOTH_LIMITS = 0, 3
FULL_RATE_BY_SF: dict[int | None, int] = {-2: 10_000, -1: 1000, 0: 100}

POWER_STEP_W = 10  # one inverter is reported to charge at 500 W when asked for anything finer
LONGEST_RENEWAL_S = 20.0
GRID_CHARGING_RETRY_S = 6 * HOUR_S
READ_BACKS = 4
READ_BACK_PAUSE_S = 0.25


class CannotControl(Exception):
    """The device answers, but the battery cannot be commanded. The message says why."""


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


class StorageControl:
    """Each operation starts from a fresh read, which also proves that the model is still at its address."""

    def __init__(
        self,
        registers: Registers,
        model: Model,
        device: str,
        records: Records,
        revert_s: int,
        clock: Callable[[], float],
    ) -> None:
        self._registers, self._model, self._clock = registers, model, clock
        self._records, self._revert_s = records, revert_s
        self._originals = records.originals.setdefault(device, {})
        self._renew_every_s = min((revert_s or math.inf) / RENEWALS_PER_REVERT, LONGEST_RENEWAL_S)
        self._rate: int | None = None
        self._written_s = -math.inf
        self._try_grid_charging_at_s = -math.inf

    @property
    def has_changed_settings(self) -> bool:
        return bool(self._originals)

    async def command(self, battery_w: float) -> None:
        """The timer first and the mode last, so that neither old rates nor an endless command take effect."""
        block = await self._read()
        if reason := obstacle(block, self._revert_s):
            raise CannotControl(reason)
        rate = out_rate(battery_w, block)
        if self._revert_s:
            await self._change(block, REVERT, self._revert_s)
        if rate < 0:
            await self._allow_grid_charging(block)
        is_due = self._clock() - self._written_s >= self._renew_every_s
        is_on = block.unsigned(MODE) == BOTH_LIMITS
        if is_due or not is_on or rate != self._rate or not _has_rates(block, rate, -rate):
            await self._write_rates(rate, -rate)
            self._rate = rate
        if is_due or not is_on:  # reports differ on which write restarts the timer, so a renewal makes both
            self._written_s = self._clock()
            await self._write_word("StorCtl_Mod", MODE, BOTH_LIMITS)

    async def release(self) -> None:
        """The mode first, since that is what ends the command."""
        block, self._rate = await self._read(), None
        if block.unsigned(MODE):
            log.info("handing the battery back to its own control")
            await self._write_word("StorCtl_Mod", MODE, OWN_CONTROL)
        if obstacle(block, revert_s=0) is None:
            full = FULL_RATE_BY_SF[block.signed(RATE_SF)]
            if not _has_rates(block, full, full):
                await self._write_rates(full, full)

    async def restore_settings(self) -> None:
        """Only after `release`: the owner's timer may be off."""
        block = await self._read()
        for name in (GRID_CHARGING, REVERT):
            if (original := self._originals.get(name)) is None:
                continue
            if block.unsigned(SETTING_OFFSETS[name]) != original:
                if not self._records.budget.spend(time.time()):
                    raise CannotControl(self._budget_is_spent())
                self._save()
                await self._write_word(name, SETTING_OFFSETS[name], original)
            del self._originals[name]
            self._save()

    async def _allow_grid_charging(self, block: Block) -> None:
        is_due = self._clock() >= self._try_grid_charging_at_s
        if is_due and block.unsigned(SETTING_OFFSETS[GRID_CHARGING]) == 0:
            try:
                await self._change(block, GRID_CHARGING, 1)
            except CannotControl as reason:
                self._try_grid_charging_at_s = self._clock() + GRID_CHARGING_RETRY_S
                log.warning("the battery will charge from PV only: %s", reason)

    async def _change(self, block: Block, name: SettingName, value: int) -> None:
        found, budget = block.unsigned(SETTING_OFFSETS[name]), self._records.budget
        if found is None or found == value:
            return
        if budget.left(time.time()) <= len(SETTING_OFFSETS):  # enough stays to put everything back
            raise CannotControl(self._budget_is_spent())
        before = budget.dump()
        budget.count(time.time())
        self._originals.setdefault(name, found)  # what is found after a crash is ours, not the owner's
        if not self._save():
            budget.restore(before)
            raise CannotControl(f"the owner's settings cannot be saved in {self._records.path}")
        await self._write_word(name, SETTING_OFFSETS[name], value)

    def _budget_is_spent(self) -> str:
        return f"device.flash_writes_per_day ({self._records.budget.per_day}) is used up"

    def _save(self) -> bool:
        try:
            self._records.save()
        except OSError as error:
            log.error("cannot save %s: %s", self._records.path, error.strerror)
            return False
        return True

    async def _read(self) -> Block:
        return await read_block(self._registers, self._model)

    async def _write_word(self, name: str, offset: int, value: int) -> None:
        await self._write(name, offset, [value], lambda block: block.unsigned(offset) == value)

    async def _write_rates(self, out: int, into: int) -> None:
        """In one request: between two, the window could be empty, which the device refuses."""
        await self._write("the rates", OUT_RATE, [out, into], lambda block: _has_rates(block, out, into))

    async def _write(self, name: str, offset: int, values: list[int], holds: Callable[[Block], bool]) -> None:
        hint = "is control over Modbus allowed in its settings?"
        try:
            await self._registers.write(self._model.unit_id, self._model.address + offset, values)
        except Refused as refusal:
            raise CannotControl(f"the device refuses a write to {name} ({refusal}); {hint}") from None
        for attempt in range(READ_BACKS):
            await asyncio.sleep(READ_BACK_PAUSE_S if attempt else 0)
            if holds(await self._read()):
                return
        raise CannotControl(f"the device ignores a write to {name}; {hint}")


def _has_rates(block: Block, out: int, into: int) -> bool:
    """To within a percent, for a device that keeps whole ones."""
    percent = FULL_RATE_BY_SF.get(block.signed(RATE_SF), 0) / 100
    found = zip((block.signed(OUT_RATE), block.signed(IN_RATE)), (out, into), strict=True)
    return all(rate is not None and abs(rate - wanted) < percent for rate, wanted in found)
