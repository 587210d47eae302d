"""The site for one step: what its sensors say, and what it does with a setpoint."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller.config import Config
from controller.control.cycle import own_control_w
from controller.control.limits import Limits, charge_to_w, discharge_to_w, limits_of, soc_after_pct
from controller.control.snapshot import Reading
from controller.kernel import clamp, kernel


class Plant(NamedTuple):
    limits: Limits
    curtailable: bool
    keeps_capacity: bool  # and says so, so that the controller does not plan with a faded one


@dataclass(slots=True)
class PlantState:
    soc_pct: float
    battery_w: float = 0.0  # these three are of the last step
    grid_w: float = 0.0
    curtailed_w: float = 0.0


class Conditions(NamedTuple):
    time_s: float
    step_s: float
    load_w: float
    pv_w: float
    wind_w: float
    temp_c: float


def build_plant(config: Config) -> tuple[Plant, PlantState]:
    return Plant(limits_of(config), config.curtailable, True), PlantState(config.twin.initial_soc_pct)


@kernel
def sense(state: PlantState, plant: Plant, now: Conditions) -> Reading:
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
    )


@kernel
def advance(
    state: PlantState, plant: Plant, now: Conditions, setpoint_w: float, curtail_above_w: float
) -> None:
    """A setpoint of NaN leaves the battery to its own control."""
    limits = plant.limits
    if math.isnan(setpoint_w):
        setpoint_w = own_control_w(sense(state, plant, now), limits)
    low_w = -min(limits.max_charge_w, charge_to_w(100.0, state.soc_pct, now.step_s, limits))
    high_w = min(limits.max_discharge_w, discharge_to_w(0.0, state.soc_pct, now.step_s, limits))
    state.battery_w = clamp(setpoint_w, low_w, high_w)
    state.soc_pct = clamp(soc_after_pct(state.soc_pct, state.battery_w, now.step_s, limits), 0.0, 100.0)
    generation_w = now.pv_w + now.wind_w
    grid_w = now.load_w - generation_w - state.battery_w
    excess_w = -grid_w - min(limits.export_limit_w, curtail_above_w)
    state.curtailed_w = clamp(excess_w, 0.0, max(generation_w, 0.0)) if plant.curtailable else 0.0
    state.grid_w = grid_w + state.curtailed_w
