"""The lowest cost over the battery's life, by model predictive control (MPC) of the bill plus wear."""

import math

import numpy as np

from controller.ageing.wear import WearPrice
from controller.config import Config
from controller.control.directive import SELF_CONSUMPTION
from controller.planning.check import check
from controller.planning.levels import Levels, levels_of
from controller.planning.optimiser.bellman import costs_to_come
from controller.planning.optimiser.policy import steps
from controller.planning.optimiser.problem import level_steps, problem_of
from controller.planning.optimiser.reasons import reasons
from controller.planning.outlook import Outlook
from controller.planning.plan import Plan, PlanRejected

NO_PRICES = "No price is known, so there is nothing to optimise: store surplus and serve the load"


class Lifetime:
    is_instant = False

    def __init__(self, config: Config) -> None:
        minutes = config.strategy.lifetime.replan_minutes
        self.replan_s = None if minutes == "auto" else 60.0 * minutes
        self._last_levels: tuple[WearPrice, tuple[float, float, int], Levels] | None = None

    def plan(self, outlook: Outlook) -> Plan:
        if math.isnan(sum(prices.sum() for prices in outlook.prices)):
            return Plan.steady(outlook, SELF_CONSUMPTION, NO_PRICES)
        problem = problem_of(outlook, self._levels(outlook))
        costs = costs_to_come(problem)
        if not np.isfinite(costs.mean).all():
            raise PlanRejected("plan rejected: its costs are not numbers")
        path = list(steps(problem, costs))
        plan = Plan(outlook, [step.directive for step in path], reasons(problem, path))
        check(plan, problem.levels, problem.caps)
        return plan

    def _levels(self, outlook: Outlook) -> Levels:
        """The price of wear changes once a day, so the last plan's levels mostly still hold."""
        window = (outlook.floor_pct, outlook.limits.soc_max_pct, level_steps(outlook))
        last = self._last_levels
        if last is None or last[0] is not outlook.wear or last[1] != window:
            last = self._last_levels = (outlook.wear, window, levels_of(outlook.wear, *window))
        return last[2]
