"""The forward pass: from the costs to come to the four thresholds of each slot, along the expected SoC.

A threshold is the level at which one more stored kWh is worth just what the slot's price asks or offers.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.control.directive import Directive
from controller.planning.optimiser.bellman import CostsToCome
from controller.planning.optimiser.problem import Problem
from controller.series import Floats

# Of the mean price. Between equals, serve and store now, and do not trade.
TIE_SHARE = 1e-3
BUY, STORE, SERVE, SELL = range(4)


class Step(NamedTuple):
    directive: Directive
    net_w: float  # expected
    from_pct: float
    to_pct: float


def steps(problem: Problem, costs: CostsToCome) -> Iterator[Step]:
    outlook, limits = problem.outlook, problem.outlook.limits
    levels_pct, soc_pct, slots = problem.levels.soc_pct.tolist(), outlook.soc_pct, outlook.slots
    top, floor_pct, top_pct = len(levels_pct) - 1, levels_pct[0], limits.soc_max_pct
    up, down = (
        max(round(w / 4000 / problem.step_kwh), 1) for w in (limits.max_charge_w, limits.max_discharge_w)
    )
    totals = _totals(problem, costs)
    only_valleys = _only_valleys(totals)

    def threshold(slot: int, action: int, level: int, reach: int) -> int:
        only = only_valleys[slot][action]
        return only if only >= 0 else _valley(totals[slot, action].tolist(), level, reach)

    by_slot = zip(
        range(slots),
        _reaches_pct(problem).T.tolist(),
        *(column[:slots].tolist() for column in (problem.mean_net_w, problem.can_buy, problem.can_sell)),
        *(column[:slots].tolist() for column in (problem.curtail_above_w, problem.caps.paid_w)),
        strict=True,
    )
    for slot, (follow, fall, rise), net_w, can_buy, can_sell, curtail_above_w, paid_w in by_slot:
        position = min(max((soc_pct - floor_pct) / (levels_pct[1] - floor_pct), 0.0), top)
        below, above = math.floor(position + 1e-6), math.ceil(position - 1e-6)
        charge = threshold(slot, BUY, below, up) if can_buy else 0
        export = max(threshold(slot, SELL, above, -down), charge) if can_sell else top
        # Where the device cannot stop, a trade's threshold would stop it all the same, so it is given only
        # while the trade lasts.
        if limits.can_hold:
            serve = min(max(threshold(slot, SERVE, above, -1), charge), export)
        else:
            serve = charge = charge if charge > above else 0
        if limits.can_refuse_surplus:
            store = min(max(threshold(slot, STORE, below, 1), charge), export)
        else:
            store = export = export if export < below else top
        directive = Directive(
            levels_pct[charge] if charge > 0 else 0.0,
            levels_pct[store] if store < top else 100.0,
            levels_pct[serve] if serve > 0 else 0.0,
            levels_pct[export] if export < top else 100.0,
            curtail_above_w=curtail_above_w,
            quarter_import_cap_w=paid_w,
        )
        if follow < 0:
            to_pct = max(soc_pct + follow, min(directive.serve_load_above_pct, soc_pct))
        else:
            to_pct = min(soc_pct + follow, max(directive.store_surplus_below_pct, soc_pct))
        to_pct = min(max(to_pct, directive.grid_charge_below_pct), directive.export_above_pct)
        to_pct = min(max(to_pct, soc_pct + fall), soc_pct + rise)
        to_pct = min(max(to_pct, min(floor_pct, soc_pct)), max(top_pct, soc_pct))
        yield Step(directive, net_w, soc_pct, to_pct)
        soc_pct = to_pct


def _totals(problem: Problem, costs: CostsToCome) -> Floats:
    """By slot, the cost of ending on each level by buying, storing surplus, serving the load and selling."""
    slots, battery = problem.outlook.slots, problem.outlook.battery
    buy, sell, net_w = problem.import_price[:slots], problem.export_price[:slots], problem.mean_net_w[:slots]
    tie = TIE_SHARE * float(np.abs(problem.import_price).sum()) / len(problem.import_price) + 1e-9
    per_stored_kwh = (
        (buy + tie) / problem.buying_efficiency,
        (sell - tie)
        / battery.charge_efficiency(np.minimum(np.abs(net_w), problem.outlook.limits.max_charge_w)),
        (buy + tie)
        * battery.discharge_efficiency(np.minimum(np.abs(net_w), problem.outlook.limits.max_discharge_w)),
        (sell - tie) * problem.selling_efficiency,
    )
    rising, falling = costs.mean, costs.mean - problem.levels.cycle_cost
    # Trade with the grid only for a gain that stands clear of the doubt.
    to_come = np.array((rising + costs.doubt, rising, falling, falling - costs.doubt))
    stored_kwh = problem.step_kwh * np.arange(len(problem.levels.soc_pct))
    return np.asarray((to_come + np.array(per_stored_kwh)[:, :, None] * stored_kwh).transpose(1, 0, 2))


def _reaches_pct(problem: Problem) -> Floats:
    """How far the SoC moves in each slot if it follows the expected net load, and at most either way."""
    outlook, slots = problem.outlook, problem.outlook.slots
    weights, net_w, efficiency = (
        outlook.forecast.weights,
        problem.mean_net_w[:slots],
        outlook.limits.one_way_efficiency,
    )

    def expected(bound_w: Floats | float) -> Floats | float:
        if not isinstance(bound_w, np.ndarray):
            return bound_w
        return bound_w[:slots] if bound_w.ndim == 1 else weights @ bound_w[:, :slots]

    charge_w, discharge_w, export_w = map(expected, problem.most)
    wanted_w = np.array((-net_w, -net_w - export_w, problem.caps.cap_w[:slots] - net_w))
    power_w = np.minimum(np.maximum(wanted_w, -discharge_w), charge_w)
    stored_w = power_w * np.where(power_w > 0, efficiency, 1 / efficiency)
    return np.asarray(stored_w * (outlook.hours[:slots] / (10 * outlook.limits.capacity_kwh)))


def _only_valleys(totals: Floats) -> list[list[int]]:
    """The lowest level of each curve that falls and then rises, as most do; -1 for any other."""
    lowest, falls = totals.argmin(axis=2), totals[..., 1:] < totals[..., :-1]
    is_only = (falls == (np.arange(falls.shape[2]) < lowest[..., None])).all(axis=2)
    return list(np.where(is_only, lowest, -1).tolist())


def _valley(totals: list[float], level: int, reach: int) -> int:
    """The bottom of the valley that this level is in, looking `reach` levels ahead, that way first.

    Wear differs by level, so there can be more than one valley.
    """
    start, lowest, levels = level, totals[level], len(totals)
    for way, sight in ((1, reach), (-1, 1)) if reach > 0 else ((-1, -reach), (1, 1)):
        misses = 0
        for ahead in range(start + way, levels if way > 0 else -1, way):
            if totals[ahead] < lowest:
                level, lowest, misses = ahead, totals[ahead], 0
            elif (misses := misses + 1) == sight:
                break
        if level != start:
            break
    return level
