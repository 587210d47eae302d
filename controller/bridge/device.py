"""An inverter and its meter, as found on one connection."""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple, Self

from controller.bridge import models
from controller.bridge.modbus import ModbusFault, Refused, Registers
from controller.bridge.models import Block, Model, discover, first, read_block
from controller.bridge.readings import Blocks, Readings, decode
from controller.config.bridge import Bridge, MeterSign

log = logging.getLogger(__name__)

USUAL_METER_UNITS = (200, 240)  # a Fronius GEN24's, and an older Datamanager's
SIGN_BY_MAKER: dict[str, MeterSign] = {"fronius": "import", "solaredge": "export", "wattnode": "export"}
SEEK_METER_EVERY_S = 30.0


class Identity(NamedTuple):
    maker: str
    product: str
    serial: str

    @classmethod
    def of(cls, common: Block) -> Self:
        return cls(common.text(2, 16), common.text(18, 16), common.text(50, 16))

    def __str__(self) -> str:
        return " ".join(filter(None, self)) or "a device without a name"


class MeterModel(NamedTuple):
    model: Model
    sign: MeterSign | None


class SunSpecDevice:
    def __init__(
        self,
        registers: Registers,
        settings: Bridge,
        chain: list[Model],
        identity: Identity,
        clock: Callable[[], float],
    ) -> None:
        self._registers, self._settings, self._clock = registers, settings, clock
        self.chain, self.identity = chain, identity
        self.storage = first(chain, models.STORAGE)
        self.storage_block = Block()  # as last polled
        self.meter: MeterModel | None = None
        self._seek_meter_at_s = -math.inf

    @classmethod
    async def find(cls, registers: Registers, settings: Bridge, clock: Callable[[], float]) -> Self:
        chain = await discover(registers, settings.unit_id)
        identity = Identity.of(await read_block(registers, first(chain, models.COMMON)))
        log.info("found %s with models %s", identity, ", ".join(str(model.id) for model in chain))
        return cls(registers, settings, chain, identity, clock)

    @property
    def meter_problem(self) -> str | None:
        if self.meter is None:
            return "no meter was found; set bridge.meter_unit_id"
        if self.meter.sign is None:  # the wrong one would drive the battery to full power
            return 'the sign of the meter is not known; set bridge.meter_sign to "import" or "export"'
        return None

    async def poll(self, bms_limits: set[int] | None = None) -> Readings:
        if self.meter is None and self._clock() >= self._seek_meter_at_s:
            self.meter = await self._seek_meter()
            self._seek_meter_at_s = self._clock() + SEEK_METER_EVERY_S
        blocks = Blocks(
            inverter=await self._read(*models.INVERTERS),
            storage=await self._read(models.STORAGE),
            der_storage=await self._read(models.DER_STORAGE),
            # Battery and meter come last and together, since the controller adds them.
            der_dc=await self._read(models.DER_DC),
            battery=await self._read(models.BATTERY),
            dc_inputs=await self._read(models.DC_INPUTS),
            meter=await self._read_meter(),
        )
        self.storage_block = blocks.storage
        return decode(blocks, self.meter is not None and self.meter.sign == "export", bms_limits)

    async def _read(self, *ids: int) -> Block:
        try:
            return await read_block(self._registers, first(self.chain, *ids))
        except Refused as refusal:
            log.warning("the device refuses to show model %s: %s", ids[0], refusal)
            return Block()

    async def _read_meter(self) -> Block:
        """A meter that fails must not cost the connection by which the battery is handed back."""
        try:
            return await read_block(self._registers, self.meter.model if self.meter else None)
        except ModbusFault as fault:
            log.warning("cannot read the meter: %s", fault)
            if isinstance(fault, models.NotSunSpec):
                self.meter, self._seek_meter_at_s = None, -math.inf
            return Block()

    async def _seek_meter(self) -> MeterModel | None:
        settings = self._settings
        unit_ids = (
            [settings.meter_unit_id] if settings.meter_unit_id else [settings.unit_id, *USUAL_METER_UNITS]
        )
        for unit_id in unit_ids:
            try:
                chain = (
                    self.chain if unit_id == settings.unit_id else await discover(self._registers, unit_id)
                )
                if model := first(chain, *models.METERS):
                    return await self._meter(chain, model)
            except ModbusFault as fault:
                log.debug("no meter at unit %d: %s", unit_id, fault)
        return None

    async def _meter(self, chain: list[Model], model: Model) -> MeterModel:
        common = first(chain[: chain.index(model)][::-1], models.COMMON)
        identity = Identity.of(await read_block(self._registers, common))
        known = (sign for maker, sign in SIGN_BY_MAKER.items() if maker in identity.maker.lower())
        sign = self._settings.meter_sign or next(known, None)
        log.info("meter: %s at unit %d; positive is %s", identity, model.unit_id, sign or "unknown")
        return MeterModel(model, sign)
