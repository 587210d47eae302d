"""Deye and Sunsynk: current limits and six time slots, all stored, with no timer. Only function 16 writes."""

from typing import ClassVar

from twin.hardware.gauges import Gauges
from twin.hardware.makes.make import I16, ON_OFF, U16, Make, Setting, Shown, Window
from twin.hardware.makes.server import WRITE_MANY

SLOTS = 6
SLOT_HOURS = 4


class DeyeThreePhase(Make):
    writing_functions = (WRITE_MANY,)
    blocks: ClassVar[tuple[range, ...]] = (range(100), range(210, 224), range(500, 710))
    # Charge and discharge current, the grid's current and switch, the schedule's switch, and its first slot.
    addresses: ClassVar[tuple[int, ...]] = (108, 109, 128, 130, 146, 166, 172)
    watts_per_count, counts_per_volt = 1, 100
    device_type = 5

    def settings_map(self) -> dict[str, Setting]:
        charge, discharge, grid_current, grid_switch, schedule, soc, source = self.addresses
        return {
            "charge_current": Setting(charge, 185, range(241)),
            "discharge_current": Setting(discharge, 185, range(241)),
            "grid_current": Setting(grid_current, 40, range(241)),
            "grid_charging": Setting(grid_switch, 0, ON_OFF),
            "schedule": Setting(schedule, 0xFF, range(0x100)),
            **{f"soc_{slot}": Setting(soc + slot, 5, range(101)) for slot in range(SLOTS)},
            **{f"source_{slot}": Setting(source + slot, 0, range(0x100)) for slot in range(SLOTS)},
        }

    def readings(self, gauges: Gauges) -> Shown:
        return {
            0: (U16, self.device_type),
            212: (U16, gauges.max_charge_w / self.voltage_v),
            213: (U16, gauges.max_discharge_w / self.voltage_v),
            552: (U16, 0b101 if gauges.grid_available else 0b001),
            586: (U16, gauges.temp_c * 10 + 1000),
            587: (U16, self.voltage_v * self.counts_per_volt),
            588: (U16, gauges.soc_pct),
            590: (I16, gauges.battery_w / self.watts_per_count),
            625: (I16, gauges.grid_w),
            672: (U16, gauges.pv_w * 0.75 / self.watts_per_count),
            673: (U16, gauges.pv_w * 0.25 / self.watts_per_count),
            690: (I16, -(round(gauges.grid_w) < 0)),  # the high word of 625
        }

    @property
    def voltage_v(self) -> float:
        return self.site.gauges.voltage_v

    def window(self) -> Window:
        settings, slot = self.settings, int(self.site.now.time_s // 3600 % 24 // SLOT_HOURS)
        charge_w, discharge_w = (
            settings[name] * self.voltage_v for name in ("charge_current", "discharge_current")
        )
        if not int(settings["schedule"]) & 1 or self.site.gauges.soc_pct > settings[f"soc_{slot}"]:
            return Window(-charge_w, discharge_w)
        is_below = round(self.site.gauges.soc_pct) < settings[f"soc_{slot}"]
        if is_below and settings["grid_charging"] and int(settings[f"source_{slot}"]) & 1:
            return Window(-charge_w, -min(charge_w, settings["grid_current"] * self.voltage_v))
        return Window(-charge_w, 0)


class DeyeHighVoltage(DeyeThreePhase):
    watts_per_count, counts_per_volt = 10, 10
    device_type = 6

    @property
    def voltage_v(self) -> float:
        return 4 * self.site.gauges.voltage_v


class DeyeOnePhase(DeyeThreePhase):
    blocks = (range(200), range(312, 320))
    addresses = (210, 211, 230, 232, 248, 268, 274)

    def readings(self, gauges: Gauges) -> Shown:
        return {
            0: (U16, 3),
            169: (I16, gauges.grid_w),
            182: (U16, gauges.temp_c * 10 + 1000),
            183: (U16, gauges.voltage_v * 100),
            184: (U16, gauges.soc_pct),
            186: (U16, gauges.pv_w * 0.75),
            187: (U16, gauges.pv_w * 0.25),
            190: (I16, gauges.battery_w),
            194: (U16, gauges.grid_available),
            314: (U16, gauges.max_charge_w / gauges.voltage_v),
            315: (U16, gauges.max_discharge_w / gauges.voltage_v),
        }
