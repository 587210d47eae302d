"""Fox ESS H3: remote control of the inverter's AC power with a timeout, and current limits that last."""

from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I16, I32, ON_OFF, U16, Make, Setting, Shown, Window, exactly, text
from twin.hardware.makes.server import ILLEGAL_VALUE, Refusal

BATTERY_V = 400


class FoxH3(Make):
    default_unit = 247
    blocks = (range(30000, 30020), range(31000, 31052), range(32000, 32024))

    def settings_map(self) -> dict[str, Setting]:
        return {
            "work_mode": Setting(41000, 0, range(3)),
            "charge_current": Setting(41007, 260, range(501)),
            "discharge_current": Setting(41008, 260, range(501)),
            "remote": Setting(44000, 0, ON_OFF, is_flash=False),
            "timeout": Setting(44001, 0, range(3601), is_flash=False),
            "ac_power": Setting(44002, 0, range(-30_000, 30_001), I32, is_flash=False),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            **text(30000, "H3-10.0-E"),
            31002: (I16, gauges.pv_w * 0.75),
            31005: (I16, gauges.pv_w * 0.25),
            **{31026 + phase: (I16, -power_w) for phase, power_w in enumerate(gauges.phases_w)},
            31034: (U16, BATTERY_V * 10),
            31036: (I16, gauges.battery_w),
            31037: (I16, gauges.temp_c * 10),
            31038: (U16, gauges.soc_pct),
        }

    def check_write(self, names: Sequence[str]) -> None:
        if len(names) > 1:
            raise Refusal(ILLEGAL_VALUE)

    def on_write(self, names: Sequence[str]) -> None:
        if {"remote", "ac_power"} & set(names):
            self.start_timer(self.settings["timeout"])

    def on_timeout(self) -> None:
        self.reset("remote", "ac_power")

    def window(self) -> Window:
        low_w = -self.settings["charge_current"] / 10 * BATTERY_V
        high_w = self.settings["discharge_current"] / 10 * BATTERY_V
        if self.settings["remote"]:
            return exactly(min(max(self.settings["ac_power"] - self.site.now.pv_w, low_w), high_w))
        return Window(low_w, high_w)
