"""Marstek Venus: forced power while control is taken, which also changes its work mode. It shows no grid."""

from collections.abc import Sequence

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import F32, I16, I32, U16, Make, Setting, Shown, Window, exactly
from twin.hardware.makes.server import ILLEGAL_ADDRESS, READ_INPUT, WRITE_ONE, Refusal

TAKEN, GIVEN_UP = 0x55AA, 0x55BB
STOP, CHARGE, DISCHARGE = range(3)
MANUAL, SELF_CONSUMPTION = 0, 1
METER_UNIT, METER_ADDRESS = 2, 52


class Marstek(Make):
    """A meter stands in on the same line: import is a float in input register 52 of unit 2."""

    writing_functions = (WRITE_ONE,)
    max_clients = 1

    def settings_map(self) -> dict[str, Setting]:
        return {
            "control": Setting(42000, GIVEN_UP, (TAKEN, GIVEN_UP), is_flash=False),
            "force": Setting(42010, STOP, range(3)),
            "charge_power": Setting(42020, 0, range(2501)),
            "discharge_power": Setting(42021, 0, range(2501)),
            "work_mode": Setting(43000, SELF_CONSUMPTION, range(3)),
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {32104: (U16, gauges.soc_pct), 32202: (I32, gauges.battery_w)}

    def read(self, unit: int, function: int, address: int, count: int) -> Sequence[int]:
        if (unit, function, address, count) == (METER_UNIT, READ_INPUT, METER_ADDRESS, 2):
            return self._words(F32, self.site.gauges.grid_w)
        return super().read(unit, function, address, count)

    def check_write(self, names: Sequence[str]) -> None:
        if "control" not in names and self.settings["control"] != TAKEN:
            raise Refusal(ILLEGAL_ADDRESS)

    def on_write(self, names: Sequence[str]) -> None:
        if "control" in names and self.settings["control"] == TAKEN:
            self.settings["work_mode"] = SELF_CONSUMPTION

    def window(self) -> Window:
        settings = self.settings
        if settings["control"] != TAKEN:
            return exactly(0) if settings["work_mode"] == MANUAL else Window()
        forced_w: dict[float, float] = {
            CHARGE: -settings["charge_power"],
            DISCHARGE: settings["discharge_power"],
        }
        return exactly(forced_w.get(settings["force"], 0))


class MarstekV3(Marstek):
    """It drops control by itself after a while. Until then only a write of the work mode ends control."""

    is_controlled = False

    def readings(self, gauges: Gauges) -> Shown:
        return {30006: (I16, gauges.battery_w), 34002: (U16, gauges.soc_pct * 10)}

    def on_write(self, names: Sequence[str]) -> None:
        super().on_write(names)
        if "work_mode" in names:
            self.is_controlled = False
        elif "control" in names and self.settings["control"] == TAKEN:
            self.is_controlled = True
            self.start_timer(100)
        self.settings["control"] = TAKEN if self.is_controlled else GIVEN_UP

    def on_timeout(self) -> None:
        self.reset("control")

    def reset(self, *names: str) -> None:
        super().reset(*names)
        self.is_controlled = False
