"""SunSpec's chain of models, and the encoding of their points. Offsets count from a model's ID register."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from controller.bridge.modbus import MOST_PER_READ, ModbusFault, NoAnswer, Refused, Registers

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
END_IDS = (0xFFFF, 0)  # some devices end the chain with zeros
MAX_MODELS = 100
MAX_REGISTERS = 4 * MOST_PER_READ
LARGEST_SF = 10

COMMON, STORAGE, DC_INPUTS, DER_AC, DER_STORAGE, DER_DC, BATTERY = 1, 124, 160, 701, 713, 714, 802
INTEGER_INVERTERS, FLOAT_INVERTERS = (101, 102, 103), (111, 112, 113)
INTEGER_METERS, FLOAT_METERS = (201, 202, 203, 204), (211, 212, 213, 214)
INVERTERS = (*INTEGER_INVERTERS, *FLOAT_INVERTERS, DER_AC)
METERS = (*INTEGER_METERS, *FLOAT_METERS)
# The models that are read to their end, with their scale factors. Of the rest one request is enough.
REPEATING = {DC_INPUTS: slice(2, 5), DER_DC: slice(15, 18)}


class NotSunSpec(ModbusFault):
    """The unit has no chain of models, or no longer the one that was found."""


class Model(NamedTuple):
    unit_id: int
    id: int
    address: int
    length: int


class Block(NamedTuple):
    """A model's registers. A point that is not implemented, or lies past the end, is None."""

    words: Sequence[int] = ()

    @property
    def id(self) -> int | None:
        return self.unsigned(0)

    def unsigned(self, offset: int) -> int | None:
        return self.words[offset] if offset < len(self.words) and self.words[offset] != 0xFFFF else None

    def signed(self, offset: int) -> int | None:
        if offset >= len(self.words) or (word := self.words[offset]) == 0x8000:
            return None
        return word - 0x10000 if word > 0x8000 else word

    def uint16(self, offset: int, sf_offset: int) -> float | None:
        return self.scaled(self.unsigned(offset), sf_offset)

    def int16(self, offset: int, sf_offset: int) -> float | None:
        return self.scaled(self.signed(offset), sf_offset)

    def uint32(self, offset: int, sf_offset: int) -> float | None:
        data = self._bytes(offset, 2)
        is_known = len(data) == 4 and data != b"\xff" * 4
        return self.scaled(int.from_bytes(data) if is_known else None, sf_offset)

    def float32(self, offset: int) -> float | None:
        data = self._bytes(offset, 2)
        value: float = struct.unpack(">f", data)[0] if len(data) == 4 else math.nan
        return value if math.isfinite(value) else None

    def text(self, offset: int, count: int) -> str:
        data = self._bytes(offset, count).partition(b"\0")[0]
        return "".join(letter for letter in data.decode(errors="replace") if letter.isprintable()).strip()

    def scaled(self, raw: int | None, sf_offset: int) -> float | None:
        exponent = self.signed(sf_offset)
        if raw is None or exponent is None or abs(exponent) > LARGEST_SF:
            return None
        return raw * 10.0**exponent if exponent >= 0 else raw / 10.0**-exponent

    def _bytes(self, offset: int, count: int) -> bytes:
        return b"".join(word.to_bytes(2) for word in self.words[offset : offset + count])


async def discover(registers: Registers, unit_id: int) -> list[Model]:
    address = await _base(registers, unit_id) + len(MARKER)
    chain: list[Model] = []
    while len(chain) < MAX_MODELS:
        try:
            number, length = await registers.read(unit_id, address, 2)
        except Refused as refusal:
            if refusal.is_about_the_address:  # some chains have no end marker
                break
            raise
        if number in END_IDS:
            break
        chain.append(Model(unit_id, number, address, length))
        address += 2 + length
    return chain


async def _base(registers: Registers, unit_id: int) -> int:
    silences: list[NoAnswer] = []
    for base in BASES:
        try:
            if await registers.read(unit_id, base, len(MARKER)) == MARKER:
                return base
        except NoAnswer as silence:  # how some devices treat an address that they do not have
            silences.append(silence)
        except Refused as refusal:
            if not refusal.is_about_the_address:
                raise
    if len(silences) == len(BASES):
        raise silences[0]
    raise NotSunSpec(f"unit {unit_id} has no SunSpec marker")


def first(chain: Sequence[Model], *ids: int) -> Model | None:
    return next((model for model in chain if model.id in ids), None)


async def read_block(registers: Registers, model: Model | None) -> Block:
    """Values and scale factors come from one request, or are checked to belong together."""
    if model is None:
        return Block()
    count = min(2 + model.length, MAX_REGISTERS if model.id in REPEATING else MOST_PER_READ)
    words: list[int] = []
    for start in range(0, count, MOST_PER_READ):
        words += await registers.read(model.unit_id, model.address + start, min(count - start, MOST_PER_READ))
    if words[:2] != [model.id, model.length]:
        raise NotSunSpec(f"model {model.id} has moved")
    if count > MOST_PER_READ:
        factors = REPEATING[model.id]
        if (await registers.read(model.unit_id, model.address, factors.stop))[factors] != words[factors]:
            return Block()
    return Block(words)
