"""SMA Smart Energy: a window that cannot be read and lapses after five minutes. Gaps are refused."""

from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I32, U32, Make, Setting, Shown, Window
from twin.hardware.makes.server import READ_HOLDING, READ_INPUT, WRITE_MANY

CHARGING, DISCHARGING, DEFAULT = 2289, 2290, 2424
NO_VALUE = 0x8000_0000
WATCHDOG_S = 300


class Sma(Make):
    default_unit = 3
    reading_functions = (READ_HOLDING, READ_INPUT)
    writing_functions = (WRITE_MANY,)

    def settings_map(self) -> dict[str, Setting]:
        watts = range(100_001)
        settings = {
            "mode": Setting(40236, DEFAULT, (CHARGING, DISCHARGING, DEFAULT), U32),
            "least_charge": Setting(40793, 0, watts, U32),
            "most_charge": Setting(40795, self.rated_charge_w, watts, U32),
            "least_discharge": Setting(40797, 0, watts, U32),
            "most_discharge": Setting(40799, self.rated_discharge_w, watts, U32),
            "grid_target": Setting(40801, 0, range(-100_000, 100_001), I32),
        }
        return {name: each._replace(is_flash=False, is_readable=False) for name, each in settings.items()}

    def readings(self, gauges: Gauges) -> Shown:
        return {
            30773: (I32, gauges.pv_w * 0.75 or NO_VALUE),  # a string has no value at night
            30845: (U32, gauges.soc_pct),
            30849: (I32, gauges.temp_c * 10),
            30865: (I32, max(gauges.grid_w, 0)),
            30867: (I32, max(-gauges.grid_w, 0)),
            30961: (I32, gauges.pv_w * 0.25 or NO_VALUE),
            31393: (U32, max(-gauges.battery_w, 0)),
            31395: (U32, max(gauges.battery_w, 0)),
        }

    def on_write(self, names: Sequence[str]) -> None:
        self.start_timer(WATCHDOG_S)

    def on_timeout(self) -> None:
        self.reset(*self.map)

    def window(self) -> Window:
        settings = self.settings
        if settings["mode"] == CHARGING:
            return Window(-settings["most_charge"], -min(settings["least_charge"], settings["most_charge"]))
        if settings["mode"] == DISCHARGING:
            return Window(
                min(settings["least_discharge"], settings["most_discharge"]), settings["most_discharge"]
            )
        return Window(-settings["most_charge"], settings["most_discharge"])
