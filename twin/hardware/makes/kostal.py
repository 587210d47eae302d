"""Kostal Plenticore: a battery power that only its watchdog can clear. Gaps in its map are refused."""

from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import F32, I16, U16, Make, Setting, Shown, Window, exactly
from twin.hardware.makes.server import WRITE_MANY

WATCHDOG_S = 60


class Kostal(Make):
    port = 1502
    default_unit = 71
    is_low_word_first = True
    writing_functions = (WRITE_MANY,)
    is_external = False

    def settings_map(self) -> dict[str, Setting]:
        return {"power": Setting(1034, 0, range(-30_000, 30_001), F32, is_flash=False)}

    def readings(self, gauges: Gauges) -> Shown:
        return {
            252: (F32, gauges.grid_w),
            514: (U16, gauges.soc_pct),
            582: (I16, gauges.battery_w),
            1066: (F32, gauges.pv_w),
        }

    def on_write(self, names: Sequence[str]) -> None:
        self.is_external = True
        self.start_timer(WATCHDOG_S)

    def on_timeout(self) -> None:
        self.reset("power")

    def reset(self, *names: str) -> None:
        super().reset(*names)
        self.is_external = False

    def window(self) -> Window:
        return exactly(self.settings["power"]) if self.is_external else Window()
