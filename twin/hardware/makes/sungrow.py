"""Sungrow SH: forced power, which only the external EMS mode ends by itself, and limits that last."""

import math
from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I16, I32, U16, U32, Make, Setting, Shown, Window, exactly
from twin.hardware.makes.server import ILLEGAL_ADDRESS, READ_INPUT, Refusal

SELF_CONSUMPTION, FORCED, EXTERNAL = 0, 2, 3
CHARGE, DISCHARGE, STOP = 0xAA, 0xBB, 0xCC
FIRST_HEARTBEAT_S = 20


class Sungrow(Make):
    is_low_word_first = True
    reading_functions = (READ_INPUT,)
    blocks = (range(2581, 2630), range(4949, 5242), range(5600, 5750), range(12999, 13080))
    setting_blocks = (range(13000, 13100), range(31200, 31250), range(33000, 33150))
    has_signed_battery_power = True  # older firmware has only its size

    def settings_map(self) -> dict[str, Setting]:
        return {
            "mode": Setting(13049, SELF_CONSUMPTION, (0, 2, 3, 4)),
            "direction": Setting(13050, STOP, (CHARGE, DISCHARGE, STOP)),
            "power": Setting(13051, 0, range(max(self.rated_charge_w, self.rated_discharge_w) + 1)),
            "heartbeat": Setting(13079, 0, range(1001), is_flash=False),
            "charge_limit": Setting(33046, math.ceil(self.rated_charge_w / 10), range(1, 0x10000)),
            "discharge_limit": Setting(33047, math.ceil(self.rated_discharge_w / 10), range(1, 0x10000)),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            4999: (U16, 0x0E03),  # SH10RT
            5016: (U32, gauges.pv_w),
            5213: (I32, gauges.battery_w),
            5634: (U16, gauges.max_charge_w / gauges.voltage_v),
            5635: (U16, gauges.max_discharge_w / gauges.voltage_v),
            12999: (U16, 0x0040 if gauges.grid_available else 0x1000),
            13000: (U16, (gauges.pv_w > 0) | (gauges.battery_w < 0) << 1 | (gauges.battery_w > 0) << 2),
            13009: (I32, -gauges.grid_w),
            13019: (U16, gauges.voltage_v * 10),
            13021: (U16, abs(gauges.battery_w)),
            13022: (U16, gauges.soc_pct * 10),
            13024: (I16, gauges.temp_c * 10),
        }

    def read(self, unit: int, function: int, address: int, count: int) -> Sequence[int]:
        if not self.has_signed_battery_power and address <= 5213 < address + count:
            raise Refusal(ILLEGAL_ADDRESS)
        return super().read(unit, function, address, count)

    def on_write(self, names: Sequence[str]) -> None:
        if "heartbeat" in names or "mode" in names:
            self.start_timer(self.settings["heartbeat"] if "heartbeat" in names else FIRST_HEARTBEAT_S)

    def on_timeout(self) -> None:
        self.reset("heartbeat", *(["mode"] if self.settings["mode"] == EXTERNAL else []))

    def window(self) -> Window:
        settings = self.settings
        # The least limit, 10 W, stops the battery.
        charge_w, discharge_w = (
            10 * n if n > 1 else 0 for n in (settings["charge_limit"], settings["discharge_limit"])
        )
        if settings["mode"] not in (FORCED, EXTERNAL):
            return Window(-charge_w, discharge_w)
        if settings["direction"] == CHARGE:
            return exactly(-min(settings["power"], charge_w))
        return exactly(min(settings["power"], discharge_w) if settings["direction"] == DISCHARGE else 0)
