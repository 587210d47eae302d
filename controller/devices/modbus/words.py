"""Numbers as the 16-bit words of Modbus registers."""

import struct
from collections.abc import Sequence
from typing import Literal

NumberType = Literal["u16", "i16", "u32", "i32", "f32"]
WordOrder = Literal["high_first", "low_first"]

FORMATS: dict[NumberType, str] = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "f32": ">f"}
BOUNDS: dict[NumberType, tuple[float, float]] = {
    "u16": (0, 0xFFFF),
    "i16": (-0x8000, 0x7FFF),
    "u32": (0, 0xFFFF_FFFF),
    "i32": (-0x8000_0000, 0x7FFF_FFFF),
    "f32": (-3.4e38, 3.4e38),
}
ADDRESSES = 0x10000


def width(kind: NumberType) -> int:
    """How many registers a number takes."""
    return struct.calcsize(FORMATS[kind]) // 2


def decode(words: Sequence[int], kind: NumberType, order: WordOrder) -> float:
    number: float = struct.unpack(FORMATS[kind], _bytes(words, order))[0]
    return number


def bit_pattern(words: Sequence[int], order: WordOrder) -> int:
    """The words as one unsigned number, which is how makers state their codes for "no value"."""
    return int.from_bytes(_bytes(words, order))


def encode(number: float, kind: NumberType, order: WordOrder) -> list[int]:
    packed = struct.pack(FORMATS[kind], number if kind == "f32" else int(number))
    words = list(struct.unpack(f">{width(kind)}H", packed))
    return words if order == "high_first" else words[::-1]


def _bytes(words: Sequence[int], order: WordOrder) -> bytes:
    return struct.pack(f">{len(words)}H", *(words if order == "high_first" else words[::-1]))
