"""The twin as a SunSpec hybrid inverter with a meter, quirks included."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass

from controller.config.bridge import MeterSign
from controller.control.snapshot import Setpoint
from controller.errors import UserError
from twin.hardware.face import Face, serve_face
from twin.hardware.makes.server import ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT, Refusal
from twin.hardware.site import Site
from twin.hardware.sunspec_map import (
    BASE,
    FULL_RATE,
    Setting,
    inverter_registers,
    meter_registers,
    storage_address,
)
from twin.hardware.sunspec_server import modbus_server

METER_UNIT_ID = 200
LIMITS_CHARGE, LIMITS_DISCHARGE = 1, 2
RATES = (Setting.OUT_RATE, Setting.IN_RATE)
ALLOWED = {
    Setting.MODE: range(4),
    Setting.OUT_RATE: range(-FULL_RATE, FULL_RATE + 1),
    Setting.IN_RATE: range(-FULL_RATE, FULL_RATE + 1),
    Setting.REVERT_S: range(28_801),
    Setting.GRID_CHARGING: range(2),
}


@dataclass(slots=True)
class Quirks:
    """Ways in which real devices differ. They may be changed while it runs."""

    floats: bool = False
    meter_maker: str = "Fronius"
    meter_sign: MeterSign = "import"
    has_meter: bool = True
    has_revert_timer: bool = True
    reads_restart_timer: bool = True  # so a client that only polls keeps a dead command alive
    takes_writes: bool = True  # otherwise they are acknowledged and dropped


class SunSpecFace(Face):
    """Its revert timer runs on the site's time, unless it is given a clock."""

    def __init__(
        self, site: Site, quirks: Quirks | None = None, clock: Callable[[], float] | None = None
    ) -> None:
        if site.config.bridge is None:
            raise UserError(
                'the SunSpec twin needs a [bridge] section, such as host = "127.0.0.1", port = 5020'
            )
        self._site, self._bridge = site, site.config.bridge
        self._clock = clock or (lambda: site.now.time_s)
        self._rated_w = max(site.plant.limits.max_charge_w, site.plant.limits.max_discharge_w)
        self._timer_started_s = -math.inf
        self.quirks = quirks or Quirks(meter_sign=self._bridge.meter_sign or "import")
        self.is_silent = False
        self.settings = dict.fromkeys(Setting, 0) | dict.fromkeys(RATES, FULL_RATE)
        self.writes = Counter[Setting]()

    def listening(self) -> AbstractAsyncContextManager[None]:
        return modbus_server(self, self._bridge.port)

    @property
    def is_forced(self) -> bool:
        return self.settings[Setting.MODE] != 0

    def steer(self) -> None:
        """The rates are a window around the inverter's own control. It stays in force in a power cut."""
        self._run_timer()
        site, settings, now = self._site, self.settings, self._site.now
        if not (mode := settings[Setting.MODE]):
            site.obey(Setpoint(now.time_s, None, now.step_s))
            return
        out_w, in_w = (settings[rate] * self._rated_w / FULL_RATE for rate in RATES)
        low_w = -in_w if mode & LIMITS_CHARGE else -math.inf
        high_w = out_w if mode & LIMITS_DISCHARGE else math.inf
        if not settings[Setting.GRID_CHARGING]:
            surplus_w = max(now.pv_w + now.wind_w - now.load_w, 0.0)  # the inverter knows what it throttles
            low_w, high_w = max(low_w, -surplus_w), max(high_w, -surplus_w)
        site.self_consume(low_w, high_w)

    def forget_command(self) -> None:
        self.settings[Setting.MODE] = 0

    def inner_state(self) -> Mapping[str, float]:
        return {setting.name.lower(): value for setting, value in self.settings.items()}

    def read(self, unit_id: int, address: int, count: int) -> Sequence[int]:
        self._run_timer()
        words = self._registers(unit_id)
        if self.quirks.reads_restart_timer:
            self._timer_started_s = self._clock()
        if not BASE <= address <= BASE + len(words) - count:
            raise Refusal(ILLEGAL_ADDRESS)
        return words[address - BASE : address - BASE + count]

    def write(self, unit_id: int, address: int, values: Sequence[int]) -> None:
        """What is read-only is dropped without a word."""
        self._run_timer()
        if not BASE <= address <= BASE + len(self._registers(unit_id)) - len(values):
            raise Refusal(ILLEGAL_ADDRESS)
        if unit_id != self._bridge.unit_id or not self.quirks.takes_writes or self._site.drops_command():
            return
        by_offset = dict(enumerate(values, address - storage_address(self.quirks.floats)))
        changes = {
            setting: word - 0x10000 if setting in RATES and word & 0x8000 else word
            for setting in self._implemented()
            if (word := by_offset.get(setting)) is not None
        }
        after = self.settings | changes
        is_empty = (
            after[Setting.MODE] == LIMITS_CHARGE | LIMITS_DISCHARGE and sum(after[r] for r in RATES) < 0
        )
        if is_empty or any(value not in ALLOWED[setting] for setting, value in changes.items()):
            raise Refusal(ILLEGAL_VALUE)
        self.settings.update(changes)
        self.writes.update(changes.keys())
        if changes:
            self._timer_started_s = self._clock()

    def _implemented(self) -> list[Setting]:
        return [s for s in Setting if s is not Setting.REVERT_S or self.quirks.has_revert_timer]

    def _run_timer(self) -> None:
        if 0 < self.settings[Setting.REVERT_S] <= self._clock() - self._timer_started_s:
            self.settings[Setting.MODE] = 0

    def _registers(self, unit_id: int) -> list[int]:
        gauges, quirks = self._site.gauges, self.quirks
        if unit_id == self._bridge.unit_id:
            shown = {setting: self.settings[setting] for setting in self._implemented()}
            return inverter_registers(gauges, shown, self._rated_w, unit_id, quirks.floats)
        if unit_id == (self._bridge.meter_unit_id or METER_UNIT_ID) and quirks.has_meter:
            sign = 1 if quirks.meter_sign == "import" else -1
            flows_w = [sign * flow_w for flow_w in (gauges.grid_w, *gauges.phases_w)]
            return meter_registers(flows_w, gauges.grid_available, quirks.meter_maker, unit_id, quirks.floats)
        raise Refusal(NO_SUCH_UNIT)


def open_face(site: Site) -> Face:
    return SunSpecFace(site, clock=time.monotonic)


async def serve_sunspec(site: Site, speed: float, stop: asyncio.Event) -> None:
    await serve_face(open_face(site), site, speed, stop)
