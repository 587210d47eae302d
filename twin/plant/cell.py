"""The Thevenin cell: open-circuit voltage behind a resistor and up to two RC branches.

Current is positive when discharging. It is constant within a step, for which the branches are solved exactly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.kernel import clamp, kernel
from controller.series import Floats
from controller.units import HOUR_S
from twin.plant.cell_file import CellFile

CHARGE, DISCHARGE = 0, 1
OCV, R0, R1, R2 = 0, 1, 2, 3
RATE_POINTS = 81


class Cell(NamedTuple):
    tables: Floats  # by direction, whole percent of SoC, and quantity; in volts and ohms
    capacities_ah: Floats  # at even steps of discharge current, from none to `top_rate_a`
    top_rate_a: float
    min_v: float
    max_v: float
    max_charge_a: float
    max_discharge_a: float
    tau1_s: float
    tau2_s: float


@dataclass(slots=True)
class CellState:
    soc_pct: float
    v1: float = 0.0
    v2: float = 0.0
    # How much of a branch's voltage is left after a step, and on average during it.
    step_s: float = math.nan
    left1: float = 0.0
    left2: float = 0.0
    mean1: float = 0.0
    mean2: float = 0.0


class Circuit(NamedTuple):
    """The cell over one step: its mean voltage is `source_v - current * source_ohm`."""

    ocv_v: float
    source_v: float
    source_ohm: float
    r0_ohm: float
    r1_ohm: float
    r2_ohm: float


def build_cell(file: CellFile) -> Cell:
    def by_percent(values: list[float]) -> Floats:
        values = values or [0.0]
        return np.asarray(np.interp(np.arange(101), np.linspace(0, 100, len(values)), values))

    tables = [
        [by_percent(side.ocv_v), *(by_percent(r) / 1000 for r in (side.r0_mohm, side.r1_mohm, side.r2_mohm))]
        for side in (file.charge, file.discharge)
    ]
    rates = np.linspace(0, file.c_rates[-1], RATE_POINTS)
    tau1_s, tau2_s, *_ = (*file.time_constants_s, 1.0, 1.0)
    return Cell(
        np.ascontiguousarray(np.transpose(tables, (0, 2, 1))),
        np.asarray(np.interp(rates, file.c_rates, file.capacities_ah)),
        file.c_rates[-1] * file.capacities_ah[0],
        file.min_v,
        file.max_v,
        file.max_charge_a,
        file.max_discharge_a,
        tau1_s,
        tau2_s,
    )


def energy_wh(cell: Cell) -> float:
    return float(cell.capacities_ah[0] * np.trapezoid(cell.tables[DISCHARGE, :, OCV]) / 100)


@kernel
def set_step(state: CellState, cell: Cell, step_s: float) -> None:
    if step_s != state.step_s:
        gone1, gone2 = -math.expm1(-step_s / cell.tau1_s), -math.expm1(-step_s / cell.tau2_s)
        state.step_s, state.left1, state.left2 = step_s, 1 - gone1, 1 - gone2
        state.mean1, state.mean2 = gone1 * cell.tau1_s / step_s, gone2 * cell.tau2_s / step_s


@kernel
def _look_up(tables: Floats, direction: int, soc_pct: float, quantity: int) -> float:
    below = min(int(soc_pct), 99)
    low, high = tables[direction, below, quantity], tables[direction, below + 1, quantity]
    return float(low + (high - low) * (soc_pct - below))


@kernel
def circuit(state: CellState, cell: Cell, direction: int) -> Circuit:
    tables, soc_pct = cell.tables, state.soc_pct
    ocv_v, r0_ohm = _look_up(tables, direction, soc_pct, OCV), _look_up(tables, direction, soc_pct, R0)
    r1_ohm, r2_ohm = _look_up(tables, direction, soc_pct, R1), _look_up(tables, direction, soc_pct, R2)
    return Circuit(
        ocv_v,
        ocv_v - state.v1 * state.mean1 - state.v2 * state.mean2,
        r0_ohm + r1_ohm * (1 - state.mean1) + r2_ohm * (1 - state.mean2),
        r0_ohm,
        r1_ohm,
        r2_ohm,
    )


@kernel
def amperes_per_pct(cell: Cell, current_a: float, step_s: float) -> float:
    """The current that moves SoC by one point in a step, for a new cell's capacity at this current."""
    place = clamp(current_a * (1 / cell.top_rate_a), 0.0, 1.0) * (RATE_POINTS - 1)
    below = min(int(place), RATE_POINTS - 2)
    low, high = cell.capacities_ah[below], cell.capacities_ah[below + 1]
    return float(low + (high - low) * (place - below)) * (HOUR_S / 100 / step_s)


@kernel
def current_limit_a(cell: Cell, now: Circuit, direction: int) -> float:
    """Signed. Holding the voltage at its limit is what tapers the current."""
    if direction == CHARGE:
        return -clamp((cell.max_v - now.source_v) / now.source_ohm, 0.0, cell.max_charge_a)
    lowest_v = max(cell.min_v, now.source_v / 2)  # below half, more current gives less power
    return clamp((now.source_v - lowest_v) / now.source_ohm, 0.0, cell.max_discharge_a)


@kernel
def terminal_v(now: Circuit, current_a: float) -> float:
    return now.source_v - current_a * now.source_ohm


@kernel
def conduct(state: CellState, now: Circuit, current_a: float, a_per_pct: float) -> None:
    state.v1 = state.v1 * state.left1 + current_a * now.r1_ohm * (1 - state.left1)
    state.v2 = state.v2 * state.left2 + current_a * now.r2_ohm * (1 - state.left2)
    state.soc_pct = clamp(state.soc_pct - current_a / a_per_pct, 0.0, 100.0)


@kernel
def direction_of(flow: float) -> int:
    """Of a current or a power. A resting cell is on the discharge tables."""
    return CHARGE if flow < 0 else DISCHARGE
