"""Growatt: flows without a sign, and on the SPH a stored battery-first slot that is taken only whole."""

import math
from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import ON_OFF, U16, U32, Make, Setting, Shown, Window
from twin.hardware.makes.server import ILLEGAL_VALUE, READ_INPUT, Refusal

SLOT = ["start", "end", "slot_on"]


class GrowattSph(Make):
    reading_functions = (READ_INPUT,)
    blocks = (range(125), range(1000, 1125))

    def settings_map(self) -> dict[str, Setting]:
        times = range(0x1800)
        return {
            "ac_charging": Setting(1092, 0, ON_OFF),
            "start": Setting(1100, 0x0100, times),
            "end": Setting(1101, 0x0500, times),
            "slot_on": Setting(1102, 0, ON_OFF),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            1: (U32, gauges.pv_w * 10),
            1009: (U32, max(gauges.battery_w, 0) * 10),
            1011: (U32, max(-gauges.battery_w, 0) * 10),
            1014: (U16, gauges.soc_pct),
            1021: (U32, max(gauges.grid_w, 0) * 10),
            1029: (U32, max(-gauges.grid_w, 0) * 10),
        }

    def check_write(self, names: Sequence[str]) -> None:
        if set(names) & set(SLOT) and list(names) != SLOT:
            raise Refusal(ILLEGAL_VALUE)

    def window(self) -> Window:
        settings, (hour, minute) = self.settings, divmod(int(self.site.now.time_s // 60) % 1440, 60)
        if settings["slot_on"] and settings["start"] <= hour << 8 | minute <= settings["end"]:
            return self.pv_first(math.inf if settings["ac_charging"] else 0)
        return Window()


class GrowattTlXh(Make):
    reading_functions = (READ_INPUT,)
    blocks = (range(3000, 3250),)

    def readings(self, gauges: Gauges) -> Shown:
        return {
            3001: (U32, gauges.pv_w * 10),
            3041: (U32, max(gauges.grid_w, 0) * 10),
            3043: (U32, max(-gauges.grid_w, 0) * 10),
            3171: (U16, gauges.soc_pct),
            3178: (U32, max(gauges.battery_w, 0) * 10),
            3180: (U32, max(-gauges.battery_w, 0) * 10),
        }
