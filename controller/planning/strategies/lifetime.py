"""The lowest cost over the battery's life: the expected bill plus wear, 48 hours ahead."""

import numpy as np

from controller.config import Config
from controller.control.directive import SELF_CONSUMPTION
from controller.planning.check import check
from controller.planning.optimiser.policy import Step, steps
from controller.planning.optimiser.problem import problem_of
from controller.planning.optimiser.values import costs_to_come
from controller.planning.plan import Outlook, Plan, PlanRejected

NO_PRICES = "No price is known, so there is nothing to optimise: store surplus and serve the load"


class Lifetime:
    is_instant = False

    def __init__(self, config: Config) -> None:
        self.replan_s = 60.0 * config.strategy.lifetime.replan_minutes

    def plan(self, outlook: Outlook) -> Plan:
        if np.isnan(outlook.prices).any():
            return Plan.steady(outlook, SELF_CONSUMPTION, NO_PRICES)
        problem = problem_of(outlook)
        costs = costs_to_come(problem)
        if not np.isfinite(costs.mean).all():
            raise PlanRejected("plan rejected: its costs are not numbers")
        path = list(steps(problem, costs, outlook.soc_pct, outlook.slots))
        reasons = [_reason(outlook, slot, step) for slot, step in enumerate(path)]
        plan = Plan(outlook, [step.directive for step in path], reasons)
        check(plan, [step.to_pct for step in path])
        return plan


def _reason(outlook: Outlook, slot: int, step: Step) -> str:
    directive, soc_pct = step.directive, step.from_pct
    unit = f"{outlook.config.site.currency}/kWh{' (estimated)' if outlook.is_estimate[slot] else ''}"
    buy, sell = (f"{prices[slot]:z.2f} {unit}" for prices in outlook.prices)
    band_pct = outlook.limits.soc_hysteresis_pct
    if soc_pct < directive.grid_charge_below_pct - band_pct:
        why = (
            "the reserve is short"
            if soc_pct < outlook.floor_pct - band_pct
            else "it will be worth more later"
        )
        reason = f"Charge from the grid to {directive.grid_charge_below_pct:.0f} % at {buy}: {why}"
    elif soc_pct > directive.export_above_pct + band_pct:
        reason = (
            f"Export down to {directive.export_above_pct:.0f} % at {sell}: that beats keeping it, after wear"
        )
    elif step.net_kw < 0 and step.to_pct > soc_pct:
        top_pct = min(directive.store_surplus_below_pct, outlook.limits.soc_max_pct)
        reason = f"Store surplus up to {top_pct:.0f} %: it will be worth more later than export at {sell}"
    elif step.net_kw < 0 and soc_pct >= outlook.limits.soc_max_pct - band_pct:
        reason = "The battery is full"
    elif step.net_kw < 0:
        reason = f"Export surplus at {sell}: storing it now would gain less than it costs in wear and room"
    elif step.to_pct < soc_pct:
        reason = f"Serve the load: import costs {buy}"
    elif soc_pct <= outlook.floor_pct + band_pct:
        reason = f"The battery is at its floor, and charging at {buy} would not pay"
    else:
        reason = f"Hold the battery: import at {buy} costs less than its energy and wear are worth"
    if directive.curtail_above_w == 0:
        reason += "; turn generation down rather than pay to export"
    if directive.quarter_import_cap_w < np.inf:
        reason += f"; keep the month's peak under {directive.quarter_import_cap_w / 1000:.2f} kW"
    return reason
