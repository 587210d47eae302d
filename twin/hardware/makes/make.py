"""What all makes have in common: registers, settings that wear flash, and a timer."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from typing import ClassVar, NamedTuple

from twin.hardware.gauges import Gauges
from twin.hardware.makes.server import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    NO_SUCH_UNIT,
    READ_HOLDING,
    WRITE_MANY,
    WRITE_ONE,
    Refusal,
)
from twin.hardware.site import Site
from twin.plant.device import own_range_w

U16, I16, U32, I32, F32 = "H", "h", "I", "i", "f"  # as `struct` names them
ON_OFF = range(2)

Shown = Mapping[int, tuple[str, float]]  # the type and the value at each address


class Setting(NamedTuple):
    address: int
    factory: float
    allowed: Container[int]
    type: str = U16
    is_flash: bool = True
    is_readable: bool = True


class Window(NamedTuple):
    """The battery follows the meter inside it. Power is positive when discharging."""

    low_w: float = -math.inf
    high_w: float = math.inf


def exactly(battery_w: float) -> Window:
    return Window(battery_w, battery_w)


class Make:
    """A subclass gives its map, and says what its settings make the battery do."""

    port: ClassVar[int] = 502
    default_unit: ClassVar[int] = 1
    is_low_word_first: ClassVar[bool] = False
    reading_functions: ClassVar[tuple[int, ...]] = (READ_HOLDING,)
    writing_functions: ClassVar[tuple[int, ...]] = (WRITE_ONE, WRITE_MANY)
    # Blocks that answer, with 0 where the twin has nothing to show. Outside them only what is shown answers.
    blocks: ClassVar[tuple[range, ...]] = ()
    setting_blocks: ClassVar[tuple[range, ...]] = ()  # the same, where settings are in a table of their own
    max_clients = 8
    loses_every = 0  # the reply to one request in so many is lost

    def __init__(self, site: Site, clock: Callable[[], float]) -> None:
        self.site, self._clock = site, clock
        self.unit = self.default_unit
        self.rated_charge_w = round(site.plant.limits.max_charge_w)
        self.rated_discharge_w = round(site.plant.limits.max_discharge_w)
        self.map = self.settings_map()
        self.settings = {name: setting.factory for name, setting in self.map.items()}
        self.writes = Counter[str]()
        self.flash_writes = self.requests = 0  # both count requests
        self._ends_s = math.inf

    def settings_map(self) -> dict[str, Setting]:
        return {}

    def readings(self, gauges: Gauges) -> Shown:
        raise NotImplementedError

    def window(self) -> Window:
        return Window()

    def pv_first(self, from_grid_w: float) -> Window:
        """Charging from all PV, ahead of the house, and from the grid besides, until the battery is full."""
        site = self.site
        room_w, _ = own_range_w(site.reading.soc_pct, site.now.step_s, site.plant.limits)
        return exactly(max(-site.now.pv_w - from_grid_w, room_w, -self.rated_charge_w))

    def export_limit_w(self) -> float | None:
        return None

    def on_write(self, names: Sequence[str]) -> None:
        """After these settings were written in one request. It may start the timer."""

    def on_timeout(self) -> None:
        """Ends the command that the timer guards."""

    def start_timer(self, seconds: float) -> None:
        self._ends_s = self._clock() + seconds

    @property
    def timer_left_s(self) -> float:
        return self._ends_s - self._clock()

    def run_timer(self) -> None:
        if self.timer_left_s <= 0:
            self._ends_s = math.inf
            self.on_timeout()

    def reset(self, *names: str) -> None:
        self.settings |= {name: self.map[name].factory for name in names}

    def loses_reply(self) -> bool:
        self.requests += 1
        return self.loses_every > 0 and self.requests % self.loses_every == 0

    def read(self, unit: int, function: int, address: int, count: int) -> Sequence[int]:
        self._check(unit, function in (READ_HOLDING, *self.reading_functions))
        shown = dict(self.readings(self.site.gauges)) if function in self.reading_functions else {}
        if function == READ_HOLDING:
            readable = {name: setting for name, setting in self.map.items() if setting.is_readable}
            shown |= {each.address: (each.type, self.settings[name]) for name, each in readable.items()}
        asked = range(address, address + count)
        words = {
            at + offset: word
            for at, (kind, value) in shown.items()
            if address - 2 < at < asked.stop
            for offset, word in enumerate(self._words(kind, value))
        }
        blocks = self.blocks if function in self.reading_functions else self.setting_blocks
        if not all(at in words or any(at in block for block in blocks) for at in asked):
            raise Refusal(ILLEGAL_ADDRESS)
        return [words.get(at, 0) for at in asked]

    def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None:
        """All or nothing. Half of a 32-bit setting is refused."""
        self._check(unit, function in self.writing_functions)
        at_address = {setting.address: name for name, setting in self.map.items()}
        changes, left = {}, list(words)
        while left:
            name = at_address.get(address + len(words) - len(left))
            if name is None or len(left) < (size := struct.calcsize(self.map[name].type) // 2):
                raise Refusal(ILLEGAL_ADDRESS)
            changes[name], left = self._value(self.map[name].type, left[:size]), left[size:]
            if not math.isfinite(changes[name]) or round(changes[name]) not in self.map[name].allowed:
                raise Refusal(ILLEGAL_VALUE)
        self.check_write(list(changes))
        if self.site.drops_command():
            return
        self.settings |= changes
        self.writes.update(changes.keys())
        self.flash_writes += any(self.map[name].is_flash for name in changes)
        self.on_write(list(changes))

    def check_write(self, names: Sequence[str]) -> None:
        """Raises `Refusal` where the make does not take these settings together, or now."""

    def _check(self, unit: int, has_function: bool) -> None:
        self.run_timer()
        if unit != self.unit:
            raise Refusal(NO_SUCH_UNIT)
        if not has_function:
            raise Refusal(ILLEGAL_FUNCTION)

    def _words(self, kind: str, value: float) -> Sequence[int]:
        size = struct.calcsize(kind)
        packed = struct.pack(">f", value) if kind == F32 else (round(value) % 256**size).to_bytes(size)
        words = struct.unpack(f">{size // 2}H", packed)
        return words[::-1] if self.is_low_word_first else words

    def _value(self, kind: str, words: Sequence[int]) -> float:
        packed = struct.pack(f">{len(words)}H", *(words[::-1] if self.is_low_word_first else words))
        value: float = struct.unpack(f">{kind}", packed)[0]
        return value


def text(address: int, characters: str) -> Shown:
    raw = characters.encode() + b"\0"
    return {address + at // 2: (U16, int.from_bytes(raw[at : at + 2])) for at in range(0, len(raw) - 1, 2)}
