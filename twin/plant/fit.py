"""Fits a cell's tables to a measured log, and measures how well a cell explains one.

For given time constants the voltage is linear in every table entry. So bounded least squares finds the
tables, inside a search over the one or two time constants.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import lsq_linear, minimize

from controller.errors import UserError
from controller.series import Floats
from controller.units import HOUR_S
from twin.compiler import compiled
from twin.plant.cell import (
    CHARGE,
    DISCHARGE,
    OCV,
    CellState,
    amperes_per_pct,
    build_cell,
    circuit,
    conduct,
    direction_of,
    set_step,
)
from twin.plant.cell_file import CellFile, Tables
from twin.plant.cell_log import CellLog

# OCV bends sharply at both ends. Without more and freer entries there, resistance would stand in for it.
OCV_KNOTS_PCT = np.array([0.0, 1, 2, 3, *range(5, 96, 5), 97, 98, 99, 100])
RESISTANCE_KNOTS_PCT = np.linspace(0, 100, 11)
OCV_POINTS, RESISTANCE_POINTS = len(OCV_KNOTS_PCT), len(RESISTANCE_KNOTS_PCT)
FIRST_GUESSES_S = (10.0, 100.0)
TIME_CONSTANT_RANGE_S = (0.5, 1000.0)
# Where the log says nothing, an entry follows its neighbours, then the other direction, then the base cell.
NEIGHBOUR_WEIGHT, DIRECTION_WEIGHT, BASE_WEIGHT = 3e-2, 3e-3, 3e-4
LEAST_OHM = 1e-6
SOC_SLACK_PCT = 5.0


class Replay(NamedTuple):
    voltage_v: Floats
    soc_pct: Floats
    direction: Floats
    ocv_v: Floats


class Errors(NamedTuple):
    mean_error_pct: float
    rms_error_mv: float
    max_error_mv: float


def replay(file: CellFile, log: CellLog, initial_soc_pct: float) -> Replay:
    """The twin's own cell under the logged current. A row's current holds until the next row."""
    _check_same_kind(file, log, initial_soc_pct)
    cell, state = build_cell(file), CellState(initial_soc_pct)
    rows = []
    for step_s, current_a in zip(log.steps_s.tolist(), log.current_a.tolist(), strict=True):
        set_step(state, cell, max(step_s, 1e-9))
        direction = direction_of(current_a)
        now = circuit(state, cell, direction)
        voltage_v = now.ocv_v - current_a * now.r0_ohm - state.v1 - state.v2
        rows.append((voltage_v, state.soc_pct, direction, now.ocv_v))
        conduct(state, now, current_a, amperes_per_pct(cell, current_a, state.step_s))
    return Replay(*np.transpose(rows))


def errors(file: CellFile, log: CellLog, initial_soc_pct: float) -> Errors:
    off_v = np.abs(replay(file, log, initial_soc_pct).voltage_v - log.voltage_v)
    mean_pct, rms_v = 100 * np.mean(off_v / log.voltage_v), np.sqrt(np.mean(off_v**2))
    return Errors(float(mean_pct), float(1000 * rms_v), float(1000 * off_v.max()))


def _check_same_kind(file: CellFile, log: CellLog, initial_soc_pct: float) -> None:
    if not file.min_v <= (typical_v := np.median(log.voltage_v)) <= file.max_v:
        raise UserError(
            f"{log.path}: {typical_v:.4g} V is outside the cell's {file.min_v:g}-{file.max_v:g} V; "
            "give one cell's voltage, and for another chemistry a --base file"
        )
    drawn_ah = np.cumsum(log.current_a * log.steps_s) / HOUR_S
    soc_pct = initial_soc_pct - 100 * drawn_ah / file.capacities_ah[0]
    if soc_pct.min() < -SOC_SLACK_PCT or soc_pct.max() > 100 + SOC_SLACK_PCT:
        raise UserError(
            f"{log.path}: SoC would run from {soc_pct.min():.0f} to {soc_pct.max():.0f} %; "
            "check --capacity-ah and --initial-soc"
        )


def resized(file: CellFile, capacity_ah: float) -> CellFile:
    """The same chemistry in another size."""
    scale = capacity_ah / file.capacities_ah[0]

    def side(tables: Tables) -> Tables:
        resistances = tables.model_dump(exclude={"ocv_v"})
        return tables.model_copy(update={key: [r / scale for r in rs] for key, rs in resistances.items()})

    sized = {
        "capacities_ah": [round(ah * scale, 6) for ah in file.capacities_ah],
        "max_charge_a": round(file.max_charge_a * scale, 6),
        "max_discharge_a": round(file.max_discharge_a * scale, 6),
    }
    return file.model_copy(update=sized | {"charge": side(file.charge), "discharge": side(file.discharge)})


def fit(base: CellFile, log: CellLog, initial_soc_pct: float, branches: int) -> CellFile:
    """Capacities and limits are the base cell's, and so is the shape of OCV beyond the log's SoC."""
    problem = _Problem(log, replay(base, log, initial_soc_pct), branches)
    taus_s = np.array(FIRST_GUESSES_S[:branches])
    if branches:
        found = minimize(
            lambda logs: math.log(problem.solve(np.exp(logs))[1]),
            np.log(taus_s),
            method="Nelder-Mead",
            bounds=[np.log(TIME_CONSTANT_RANGE_S)] * branches,
            options={"xatol": 0.02, "fatol": 1e-3},
        )
        taus_s = np.sort(np.exp(found.x))
    entries, _ = problem.solve(taus_s)
    shifts_v = entries[: 2 * OCV_POINTS].reshape(2, OCV_POINTS)
    resistances_mohm = 1000 * entries[2 * OCV_POINTS :].reshape(branches + 1, 2, RESISTANCE_POINTS)

    def side(direction: int) -> Tables:
        shift_v = np.interp(np.arange(101), OCV_KNOTS_PCT, shifts_v[direction])
        ocv_v = np.clip(build_cell(base).tables[direction, :, OCV] + shift_v, base.min_v, base.max_v).round(4)
        found = {f"r{n}_mohm": table[direction].round(4).tolist() for n, table in enumerate(resistances_mohm)}
        return Tables(ocv_v=ocv_v.tolist(), **found)

    fitted = {
        "time_constants_s": taus_s.round(2).tolist(),
        "charge": side(CHARGE),
        "discharge": side(DISCHARGE),
    }
    return base.model_copy(update=fitted)


class _Problem:
    """The unknowns are a shift of OCV, then r0, r1 and r2, each by direction and SoC."""

    def __init__(self, log: CellLog, base: Replay, branches: int) -> None:
        self._steps_s, self._wanted_v = log.steps_s, log.voltage_v - base.ocv_v
        self._ocv_columns = _weights(base, OCV_KNOTS_PCT)
        self._drop_columns = -log.current_a[:, None] * _weights(base, RESISTANCE_KNOTS_PCT)
        rms_a = math.sqrt(np.mean(log.current_a**2))
        on_resistance = rms_a * _penalty(np.full(RESISTANCE_POINTS - 1, NEIGHBOUR_WEIGHT))
        near_an_end = np.diff(OCV_KNOTS_PCT) < 5
        on_ocv = _penalty(np.where(near_an_end, DIRECTION_WEIGHT, NEIGHBOUR_WEIGHT))
        penalty = block_diag(on_ocv, *[on_resistance] * (branches + 1))
        self._penalty = penalty.T @ penalty
        self._lowest = np.where(np.arange(len(self._penalty)) < 2 * OCV_POINTS, -np.inf, LEAST_OHM)

    def solve(self, taus_s: Floats) -> tuple[Floats, float]:
        """The entries, and their cost."""
        lagged = [compiled(_lagged)(self._drop_columns, np.exp(-self._steps_s / tau_s)) for tau_s in taus_s]
        columns = np.hstack([self._ocv_columns, self._drop_columns, *lagged])
        root = cholesky(columns.T @ columns / len(columns) + self._penalty)
        target = solve_triangular(root, columns.T @ self._wanted_v / len(columns), trans="T")
        entries = lsq_linear(root, target, (self._lowest, np.inf), method="bvls").x
        cost = np.mean((columns @ entries - self._wanted_v) ** 2) + entries @ self._penalty @ entries
        return entries, float(cost)


def _weights(base: Replay, knots_pct: Floats) -> Floats:
    """How much each table entry counts in each row."""
    nearness = np.transpose([np.interp(base.soc_pct, knots_pct, one) for one in np.eye(len(knots_pct))])
    return np.hstack([nearness * (base.direction == side)[:, None] for side in (CHARGE, DISCHARGE)])


def _penalty(neighbour_weights: Floats) -> Floats:
    each = np.eye(len(neighbour_weights) + 1)
    neighbours = block_diag(*[neighbour_weights[:, None] * np.diff(each, axis=0)] * 2)
    directions = np.hstack([each, -each])
    return np.vstack([neighbours, DIRECTION_WEIGHT * directions, BASE_WEIGHT * np.eye(2 * len(each))])


def _lagged(columns: Floats, left: Floats) -> Floats:
    """Each column through an RC branch."""
    lagged = np.zeros_like(columns)
    for row in range(len(columns) - 1):
        for column in range(columns.shape[1]):
            settled = columns[row, column]
            lagged[row + 1, column] = settled + (lagged[row, column] - settled) * left[row]
    return lagged
