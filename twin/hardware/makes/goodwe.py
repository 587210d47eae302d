"""GoodWe ET: an EMS mode and its power, both stored, with no timer. Its Wi-Fi dongle loses replies."""

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I16, I32, ON_OFF, U16, U32, Make, Setting, Shown, Window, exactly, text

AUTO, CHARGE_PV, STANDBY, CHARGE_BATTERY, DISCHARGE_BATTERY = 1, 2, 8, 11, 12


class GoodWe(Make):
    default_unit = 247
    blocks = (range(35000, 35300), range(36000, 36058), range(37000, 37024))
    loses_every = 97

    def settings_map(self) -> dict[str, Setting]:
        return {
            "export_limit_on": Setting(47509, 0, ON_OFF),
            "export_limit": Setting(47510, 10_000, range(30_001)),
            "mode": Setting(47511, AUTO, range(1, 13)),
            "power": Setting(47512, 0, range(max(10_000, self.rated_charge_w, self.rated_discharge_w) + 1)),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            35001: (U16, 10_000),
            **text(35003, "9010KETU000W0000"),
            **text(35011, "GW10K-ET"),
            35105: (U32, gauges.pv_w * 0.75),
            35109: (U32, gauges.pv_w * 0.25),
            35113: (U32, 0xFFFF_FFFF),  # this model has two strings
            35117: (U32, 0xFFFF_FFFF),
            35180: (U16, gauges.voltage_v * 10),
            35182: (I32, gauges.battery_w),
            35184: (U16, 2 if gauges.battery_w > 0 else 3 if gauges.battery_w < 0 else 1),
            35187: (U16, 1 if gauges.grid_available else 2),
            36025: (I32, -gauges.grid_w),
            37003: (I16, gauges.temp_c * 10),
            37004: (U16, gauges.max_charge_w / gauges.voltage_v),
            37005: (U16, gauges.max_discharge_w / gauges.voltage_v),
            37007: (U16, gauges.soc_pct),
        }

    def window(self) -> Window:
        mode, power_w = self.settings["mode"], self.settings["power"]
        if mode == CHARGE_PV:
            return self.pv_first(power_w)
        forced_w: dict[float, float] = {STANDBY: 0, CHARGE_BATTERY: -power_w, DISCHARGE_BATTERY: power_w}
        return exactly(forced_w[mode]) if mode in forced_w else Window()

    def export_limit_w(self) -> float | None:
        return self.settings["export_limit"] if self.settings["export_limit_on"] else None
