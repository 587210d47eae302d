"""The forward pass: from the costs to come to the four thresholds of each slot, along the expected SoC."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.control.directive import Directive
from controller.planning.optimiser.problem import Problem
from controller.planning.optimiser.values import CostsToCome
from controller.series import Floats

# Of the mean price. Between equals, serve and store now, and do not trade.
TIE_SHARE = 1e-3


class Step(NamedTuple):
    directive: Directive
    net_kw: float  # expected
    from_pct: float
    to_pct: float


def steps(problem: Problem, costs: CostsToCome, soc_pct: float, slots: int) -> Iterator[Step]:
    limits, levels_pct = problem.limits, problem.levels_pct.tolist()
    efficiency, top = limits.one_way_efficiency, len(levels_pct) - 1
    stored_kwh = problem.step_kwh * np.arange(top + 1)
    pct_per_level = problem.step_kwh / limits.capacity_kwh * 100
    tie = TIE_SHARE * float(np.abs(problem.import_price).mean()) + 1e-9
    net_kw = (problem.weights @ problem.net_kw).tolist()
    for slot in range(slots):
        buy, sell = float(problem.import_price[slot]), float(problem.export_price[slot])
        position = min(max((soc_pct - levels_pct[0]) / pct_per_level, 0.0), top)
        below, above = math.floor(position + 1e-6), math.ceil(position - 1e-6)
        charging, discharging = costs.mean[slot], costs.mean[slot] - problem.cycle_cost
        doubt = costs.doubt[slot]  # trade with the grid only for a gain that stands clear of it
        reach = max(round(limits.max_charge_w / 4000 / problem.step_kwh), 1)

        store = _lowest(charging + (sell - tie) / efficiency * stored_kwh, below, 1)
        serve = _lowest(discharging + (buy + tie) * efficiency * stored_kwh, above, -1)
        charge, export = 0, top
        if problem.may_grid_charge and problem.can_buy[slot]:
            charge = _lowest(charging + doubt + (buy + tie) / efficiency * stored_kwh, below, reach)
        if problem.may_export and problem.can_sell[slot]:
            reach = max(round(limits.max_discharge_w / 4000 / problem.step_kwh), 1)
            export = max(
                _lowest(discharging - doubt + (sell - tie) * efficiency * stored_kwh, above, -reach), charge
            )
        serve = min(max(serve, charge), export)
        directive = Directive(
            levels_pct[charge] if charge > 0 else 0.0,
            min(levels_pct[max(store, charge)], levels_pct[export]) if min(store, export) < top else 100.0,
            levels_pct[serve] if serve > 0 else 0.0,
            levels_pct[export] if export < top else 100.0,
            curtail_above_w=0.0 if problem.curtails[slot] else math.inf,
            quarter_import_cap_w=problem.peak_cap_w,
        )
        if charge == 0 and _refills_reserve(problem, slot, soc_pct):
            directive = directive._replace(
                grid_charge_below_pct=levels_pct[0], serve_load_above_pct=levels_pct[serve]
            )
        to_pct = _expected_pct(problem, slot, directive, soc_pct, net_kw[slot])
        yield Step(directive, net_kw[slot], soc_pct, to_pct)
        soc_pct = to_pct


def _refills_reserve(problem: Problem, slot: int, soc_pct: float) -> bool:
    """A reserve that a power cut has used is bought back in the cheapest quarter of the next twelve hours."""
    if not (problem.may_grid_charge and soc_pct < problem.limits.reserve_pct):
        return False
    prices = problem.import_price[slot : slot + 48]
    return bool((prices < prices[0]).mean() < 0.25)


def _lowest(costs: Floats, level: int, reach: int) -> int:
    """The bottom of the valley that this level is in, looking `reach` levels ahead, that way first.

    Wear differs by level, so there can be more than one valley.
    """
    listed, start = costs.tolist(), level
    for way in (reach, -1 if reach > 0 else 1):
        while True:
            first = max(level + way, 0) if way < 0 else level
            near = listed[first : (level if way < 0 else level + way) + 1]
            if not (best := min(near)) < listed[level]:
                break
            level = first + near.index(best)
        if level != start:
            break
    return level


def _expected_pct(problem: Problem, slot: int, directive: Directive, soc_pct: float, net_kw: float) -> float:
    limits = problem.limits
    efficiency, pct_per_kw = limits.one_way_efficiency, 100 * float(problem.hours[slot]) / limits.capacity_kwh

    def after_pct(charge_kw: float) -> float:
        return soc_pct + charge_kw * pct_per_kw * (efficiency if charge_kw > 0 else 1 / efficiency)

    if net_kw > 0:
        to_pct = max(after_pct(-net_kw), min(directive.serve_load_above_pct, soc_pct))
    else:
        to_pct = min(after_pct(-net_kw), max(directive.store_surplus_below_pct, soc_pct))
    to_pct = min(max(to_pct, directive.grid_charge_below_pct), directive.export_above_pct)
    to_pct = max(to_pct, after_pct(-net_kw - limits.export_limit_w / 1000))
    to_pct = min(to_pct, after_pct(problem.import_cap_kw - net_kw))
    lowest_pct = max(after_pct(-limits.max_discharge_w / 1000), min(float(problem.levels_pct[0]), soc_pct))
    highest_pct = min(after_pct(float(problem.max_charge_kw[slot])), max(limits.soc_max_pct, soc_pct))
    return min(max(to_pct, lowest_pct), highest_pct)
