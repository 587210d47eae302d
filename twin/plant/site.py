"""The site for one step: what its sensors say, and what it does with a setpoint."""

import math
from typing import Any, NamedTuple

from controller.config import Config
from controller.control.cycle import own_control_w
from controller.control.limits import (
    Limits,
    charge_to_w,
    curtailed_w,
    discharge_to_w,
    limits_of,
    soc_after_pct,
)
from controller.control.snapshot import Reading, with_net_load
from controller.kernel import clamp, kernel
from twin.plant.equipment import Equipment, build_equipment, operate, read_sensors
from twin.plant.state import Conditions, PlantState

__all__ = ["Conditions", "Plant", "PlantState", "advance", "build_plant", "sense"]


class Plant(NamedTuple):
    limits: Limits
    curtailable: bool
    keeps_capacity: bool  # and says so, so that the controller does not plan with a faded one
    # None is the ideal bucket. Numba drops a branch on an argument that is None, so it pays for no flaws.
    equipment: Equipment | None


def build_plant(config: Config) -> tuple[Plant, PlantState]:
    twin = config.twin
    plant = Plant(limits_of(config), config.curtailable, twin.fade_pace == 0, None)
    if twin.battery_model == "bucket" and not (twin.fade_pace or twin.bms or twin.inverter or twin.meter):
        return plant, PlantState(twin.initial_soc_pct)
    equipment, state = build_equipment(config)
    return plant._replace(equipment=equipment), state


@kernel
def sense(state: PlantState, plant: Plant, now: Conditions) -> Reading:
    return _sense(state, plant.equipment, now)


@kernel
def _sense(state: Any, equipment: Equipment | None, now: Conditions) -> Reading:
    if equipment is not None:
        return read_sensors(state, equipment, now)
    generation_w = now.pv_w + now.wind_w
    net_load_w = now.load_w - generation_w
    return Reading(
        now.time_s,
        now.step_s,
        state.soc_pct,
        net_load_w,
        generation_w,
        math.nan,
        math.nan,
        math.inf,
        math.inf,
        0.0,
        True,
        state.battery_w,
        now.pv_w,
        0.0,
        math.nan,
        math.nan,
        math.nan,
        0.0,
        math.inf,
    )


@kernel
def advance(
    state: PlantState, plant: Plant, now: Conditions, setpoint_w: float, curtail_above_w: float
) -> None:
    """A setpoint of NaN leaves the battery to its own control, which has a sensor that does not lag."""
    limits = plant.limits
    generation_w = now.pv_w + now.wind_w
    net_load_w = now.load_w - generation_w
    if math.isnan(setpoint_w):
        setpoint_w = own_control_w(with_net_load(sense(state, plant, now), net_load_w), limits)
    _run_battery(state, plant.equipment, limits, now, setpoint_w)
    grid_w = net_load_w - state.battery_w
    most_export_w = min(limits.export_limit_w, curtail_above_w) if plant.curtailable else math.inf
    state.curtailed_w = curtailed_w(grid_w, generation_w, most_export_w)
    state.grid_w = grid_w + state.curtailed_w


@kernel
def _run_battery(
    state: Any, equipment: Equipment | None, limits: Limits, now: Conditions, setpoint_w: float
) -> None:
    if equipment is not None:
        operate(state, equipment, now, setpoint_w)
        return
    low_w = -min(limits.max_charge_w, charge_to_w(100.0, state.soc_pct, now.step_s, limits))
    high_w = min(limits.max_discharge_w, discharge_to_w(0.0, state.soc_pct, now.step_s, limits))
    state.battery_w = clamp(setpoint_w, low_w, high_w)
    state.soc_pct = clamp(soc_after_pct(state.soc_pct, state.battery_w, now.step_s, limits), 0.0, 100.0)
