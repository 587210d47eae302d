"""Says in one sentence for each slot what the plan does, and why."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.control.directive import PV_OFF
from controller.planning.optimiser.policy import Step
from controller.planning.optimiser.problem import Problem


class _Slot(NamedTuple):
    """Per kWh at the site's side of the battery."""

    buy: float
    sell: float
    unit: str
    wear: float
    gain: float  # of the best cycle that this slot could be part of, after losses and before wear


def reasons(problem: Problem, path: Sequence[Step]) -> list[str]:
    outlook, levels, slots = problem.outlook, problem.levels, len(path)
    (buy, sell), round_trip = outlook.prices, outlook.limits.one_way_efficiency**2
    # A kWh that is taken or given costs or earns the import price in a deficit, and else the export price.
    worth = np.where(problem.mean_net_w > 0, buy, problem.export_price)
    dearest, cheapest = float(worth.max()), float(worth.min())
    delivered_kwh = problem.step_kwh * outlook.limits.one_way_efficiency
    wear = ((levels.cycle_cost[1:] - levels.cycle_cost[:-1]) / delivered_kwh).tolist()
    floor_pct, step_pct = outlook.floor_pct, float(levels.soc_pct[1] - levels.soc_pct[0])
    unit = f"{outlook.config.site.currency}/kWh"
    said = []
    for step, bought, sold, is_estimate in zip(
        path, buy[:slots].tolist(), sell[:slots].tolist(), outlook.is_estimate[:slots].tolist(), strict=True
    ):
        if step.net_w < 0:
            gain = dearest - sold / round_trip
        elif step.from_pct > floor_pct + outlook.limits.soc_hysteresis_pct:
            gain = bought - cheapest / round_trip
        else:
            gain = dearest - bought / round_trip
        level = min(max(int((step.from_pct - floor_pct) / step_pct - 0.5), 0), len(wear) - 1)
        slot = _Slot(bought, sold, f"{unit} (estimated)" if is_estimate else unit, wear[level], gain)
        said.append(_action(problem, step, slot, unit) + _riders(step))
    return said


def _action(problem: Problem, step: Step, slot: _Slot, unit: str) -> str:
    directive, soc_pct, limits = step.directive, step.from_pct, problem.outlook.limits
    band_pct = limits.soc_hysteresis_pct
    if soc_pct < directive.grid_charge_below_pct - band_pct:
        return (
            f"Charge from the grid to {directive.grid_charge_below_pct:.0f} % "
            f"at {slot.buy:z.2f} {slot.unit}: it will be worth more later"
        )
    if soc_pct > directive.export_above_pct + band_pct:
        return (
            f"Export down to {directive.export_above_pct:.0f} % at {slot.sell:z.2f} {slot.unit}: "
            "that beats keeping it, after wear"
        )
    if step.net_w < 0 and step.to_pct > soc_pct:
        return (
            f"Store surplus up to {min(directive.store_surplus_below_pct, limits.soc_max_pct):.0f} %: "
            f"it will be worth more later than export at {slot.sell:z.2f} {slot.unit}"
        )
    if step.net_w < 0 and soc_pct >= limits.soc_max_pct - band_pct:
        return "The battery is full"
    if step.to_pct < soc_pct:
        return f"Serve the load: import costs {slot.buy:z.2f} {slot.unit}"

    is_empty = soc_pct <= problem.outlook.floor_pct + band_pct
    if step.net_w < 0:
        idle = f"Export surplus at {slot.sell:z.2f} {slot.unit}"
    else:
        state = "The battery is at its floor" if is_empty else "Hold the battery"
        idle = f"{state}; import costs {slot.buy:z.2f} {slot.unit}"
    wear = f"{slot.wear:.2f} {unit}"
    if 0 < slot.gain <= slot.wear:
        return f"{idle}. Wear keeps the battery idle: it costs {wear}, and a cycle would gain {slot.gain:.2f}"
    if step.net_w < 0:
        return f"{idle}. Storing it now would gain less than it costs in room and in wear ({wear})"
    if is_empty:
        return f"{idle}. Charging now would not pay, after losses and wear ({wear})"
    return f"{idle}. That is less than the stored energy is worth, with its wear ({wear})"


def _riders(step: Step) -> str:
    directive, riders = step.directive, ""
    if directive.curtail_above_w == PV_OFF:
        riders += "; turn PV off, since importing pays"
    elif directive.curtail_above_w == 0:
        riders += "; turn generation down rather than pay to export"
    if directive.quarter_import_cap_w < math.inf:
        riders += f"; keep the month's peak under {directive.quarter_import_cap_w / 1000:.2f} kW"
    return riders
