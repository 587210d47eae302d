"""Sigenergy SigenStor, firmware SPC113: a mode and limits, taken only under remote control, with no timer."""

from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I32, ON_OFF, U16, U32, Make, Setting, Shown, Window, exactly
from twin.hardware.makes.server import ILLEGAL_ADDRESS, READ_HOLDING, READ_INPUT, Refusal

FOLLOW_TARGET, STANDBY, SELF_CONSUMPTION = range(3)
CHARGING, DISCHARGING = (3, 4), (5, 6)
UNSET = 0xFFFF_FFFF


class Sigenergy(Make):
    default_unit = 247
    reading_functions = (READ_HOLDING, READ_INPUT)
    blocks = (range(30000, 30088),)

    def settings_map(self) -> dict[str, Setting]:
        return {
            "remote": Setting(40029, 0, ON_OFF),
            "mode": Setting(40031, FOLLOW_TARGET, range(7)),
            "charge_limit": Setting(40032, UNSET, range(UNSET + 1), U32),
            "discharge_limit": Setting(40034, UNSET, range(UNSET + 1), U32),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            30005: (I32, gauges.grid_w),
            30009: (U16, not gauges.grid_available),
            30014: (U16, gauges.soc_pct * 10),
            30035: (I32, gauges.pv_w),
            30037: (I32, -gauges.battery_w),
            30047: (U32, gauges.max_charge_w),
            30049: (U32, gauges.max_discharge_w),
            30068: (U32, self.rated_charge_w),
            30070: (U32, self.rated_discharge_w),
        }

    def check_write(self, names: Sequence[str]) -> None:
        if "remote" not in names and not self.settings["remote"]:
            raise Refusal(ILLEGAL_ADDRESS)

    def window(self) -> Window:
        mode = self.settings["mode"] if self.settings["remote"] else SELF_CONSUMPTION
        low_w = -min(self.settings["charge_limit"], self.rated_charge_w)
        high_w = min(self.settings["discharge_limit"], self.rated_discharge_w)
        if mode == SELF_CONSUMPTION:
            return Window(low_w, high_w)
        return exactly(low_w if mode in CHARGING else high_w if mode in DISCHARGING else 0)
