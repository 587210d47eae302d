"""SolaX Hybrid: one block with the power and its timeout, which is taken only whole and cannot be read."""

import math
from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I16, I32, U16, U32, Make, Setting, Shown, Window, exactly
from twin.hardware.makes.server import ILLEGAL_VALUE, READ_INPUT, Refusal

PUSH_POWER = 4


class Solax(Make):
    is_low_word_first = True
    reading_functions = (READ_INPUT,)
    blocks = (range(0x130),)

    def settings_map(self) -> dict[str, Setting]:
        watts = range(-30_000, 30_001)
        settings = {
            "mode": Setting(0x7C, 0, range(8)),
            "set_type": Setting(0x7D, 1, (1, 2)),
            "active_power": Setting(0x7E, 0, watts, I32),
            "reactive_power": Setting(0x80, 0, watts, I32),
            "duration": Setting(0x82, 0, range(28_801)),
            "target_soc": Setting(0x83, 0, range(101)),
            "target_energy": Setting(0x84, 0, range(100_001), U32),
            "target_power": Setting(0x86, 0, watts, I32),
            "timeout": Setting(0x88, 0, range(28_801)),
            "push_power": Setting(0x89, 0, watts, I32),
        }
        return {name: each._replace(is_flash=False, is_readable=False) for name, each in settings.items()}

    def readings(self, gauges: Gauges) -> Shown:
        return {
            0x0A: (U16, gauges.pv_w * 0.75),
            0x0B: (U16, gauges.pv_w * 0.25),
            0x14: (I16, gauges.voltage_v * 10),
            0x16: (I16, -gauges.battery_w),
            0x18: (I16, gauges.temp_c),
            0x1A: (U16, not gauges.grid_available),
            0x1C: (U16, gauges.soc_pct),
            0x24: (U16, gauges.max_charge_w / gauges.voltage_v * 10),
            0x25: (U16, gauges.max_discharge_w / gauges.voltage_v * 10),
            0x46: (I32, -gauges.grid_w),
        }

    def check_write(self, names: Sequence[str]) -> None:
        if list(names) not in (["mode"], list(self.map)):
            raise Refusal(ILLEGAL_VALUE)

    def on_write(self, names: Sequence[str]) -> None:
        self.start_timer(self.settings["timeout"] or math.inf)

    def on_timeout(self) -> None:
        self.reset("mode")

    def window(self) -> Window:
        return exactly(self.settings["push_power"]) if self.settings["mode"] == PUSH_POWER else Window()
