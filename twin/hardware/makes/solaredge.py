"""SolarEdge: modes and limits that count only under remote control. It takes one client."""

import math
from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import F32, I16, U16, U32, Make, Setting, Shown, Window, exactly, text

REMOTE_CONTROL = 4
OFF, CHARGE_FROM_GRID, EXPORT, SELF_CONSUMPTION = 0, 3, 4, 7
MODES = (0, 1, 2, 3, 4, 5, 7)


class SolarEdge(Make):
    port = 1502
    is_low_word_first = True
    blocks = (range(40000, 40297), range(0xE000, 0xE014), range(0xE100, 0xE14C), range(0xE16C, 0xE19A))
    max_clients = 1

    def settings_map(self) -> dict[str, Setting]:
        return {
            "control_mode": Setting(0xE004, 1, range(5)),
            "ac_charging": Setting(0xE005, 0, range(4)),
            "default_mode": Setting(0xE00A, OFF, MODES),
            "timeout": Setting(0xE00B, 3600, range(86_401), U32),
            "mode": Setting(0xE00D, SELF_CONSUMPTION, MODES),
            "charge_limit": Setting(0xE00E, self.rated_charge_w, range(1_000_001), F32),
            "discharge_limit": Setting(0xE010, self.rated_discharge_w, range(1_000_001), F32),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            **text(40000, "SunS"),
            **_model(40002, 1, 65),
            **text(40004, "SolarEdge"),
            **_model(40069, 103, 50),
            **_scaled(40100, 40101, gauges.pv_w + gauges.battery_w),  # its DC input includes the battery
            **_model(40121, 1, 65),
            **_model(40188, 203, 105),
            **_scaled(40206, 40210, -gauges.grid_w),
            **_model(40295, 0xFFFF, 0),
            0xE140: (U16, 15),
            0xE142: (F32, self.site.config.battery.capacity_kwh * 1000),
            0xE144: (F32, gauges.max_charge_w),
            0xE146: (F32, gauges.max_discharge_w),
            0xE16C: (F32, gauges.temp_c),
            0xE174: (F32, -gauges.battery_w),
            0xE184: (F32, gauges.soc_pct),
        }

    def on_write(self, names: Sequence[str]) -> None:
        if "mode" in names:
            self.start_timer(self.settings["timeout"])

    def on_timeout(self) -> None:
        self.settings["mode"] = self.settings["default_mode"]

    def window(self) -> Window:
        settings = self.settings
        if settings["control_mode"] != REMOTE_CONTROL:
            return Window()
        if settings["mode"] == CHARGE_FROM_GRID:
            source_w = math.inf if settings["ac_charging"] else self.site.now.pv_w
            return exactly(-min(settings["charge_limit"], source_w))
        if settings["mode"] == EXPORT:
            return exactly(settings["discharge_limit"])
        if settings["mode"] == OFF:
            return exactly(0)
        return Window(-settings["charge_limit"], settings["discharge_limit"])


def _model(address: int, number: int, length: int) -> Shown:
    return {address: (U16, number), address + 1: (U16, length)}


def _scaled(address: int, exponent_address: int, value: float) -> Shown:
    """The scale factor changes with the value, to keep as many digits as fit."""
    exponent = next(each for each in range(-2, 10) if abs(value) / 10.0**each < 32_767)
    return {address: (I16, value / 10.0**exponent), exponent_address: (I16, exponent)}
