"""Huawei SUN2000: forced power for some minutes, and limits that last. Its dongle takes one client."""

import math
from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I16, I32, ON_OFF, U16, U32, Make, Setting, Shown, Window, exactly, text

STOP, CHARGE, DISCHARGE = range(3)
BY_TIME = 0
UNLIMITED, ZERO_EXPORT, LIMITED_IN_W = 0, 5, 6


class Huawei(Make):
    blocks = (range(30000, 30100), range(32000, 32120), range(37000, 37140), range(37700, 37830))
    max_clients = 1

    def settings_map(self) -> dict[str, Setting]:
        charge, discharge = range(self.rated_charge_w + 1), range(self.rated_discharge_w + 1)
        return {
            "charge_limit": Setting(47075, self.rated_charge_w, charge, U32),
            "discharge_limit": Setting(47077, self.rated_discharge_w, discharge, U32),
            "minutes": Setting(47083, 0, range(1441)),
            "grid_charging": Setting(47087, 0, ON_OFF),
            "force": Setting(47100, STOP, range(3)),
            "ends_by": Setting(47246, BY_TIME, ON_OFF),
            "charge_power": Setting(47247, 0, charge, U32),
            "discharge_power": Setting(47249, 0, discharge, U32),
            "export_mode": Setting(47415, UNLIMITED, (0, 1, 5, 6, 7)),
            "export_limit": Setting(47416, 0, range(-1000, 100_001), I32),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            **text(30000, "SUN2000-10KTL-M1"),
            32003: (U32, not gauges.grid_available),
            32064: (I32, gauges.pv_w),
            37022: (I16, gauges.temp_c * 10),
            37046: (U32, gauges.max_charge_w),
            37048: (U32, gauges.max_discharge_w),
            37100: (U16, 1),
            37113: (I32, -gauges.grid_w),
            37760: (U16, gauges.soc_pct * 10),
            37765: (I32, -gauges.battery_w),
        }

    def on_write(self, names: Sequence[str]) -> None:
        if "force" in names:
            self.start_timer(
                self.settings["minutes"] * 60 if self.settings["ends_by"] == BY_TIME else math.inf
            )

    def on_timeout(self) -> None:
        self.reset("force")

    def window(self) -> Window:
        settings = self.settings
        if settings["force"] == CHARGE:
            source_w = math.inf if settings["grid_charging"] else self.site.now.pv_w
            return exactly(-min(settings["charge_power"], settings["charge_limit"], source_w))
        if settings["force"] == DISCHARGE:
            return exactly(min(settings["discharge_power"], settings["discharge_limit"]))
        return Window(-settings["charge_limit"], settings["discharge_limit"])

    def export_limit_w(self) -> float | None:
        limits_w: dict[float, float] = {ZERO_EXPORT: 0, LIMITED_IN_W: self.settings["export_limit"]}
        return limits_w.get(self.settings["export_mode"])
