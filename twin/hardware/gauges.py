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
    """All finite. The battery is positive when discharging. Generation is what is made, after throttling."""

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
    phases_w: tuple[float, float, float]  # of `grid_w`, in equal parts unless [twin.phases] says otherwise
    other_battery_w: float  # 0 unless it is reported, and then no part of `load_w`
    min_soc_pct: float  # the device's own floor, where it has one and tells


def read_gauges(plant: Plant, state: PlantState, now: Conditions, reading: Reading) -> Gauges:
    battery_w = state.battery_w if math.isnan(state.measured_battery_w) else state.measured_battery_w
    is_metered = not math.isnan(reading.metered_battery_w)
    voltage_v, cells_w = NOMINAL_V, battery_w
    if plant.equipment and isinstance(state, EquipmentState):
        cells_w = dc_w(plant.equipment.inverter, state.battery_w) * plant.equipment.bms.gain
        if plant.equipment.has_cells:
            voltage_v = state.pack.voltage_v
    grid_w = reading.net_load_w - reading.other_battery_w - (battery_w if is_metered else state.battery_w)
    phases_w = (reading.grid_l1_w, reading.grid_l2_w, reading.grid_l3_w)
    return Gauges(
        soc_pct=reading.soc_pct,
        battery_w=battery_w,
        grid_w=grid_w,
        load_w=now.load_w - (state.other_battery_w - reading.other_battery_w),
        pv_w=reading.pv_w,
        wind_w=reading.generation_w - reading.pv_w,
        voltage_v=voltage_v,
        current_a=cells_w / voltage_v,
        temp_c=ROOM_C if math.isnan(reading.temp_c) else reading.temp_c,
        max_charge_w=min(reading.max_charge_w, plant.limits.max_charge_w),
        max_discharge_w=min(reading.max_discharge_w, plant.limits.max_discharge_w),
        grid_available=reading.grid_available,
        health_pct=100.0,
        phases_w=(grid_w / 3, grid_w / 3, grid_w / 3) if math.isnan(phases_w[0]) else phases_w,
        other_battery_w=reading.other_battery_w,
        min_soc_pct=reading.min_soc_pct,
    )
