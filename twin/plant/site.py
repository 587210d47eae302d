"""The site for one step: what its sensors say, and what it does with a command."""

import math
from typing import Any, NamedTuple

from controller.config import Config
from controller.config import twin as settings
from controller.control.limits import Limits, charge_to_w, discharge_to_w, limits_of, soc_after_pct
from controller.control.snapshot import PowerRange, Reading
from controller.kernel import clamp, kernel
from twin.plant.bms import reported_pct
from twin.plant.bus import (
    Bus,
    build_bus,
    followed_w,
    generation_w,
    most_export_w,
    phases_w,
    run_other_battery,
)
from twin.plant.delay_line import record
from twin.plant.device import MODULUS, Device, build_device, keep_command, taken_range
from twin.plant.equipment import Equipment, build_equipment, operate
from twin.plant.meter import metered_w
from twin.plant.state import Conditions, PlantState

__all__ = ["Conditions", "Plant", "PlantState", "advance", "build_plant", "sense"]


class Plant(NamedTuple):
    limits: Limits  # as the owner has configured them
    bus: Bus
    device: Device
    keeps_capacity: bool  # and says so, so that the controller does not plan with a faded one
    # None is the ideal bucket. Numba drops a branch on an argument that is None, so it pays for no flaws.
    equipment: Equipment | None


class Instruments(NamedTuple):
    """What the battery's own sensors and the meter add to a reading."""

    soc_pct: float
    battery_w: float
    metered_grid_w: float  # NaN where the load is measured
    temp_c: float
    max_charge_w: float
    max_discharge_w: float


def build_plant(config: Config) -> tuple[Plant, PlantState]:
    twin, limits = config.twin, limits_of(config)
    keeps_capacity = not (twin.fade_pace or twin.fade or twin.capacity_kwh)
    device = build_device(twin.device or settings.Device())
    plant = Plant(limits, build_bus(config, limits), device, keeps_capacity, None)
    state = PlantState(twin.initial_soc_pct)
    has_flaws = any((twin.round_trip_efficiency, twin.bms, twin.inverter, twin.meter))
    if twin.battery_model != "bucket" or has_flaws or not keeps_capacity:
        equipment, state = build_equipment(config)
        plant = plant._replace(equipment=equipment)
    state.other_soc_pct = twin.other_battery.initial_soc_pct if twin.other_battery else 0.0
    state.device.draw = (twin.seed + 1) * 1_000_003 % (MODULUS - 1) + 1
    return plant, state


@kernel
def sense(state: PlantState, plant: Plant, now: Conditions) -> Reading:
    """The start of a step: load and weather are new, and the batteries and the command are still the last."""
    bus = plant.bus
    pv_w, wind_w = _generation_at_start_w(state, bus, now)
    grid_w = now.load_w - (pv_w + wind_w) - state.battery_w - state.other_battery_w
    l1_w, l2_w, l3_w = phases_w(bus, now.load_w, pv_w, state.battery_w, wind_w + state.other_battery_w)
    seen = _read_instruments(state, plant.equipment, grid_w, now.step_s)
    other_w = state.other_battery_w if bus.reports_other_battery else 0.0
    made_w = pv_w + wind_w
    if bus.reports_available_pv:
        pv_w, wind_w = now.pv_w, now.wind_w
    net_load_w, metered_battery_w = now.load_w - (state.other_battery_w - other_w) - (pv_w + wind_w), math.nan
    if not math.isnan(seen.metered_grid_w):
        net_load_w = seen.metered_grid_w + (made_w - (pv_w + wind_w)) + seen.battery_w + other_w
        metered_battery_w = seen.battery_w
    return Reading(
        now.time_s,
        max(now.step_s, plant.device.report_every_s),
        seen.soc_pct,
        net_load_w,
        pv_w + wind_w,
        metered_battery_w,
        seen.temp_c,
        seen.max_charge_w,
        seen.max_discharge_w,
        0.0,
        True,
        seen.battery_w,
        pv_w,
        other_w,
        l1_w,
        l2_w,
        l3_w,
        plant.device.reported_min_soc_pct,
        bus.own_export_limit_w,
    )


@kernel
def _generation_at_start_w(state: PlantState, bus: Bus, now: Conditions) -> tuple[float, float]:
    export_w = most_export_w(bus, state.device.curtail_above_w)
    return generation_w(bus, now, state.battery_w, state.other_battery_w, export_w)


@kernel
def _read_instruments(state: Any, equipment: Equipment | None, grid_w: float, step_s: float) -> Instruments:
    if equipment is None:
        return Instruments(state.soc_pct, state.battery_w, math.nan, math.nan, math.inf, math.inf)
    meter = equipment.meter
    return Instruments(
        reported_pct(equipment.bms, state.counted_pct),
        state.measured_battery_w,
        metered_w(state.grid_history, meter, grid_w, step_s) if meter.is_fitted else math.nan,
        state.pack.temp_c,
        state.max_charge_w,
        state.max_discharge_w,
    )


@kernel
def advance(
    state: PlantState, plant: Plant, now: Conditions, power: PowerRange, curtail_above_w: float
) -> None:
    """One step under a command. The device follows the meter with a sensor of its own, which does not lag.

    `OWN_CONTROL` leaves it to self-consumption. `curtail_above_w` is the most to export, or `PV_OFF`.
    """
    bus, limits = plant.bus, plant.limits
    soc_pct = _begin_step(state, plant.equipment, bus, now)
    keep_command(state.device, power, math.inf if plant.device.ignores_commands else curtail_above_w)
    export_w = most_export_w(bus, state.device.curtail_above_w)
    taken = taken_range(plant.device, power, soc_pct, now.time_s, now.step_s, limits)
    _run_battery(
        state, plant.equipment, limits, now, followed_w(bus, now, taken, state.other_battery_w, export_w)
    )
    if bus.other_battery_j > 0:
        run_other_battery(state, bus, now, export_w)
    state.pv_w, state.wind_w = generation_w(bus, now, state.battery_w, state.other_battery_w, export_w)
    state.curtailed_w = (now.pv_w + now.wind_w) - (state.pv_w + state.wind_w)
    state.grid_w = now.load_w - (state.pv_w + state.wind_w) - state.battery_w - state.other_battery_w


@kernel
def _begin_step(state: Any, equipment: Equipment | None, bus: Bus, now: Conditions) -> float:
    """Lets the meter take note, and returns the SoC that the device believes."""
    if equipment is None:
        return float(state.soc_pct)
    if equipment.meter.is_fitted:
        pv_w, wind_w = _generation_at_start_w(state, bus, now)
        record(state.grid_history, now.load_w - (pv_w + wind_w) - state.battery_w - state.other_battery_w)
    return reported_pct(equipment.bms, state.counted_pct)


@kernel
def _run_battery(
    state: Any, equipment: Equipment | None, limits: Limits, now: Conditions, setpoint_w: float
) -> None:
    if equipment is not None:
        operate(state, equipment, now, setpoint_w)
        return
    low_w = -min(limits.max_charge_w, charge_to_w(100.0, state.soc_pct, now.step_s, limits))
    high_w = min(limits.max_discharge_w, discharge_to_w(0.0, state.soc_pct, now.step_s, limits))
    state.battery_w = clamp(setpoint_w, low_w, high_w) + 0.0  # never -0.0
    state.soc_pct = clamp(soc_after_pct(state.soc_pct, state.battery_w, now.step_s, limits), 0.0, 100.0)
