"""The backward pass: the expected cost to come, for each SoC level after each slot.

Within a stage the net load is known, as it is to the control cycle, which follows it. Between stages the
site may switch from one scenario to another, so the weather tends to last but is never known for sure.
Every level can always stay where it is, so there is no infeasible case; and a move has one direction.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.planning.optimiser.problem import Problem
from controller.series import Floats

# Slots in a stage, and how many such stages: detail matters most for the decisions that come first.
STAGES = ((1, 8), (4, 16), (8, 15))
SCENARIO_LASTS_H = 6.0
FORBIDDEN = 1e9


def costs_to_come(problem: Problem) -> Floats:
    """A row for each slot and a column for each level. Slots of one stage share the row of its end."""
    costs = np.tile(_cost_at_horizon(problem), (len(problem.weights), 1))
    end, rows = len(problem.hours), []
    for width, count in reversed(STAGES):
        start = end - width * count
        costs, after_stages = _pass_back(problem, slice(start, end), width, costs)
        rows.append(np.repeat(after_stages, width, axis=0))
        end = start
    return np.concatenate(rows[::-1])


def _cost_at_horizon(problem: Problem) -> Floats:
    """What is left is worth what it would replace: cheap import where the site is short, or else export."""
    net_kw = problem.weights @ problem.net_kw
    spare = min(np.maximum(-net_kw, 0).sum() / max(np.maximum(net_kw, 0).sum(), 1e-9), 1.0)
    cheap_import = np.sort(problem.import_price)[len(net_kw) // 4]
    export = problem.export_price.mean() if problem.limits.export_limit_w > 0 else 0.0
    per_kwh = max((1 - spare) * cheap_import + spare * export, 0.0) * problem.limits.one_way_efficiency
    return np.asarray(problem.cycle_cost - per_kwh * problem.step_kwh * np.arange(len(problem.levels_pct)))


class _Stages:
    """Stages of one width. Arrays are indexed by stage, move and scenario."""

    def __init__(self, problem: Problem, slots: slice, width: int) -> None:
        self._problem = problem
        slot_hours = problem.hours[slots]

        def total(per_h: Floats) -> Floats:
            sums = (per_h[..., slots] * slot_hours).reshape(-1, len(slot_hours) // width, width).sum(axis=2)
            return np.asarray(sums.T[:, None, :], dtype=np.float32)

        self.hours = total(np.ones_like(problem.hours))
        self.net_kwh = total(problem.net_kw)
        self.most_charge_kwh = total(problem.max_charge_kw)
        self.most_discharge_kwh = self.hours * (problem.limits.max_discharge_w / 1000)
        self._import_price = total(problem.import_price) / self.hours
        self._export_price = total(problem.export_price) / self.hours
        if problem.import_cap_kw < math.inf:
            self._peaks_kwh = total(np.maximum(problem.net_kw - problem.import_cap_kw, 0.0))

    def bill(self, charge_kwh: Floats) -> Floats:
        """With this much going into the battery, or out of it if negative."""
        problem = self._problem
        grid_kwh = self.net_kwh + charge_kwh
        most_export_kwh = self.hours * (problem.limits.export_limit_w / 1000)
        paid_kwh = np.maximum(grid_kwh, -most_export_kwh)
        cost = paid_kwh * np.where(grid_kwh > 0, self._import_price, self._export_price)
        if problem.import_cap_kw < math.inf:
            # A peak shorter than the stage does not show in its mean, but takes energy all the same.
            unshaved_kwh = np.where(self._peaks_kwh > 0, np.maximum(self._peaks_kwh + charge_kwh, 0), 0)
            cost += problem.over_cap_price * np.maximum(
                grid_kwh - self.hours * problem.import_cap_kw, unshaved_kwh
            )
        if not problem.may_grid_charge:
            cost[(charge_kwh > 0) & (grid_kwh > 0)] = FORBIDDEN
        if not problem.may_export or problem.limits.export_limit_w < math.inf:
            cost[(charge_kwh < 0) & (grid_kwh < (-most_export_kwh if problem.may_export else 0))] = FORBIDDEN
        return np.asarray(cost)


def _pass_back(problem: Problem, slots: slice, width: int, costs: Floats) -> tuple[Floats, Floats]:
    """From the costs after these slots to those before, by scenario and level; and the mean after each stage.

    The battery either moves a whole number of levels or follows the net load exactly.
    """
    stages = _Stages(problem, slots, width)
    efficiency, step_kwh = problem.limits.one_way_efficiency, problem.step_kwh
    scenarios, levels = costs.shape
    most_up = np.rint(stages.most_charge_kwh * (efficiency / step_kwh))
    most_down = np.rint(stages.most_discharge_kwh / (efficiency * step_kwh))
    reach = min(int(max(most_up.max(), most_down.max())) + 1, levels)

    moves = np.arange(-reach, reach + 1, dtype=np.float32)[:, None]
    move_bills = stages.bill(
        moves * step_kwh * np.where(moves > 0, 1 / efficiency, efficiency).astype(np.float32)
    )
    move_bills += ((moves > most_up) | (moves < -most_down)) * np.float32(FORBIDDEN)

    follow_kwh = np.clip(-stages.net_kwh, -stages.most_discharge_kwh, stages.most_charge_kwh)
    follow_bills = stages.bill(follow_kwh)
    shifts = follow_kwh * np.where(follow_kwh > 0, efficiency / step_kwh, 1 / (efficiency * step_kwh))
    shifts = np.clip(shifts, -reach, reach - 1e-3)
    whole = np.floor(shifts)
    upper_share = (shifts - whole).astype(np.float32)

    # Two copies of the costs, padded so that a move out of the window is forbidden. The one that
    # discharges read has the cycle cost taken off, and the start level's is added back afterwards.
    padded = np.full((2, levels + 2 * reach, scenarios), FORBIDDEN, dtype=np.float32)
    for_charge, for_discharge = padded[:, reach:-reach]
    windows = sliding_window_view(padded, levels, axis=1).transpose(0, 1, 3, 2)
    charged, discharged = windows[0, reach:], windows[1, :reach]
    flat = padded.ravel()
    cells = np.arange(levels * scenarios).reshape(levels, scenarios)
    lower = (whole.astype(np.intp) + reach) * scenarios + (shifts < 0) * padded[0].size + cells
    cycle_cost = np.repeat(problem.cycle_cost[:, None], scenarios, axis=1).astype(np.float32)
    follow_costs = follow_bills + (shifts < 0) * cycle_cost
    holding_cost = (stages.hours * problem.holding_cost_per_h[:, None]).astype(np.float32)

    stays = math.exp(-float(stages.hours.mean()) / SCENARIO_LASTS_H)
    switching = (stays * np.eye(scenarios) + (1 - stays) * problem.weights[:, None]).astype(np.float32)
    costs = costs.T.astype(np.float32)
    after = np.empty((len(follow_kwh), levels, scenarios), dtype=np.float32)
    for stage in reversed(range(len(after))):
        np.add((costs - costs[0]) @ switching, holding_cost[stage], out=for_charge)
        np.subtract(for_charge, cycle_cost, out=for_discharge)
        after[stage] = for_charge
        bills = move_bills[stage][:, None, :]
        costs = (discharged + bills[:reach]).min(axis=0) + cycle_cost
        np.minimum(costs, (charged + bills[reach:]).min(axis=0), out=costs)
        share = upper_share[stage]
        followed = flat.take(lower[stage]) * (1 - share) + flat[scenarios:].take(lower[stage]) * share
        np.minimum(costs, followed + follow_costs[stage], out=costs)
    return costs.T, after @ problem.weights
