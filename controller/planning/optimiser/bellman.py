"""The backward pass: the expected cost to come from each SoC level, by Bellman's equation.

    cost[t, level, scenario] = min over end of  bill[t, end - level, scenario] + wear[level, end]
                                                + expected[t, end, scenario]
    expected[t, end, scenario] = holding[t, end]
                                 + sum over next of  P(next | scenario) * cost[t + 1, end, next]

Within a stage the net load is known, as it is to the control cycle, which follows it. Between stages the
site may switch from one scenario to another, so the weather tends to last but is never known for sure.
The battery can always follow the load or rest at an end, so there is no infeasible case.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.planning.levels import Levels
from controller.planning.optimiser.problem import Problem
from controller.planning.optimiser.stages import FORBIDDEN, Singles, Stages
from controller.series import Floats

SCENARIO_LASTS_H = 12.0


class CostsToCome(NamedTuple):
    """At the end of each wanted slot, with a column for each level."""

    mean: Floats
    # The scenarios are a small sample, so each level's worth has a standard error. This is their running sum.
    doubt: Floats


def costs_to_come(problem: Problem) -> CostsToCome:
    """In a stage the battery either ends on a level or follows the net load exactly."""
    stages, weights = Stages(problem), problem.outlook.forecast.weights
    levels, scenarios = len(problem.levels.soc_pct), len(weights)
    wear, following = _wear(problem, stages), _Following(problem, stages)
    holding = (stages.hours * problem.levels.holding_cost_per_h.astype(np.float32)[:, None]).repeat(
        scenarios, 2
    )
    stays = np.exp(stages.hours / -SCENARIO_LASTS_H)
    switching = (
        stays * np.eye(scenarios, dtype=np.float32) + (1 - stays) * weights.astype(np.float32)[:, None]
    )

    cost = _cost_at_horizon(problem).astype(np.float32)[:, None].repeat(scenarios, 1)
    expected = np.empty((len(stages.hours), levels, scenarios), dtype=np.float32)
    for t in reversed(range(len(stages.hours))):
        # Only differences between levels matter, and single precision keeps them better near 0.
        after = np.add((cost - cost[0]).dot(switching[t]), holding[t], out=expected[t])
        total = after.repeat(levels, 0).reshape(levels, levels, scenarios)  # by end level, then start level
        total += wear[t]
        total += stages.move_bills[t]
        cost = np.minimum(np.minimum.reduce(total), following.cost(t, after))
        if stages.move_bills is not stages.free_move_bills:
            cost = np.minimum(cost, _running_out(stages, t, wear[t], after))
    return _by_slot(problem, stages, expected)


@lru_cache(maxsize=2)
def _cycle_wear(levels: Levels, scenarios: int) -> Singles:
    """By end level, start level and scenario. A cycle is paid for on its way down."""
    wear = np.maximum(levels.cycle_cost - levels.cycle_cost[:, None], 0.0)
    return np.repeat(wear.astype(np.float32)[:, :, None], scenarios, axis=2)


def _wear(problem: Problem, stages: Stages) -> list[Singles]:
    """For each stage, with the climbs forbidden that the taper near full makes too slow."""
    limits, soc_pct = problem.outlook.limits, problem.levels.soc_pct
    wear, hours = _cycle_wear(problem.levels, len(problem.net_w)), stages.hours.ravel().tolist()
    if problem.outlook.battery.max_charge_w(soc_pct[-1]) >= limits.max_charge_w:
        return [wear] * len(hours)
    most_w = problem.outlook.battery.max_charge_w((soc_pct[1:] + soc_pct[:-1]) / 2).clip(
        1.0, limits.max_charge_w
    )
    step_h = 1000 * problem.step_kwh / problem.buying_efficiency / most_w
    arrives_h = np.concatenate(([0.0], np.cumsum(step_h)))
    # As with power, the last level counts as reached from halfway.
    climb_h = (arrives_h - np.concatenate(([0.0], step_h / 2)))[:, None] - arrives_h
    by_length = {h: wear + (FORBIDDEN * (climb_h > h))[:, :, None] for h in set(hours)}
    return [by_length[h] for h in hours]


def _running_out(stages: Stages, t: int, wear: Singles, after: Singles) -> Singles:
    """Even a device that cannot be told to stop does so once it is empty, or full."""
    empty, full = (stages.free_move_bills[t, end] + wear[end] + after[end] for end in (0, -1))
    return np.asarray(np.where(stages.net_kwh[t] > 0, empty, full))


class _Following:
    """The move that takes the whole surplus or serves the whole load. It ends between two levels."""

    def __init__(self, problem: Problem, stages: Stages) -> None:
        battery, levels, scenarios = problem.outlook.battery, len(problem.levels.soc_pct), len(problem.net_w)
        charge_kwh = np.minimum(
            np.maximum(-stages.net_kwh, -stages.most_discharge_kwh), stages.most_charge_kwh
        )
        power_w, is_falling = 1000 * charge_kwh / stages.hours, charge_kwh < 0
        stored = np.where(
            is_falling, 1 / battery.discharge_efficiency(power_w), battery.charge_efficiency(power_w)
        )
        shift = np.minimum(np.maximum(charge_kwh * stored / problem.step_kwh, -levels), levels - 0.5)
        whole = np.floor(shift)
        self._upper_share = (shift - whole).astype(np.float32).repeat(levels, 1)

        # The costs after a stage are kept twice, padded so that leaving the window is forbidden. The copy
        # that a discharge reads has the end's cycle cost taken off; the start's is in `_cost_now`.
        self._cycle_cost = _cycle_wear(problem.levels, scenarios)[0]
        self._cost_now = stages.bill(charge_kwh) + is_falling * self._cycle_cost
        padded = np.full((2, 3 * levels, scenarios), FORBIDDEN)
        self._rising, self._falling = padded[:, levels:-levels]
        self._lower, self._upper = padded.ravel(), padded.ravel()[scenarios:]
        rows = whole.astype(np.intp) + levels + is_falling * (3 * levels)
        self._cells = rows * scenarios + np.arange(levels * scenarios).reshape(levels, scenarios)

    def cost(self, t: int, after: Singles) -> Singles:
        """By start level and scenario."""
        self._rising[:] = after
        np.subtract(after, self._cycle_cost, out=self._falling)
        cells, share = self._cells[t], self._upper_share[t]
        lower = self._lower.take(cells)
        return np.asarray(lower + share * (self._upper.take(cells) - lower) + self._cost_now[t])


def _cost_at_horizon(problem: Problem) -> Floats:
    """What is left is worth what it would replace: cheap import where the site is short, or else export."""
    net_w, limits, cycle_cost = problem.mean_net_w, problem.outlook.limits, problem.levels.cycle_cost
    short_w = float(np.maximum(net_w, 0).sum())
    spare = min((short_w - float(net_w.sum())) / max(short_w, 1e-9), 1.0)
    cheap_import = np.sort(problem.import_price)[len(net_w) // 4]
    export = math.fsum(problem.export_price.tolist()) / len(net_w) if limits.export_limit_w > 0 else 0.0
    per_kwh = max((1 - spare) * cheap_import + spare * export, 0.0) * limits.one_way_efficiency
    # It need not leave from where it lies: it lifts the cycles to come, and can leave from any level above.
    # Billed at its own level's wear, a low level that wears much would never be worth charging past.
    wear = np.minimum.accumulate((cycle_cost[1:] - cycle_cost[:-1])[::-1])[::-1]
    return np.concatenate(([0.0], (wear - per_kwh * problem.step_kwh).cumsum()))


def _by_slot(problem: Problem, stages: Stages, expected: Singles) -> CostsToCome:
    """A slot inside a stage lies between that stage's end and the end of the one before."""
    slots, weights = problem.outlook.slots, problem.outlook.forecast.weights
    needed = int(stages.first_slots.searchsorted(slots))
    mean = expected[:needed] @ weights
    spread = expected[:needed] - mean[:, :, None]
    doubt = np.zeros(mean.shape)
    doubt[:, 1:] = np.sqrt((spread[:, 1:] - spread[:, :-1]) ** 2 @ weights**2).cumsum(axis=1)
    ends = np.append(stages.first_slots[1:], len(problem.outlook.hours))
    if ends[needed - 1] == needed:
        return CostsToCome(mean, doubt)
    stage, share = np.divmod(np.interp(np.arange(1, slots + 1), ends[:needed], np.arange(needed)), 1.0)
    before, share = stage.astype(np.intp), share[:, None]
    behind = np.minimum(before + 1, needed - 1)
    return CostsToCome(*((1 - share) * rows[before] + share * rows[behind] for rows in (mean, doubt)))
