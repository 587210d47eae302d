"""Solis hybrid: forced power for five minutes, and current limits that last. Battery power has no sign."""

from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I32, U16, U32, Make, Setting, Shown, Window, exactly
from twin.hardware.makes.server import READ_INPUT

OFF, CHARGE, DISCHARGE = range(3)
TIMEOUT_S = 300


class Solis(Make):
    reading_functions = (READ_INPUT,)
    blocks = (range(33000, 33290),)

    def settings_map(self) -> dict[str, Setting]:
        return {
            "charge_current": Setting(43117, 2000, range(0x10000)),
            "discharge_current": Setting(43118, 2000, range(0x10000)),
            "discharge_power": Setting(43129, 0, range(6001), is_flash=False),
            "force": Setting(43135, OFF, range(3), is_flash=False),
            "charge_power": Setting(43136, 0, range(6001), is_flash=False),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            33057: (U32, gauges.pv_w),
            33135: (U16, gauges.battery_w > 0),
            33139: (U16, gauges.soc_pct),
            33149: (I32, abs(gauges.battery_w)),
            33263: (I32, -gauges.grid_w),
        }

    def on_write(self, names: Sequence[str]) -> None:
        if "force" in names:
            self.start_timer(TIMEOUT_S)

    def on_timeout(self) -> None:
        self.reset("force", "charge_power", "discharge_power")

    def window(self) -> Window:
        settings, tenth_w = self.settings, self.site.gauges.voltage_v / 10
        charge_w, discharge_w = settings["charge_current"] * tenth_w, settings["discharge_current"] * tenth_w
        if settings["force"] == CHARGE:
            return exactly(-min(10 * settings["charge_power"], charge_w))
        if settings["force"] == DISCHARGE:
            return exactly(min(10 * settings["discharge_power"], discharge_w))
        return Window(-charge_w, discharge_w)
