"""The backward pass: the expected cost to come, for each SoC level after each slot.

Within a stage the net load is known, as it is to the control cycle, which follows it. Between stages the
site may switch from one scenario to another, so the weather tends to last but is never known for sure.
Every level can always stay where it is, so there is no infeasible case; and a move has one direction.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.planning.optimiser.problem import Problem
from controller.planning.optimiser.stages import FORBIDDEN, WIDTHS, Singles, Stages
from controller.series import Floats

SCENARIO_LASTS_H = 12.0


class CostsToCome(NamedTuple):
    """A row for each slot and a column for each level. Slots of one stage share the row of its end."""

    mean: Floats
    # The scenarios are a small sample, so each level's worth has a standard error. This is their running sum.
    doubt: Floats


def costs_to_come(problem: Problem) -> CostsToCome:
    """In a stage the battery either moves a whole number of levels or follows the net load exactly."""
    stages = Stages(problem)
    efficiency, step_kwh = problem.limits.one_way_efficiency, problem.step_kwh
    levels, scenarios = len(problem.levels_pct), len(problem.weights)
    most_up = np.rint(stages.most_charge_kwh * (efficiency / step_kwh)).clip(max=levels - 1)
    most_down = np.rint(stages.most_discharge_kwh / (efficiency * step_kwh)).clip(max=levels - 1)
    moves = np.arange(-levels, levels + 1, dtype=np.float32)[:, None]
    kwh_per_move = np.where(moves > 0, step_kwh / efficiency, step_kwh * efficiency).astype(np.float32)
    move_bills = stages.bill(moves * kwh_per_move)[:, :, None, :]

    follow_kwh = np.clip(-stages.net_kwh, -stages.most_discharge_kwh, stages.most_charge_kwh)
    shifts = follow_kwh * np.where(follow_kwh > 0, efficiency / step_kwh, 1 / (efficiency * step_kwh))
    whole, upper_share = np.divmod(shifts.clip(-levels, levels - 0.5), 1.0)
    shares = np.stack((1 - upper_share, upper_share), axis=1).astype(np.float32)

    # Two copies of the costs, padded so that a move out of the window is forbidden. The one that
    # discharges read has the cycle cost taken off, and the start level's is added back afterwards.
    padded = np.full((2, 3 * levels, scenarios), FORBIDDEN)
    for_charge, for_discharge = padded[:, levels:-levels]
    charged, discharged = sliding_window_view(padded, levels, axis=1).transpose(0, 1, 3, 2)
    cells = np.arange(levels * scenarios).reshape(levels, scenarios)
    neighbours = np.stack((cells, cells + scenarios))
    offsets = (whole.astype(np.intp) + levels) * scenarios + (shifts < 0) * for_charge.size * 3
    cycle_cost = np.repeat(problem.cycle_cost[:, None], scenarios, axis=1).astype(np.float32)
    follow_costs = stages.bill(follow_kwh) + (shifts < 0) * cycle_cost
    holding_cost = (stages.hours * problem.holding_cost_per_h[:, None]).astype(np.float32)

    stays = np.exp(-stages.hours / SCENARIO_LASTS_H)
    switching = (stays * np.eye(scenarios) + (1 - stays) * problem.weights[:, None]).astype(np.float32)
    costs = np.repeat(_cost_at_horizon(problem)[:, None], scenarios, axis=1).astype(np.float32)
    after = np.empty((len(WIDTHS), levels, scenarios), dtype=np.float32)
    for stage in reversed(range(len(WIDTHS))):
        np.add((costs - costs[0]) @ switching[stage], holding_cost[stage], out=for_charge)
        np.subtract(for_charge, cycle_cost, out=for_discharge)
        after[stage] = for_charge
        ups = slice(levels, levels + int(most_up[stage, 0, 0]) + 1)
        downs = slice(levels - int(most_down[stage, 0, 0]), levels + 1)
        costs = _best(discharged[downs], move_bills[stage, downs]) + cycle_cost
        np.minimum(costs, _best(charged[ups], move_bills[stage, ups]), out=costs)
        lower, upper = padded.take(neighbours + offsets[stage]) * shares[stage]
        np.minimum(costs, lower + upper + follow_costs[stage], out=costs)
    mean = after @ problem.weights
    spread = np.diff(after - mean[:, :, None], axis=1, prepend=0.0)
    doubt = np.sqrt(spread**2 @ problem.weights**2).cumsum(axis=1)
    return CostsToCome(np.repeat(mean, WIDTHS, axis=0), np.repeat(doubt, WIDTHS, axis=0))


def _best(costs_after: Singles, bills: Singles) -> Singles:
    """The lowest over the moves. Repeating is quicker than broadcasting over rows this short."""
    totals = bills.repeat(costs_after.shape[1], axis=1)
    totals += costs_after
    lowest: Singles = np.minimum.reduce(totals)
    return lowest


def _cost_at_horizon(problem: Problem) -> Floats:
    """What is left is worth what it would replace: cheap import where the site is short, or else export."""
    net_kw = problem.weights @ problem.net_kw
    spare = min(np.maximum(-net_kw, 0).sum() / max(np.maximum(net_kw, 0).sum(), 1e-9), 1.0)
    cheap_import = np.sort(problem.import_price)[len(net_kw) // 4]
    export = problem.export_price.mean() if problem.limits.export_limit_w > 0 else 0.0
    per_kwh = max((1 - spare) * cheap_import + spare * export, 0.0) * problem.limits.one_way_efficiency
    # It need not leave from where it lies: it lifts the cycles to come, and can leave from any level above.
    # Billed at its own level's wear, a dear bottom of the window would never be worth climbing out of.
    wear = np.minimum.accumulate(np.diff(problem.cycle_cost)[::-1])[::-1]
    return np.concatenate(([0.0], np.cumsum(wear - per_kwh * problem.step_kwh)))
