"""Identical Thevenin cells in series and parallel, with one temperature.

A divisor that is fixed in a run is written as a factor, which the compiler then lifts out of the loop.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from controller.config import Config
from controller.config import twin as settings
from controller.kernel import clamp, kernel
from controller.units import DAY_S, HOUR_S
from twin.plant.cell import (
    DISCHARGE,
    Cell,
    CellState,
    amperes_per_pct,
    build_cell,
    circuit,
    conduct,
    current_limit_a,
    direction_of,
    energy_wh,
    set_step,
    terminal_v,
)
from twin.plant.cell_file import read_cell

HEAT_CAPACITY_J_PER_K_WH = 10.0  # about 10 kg a kWh with the case, at 1 kJ/(kg K)
LONGEST_STEP_S = 60.0  # longer ones are split, because the voltage moves with SoC


class Pack(NamedTuple):
    cell: Cell
    series: float
    cells: float
    self_discharge_pct_per_s: float
    room_temp_c: float
    outdoors: bool
    cooling_s: float
    cell_j_per_k: float


@dataclass(slots=True)
class PackState:
    cell: CellState
    temp_c: float
    voltage_v: float


def build_pack(config: Config) -> tuple[Pack, PackState]:
    given = config.twin.pack or settings.Pack()
    cell = build_cell(read_cell(given.cell_file))
    capacity_kwh = config.twin.capacity_kwh or config.battery.capacity_kwh
    parallel = given.parallel or 1000 * capacity_kwh / (given.series * energy_wh(cell))
    pack = Pack(
        cell,
        float(given.series),
        given.series * parallel,
        given.self_discharge_pct_per_month / (30 * DAY_S),
        given.room_temp_c,
        given.outdoors,
        given.cooling_h * HOUR_S,
        HEAT_CAPACITY_J_PER_K_WH * energy_wh(cell),
    )
    state = CellState(config.twin.initial_soc_pct)
    set_step(state, cell, 1.0)
    resting_v = given.series * circuit(state, cell, DISCHARGE).ocv_v
    return pack, PackState(state, given.room_temp_c, resting_v)


@kernel
def power_limit_w(state: PackState, pack: Pack, direction: int) -> float:
    """Positive: the most that the cells' voltage and current limits allow."""
    now = circuit(state.cell, pack.cell, direction)
    current_a = current_limit_a(pack.cell, now, direction)
    return abs(current_a) * terminal_v(now, current_a) * pack.cells


@kernel
def draw(state: PackState, pack: Pack, wanted_w: float, step_s: float, air_c: float, health: float) -> float:
    """Returns the mean power that the cells gave, which is `wanted_w` itself unless they could not."""
    parts = math.ceil(step_s / LONGEST_STEP_S)
    set_step(state.cell, pack.cell, step_s / parts)
    around_c = air_c if pack.outdoors and not math.isnan(air_c) else pack.room_temp_c
    short_w = 0.0
    for _ in range(parts):
        short_w += _draw_from_cell(state, pack, wanted_w * (1 / pack.cells), around_c, health)
    return wanted_w - short_w * (pack.cells / parts)


@kernel
def _draw_from_cell(state: PackState, pack: Pack, wanted_w: float, around_c: float, health: float) -> float:
    """Returns the power that the cell fell short by."""
    cell, step_s = state.cell, state.cell.step_s
    direction = direction_of(wanted_w)
    now = circuit(cell, pack.cell, direction)
    root_v = math.sqrt(max(now.source_v * now.source_v - 4 * now.source_ohm * wanted_w, 0.0))
    wanted_a = 2 * wanted_w / (now.source_v + root_v)
    limit_a = abs(current_limit_a(pack.cell, now, direction))
    a_per_pct = health * amperes_per_pct(pack.cell, wanted_a, step_s)
    low_a, high_a = (cell.soc_pct - 100) * a_per_pct, cell.soc_pct * a_per_pct
    current_a = clamp(wanted_a, max(low_a, -limit_a), min(high_a, limit_a))
    voltage_v = terminal_v(now, current_a)
    conduct(cell, now, current_a, a_per_pct)
    cell.soc_pct = max(cell.soc_pct - pack.self_discharge_pct_per_s * step_s, 0.0)
    heating_k_per_s = current_a * (now.ocv_v - voltage_v) * (1 / pack.cell_j_per_k)
    state.temp_c += step_s * (heating_k_per_s - (state.temp_c - around_c) * (1 / pack.cooling_s))
    state.voltage_v = voltage_v * pack.series
    return 0.0 if current_a == wanted_a else wanted_w - current_a * voltage_v
