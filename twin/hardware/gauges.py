"""What the site's own instruments show, for a protocol to pass on."""

import math
from typing import NamedTuple

from controller.control.snapshot import Reading
from twin.plant.equipment import EquipmentState
from twin.plant.inverter import dc_w
from twin.plant.site import Conditions, Plant, PlantState

# For a bucket, which has neither.
NOMINAL_V = 51.2
ROOM_C = 20.0


class Gauges(NamedTuple):
    """All finite. The battery is positive when discharging. Generation is before curtailment."""

    soc_pct: float
    battery_w: float
    grid_w: float
    load_w: float
    pv_w: float
    wind_w: float
    voltage_v: float
    current_a: float
    temp_c: float
    max_charge_w: float
    max_discharge_w: float
    grid_available: bool
    health_pct: float  # as a BMS that never updates it shows


def read_gauges(plant: Plant, state: PlantState, now: Conditions, reading: Reading) -> Gauges:
    battery_w = state.battery_w if math.isnan(state.measured_battery_w) else state.measured_battery_w
    is_metered = not math.isnan(reading.metered_battery_w)
    voltage_v, cells_w = NOMINAL_V, battery_w
    if plant.equipment and isinstance(state, EquipmentState):
        cells_w = dc_w(plant.equipment.inverter, state.battery_w) * plant.equipment.bms.gain
        if plant.equipment.has_cells:
            voltage_v = state.pack.voltage_v
    return Gauges(
        soc_pct=reading.soc_pct,
        battery_w=battery_w,
        grid_w=reading.net_load_w - (reading.metered_battery_w if is_metered else state.battery_w),
        load_w=now.load_w,
        pv_w=now.pv_w,
        wind_w=now.wind_w,
        voltage_v=voltage_v,
        current_a=cells_w / voltage_v,
        temp_c=ROOM_C if math.isnan(reading.temp_c) else reading.temp_c,
        max_charge_w=min(reading.max_charge_w, plant.limits.max_charge_w),
        max_discharge_w=min(reading.max_discharge_w, plant.limits.max_discharge_w),
        grid_available=reading.grid_available,
        health_pct=100.0,
    )
