"""Holds an optimised plan against self-consumption before it is used. It shares only the prices with the
optimiser."""

import numpy as np

from controller.control.directive import SELF_CONSUMPTION
from controller.planning.levels import Levels
from controller.planning.peaks import ImportCaps
from controller.planning.plan import Plan, PlanRejected
from controller.planning.replay import replay

# A plan is replayed as it stands, though later plans would adapt it to the weather. So it may lose a little:
# this share of what one filling of the battery costs, and these standard errors over the scenarios.
ALLOWED_SHARE, ALLOWED_ERRORS = 0.1, 2.0


def check(plan: Plan, levels: Levels, caps: ImportCaps) -> None:
    """Raises `PlanRejected`. Only a plan for the whole horizon can be judged by its cost."""
    for slot, (charge, store, serve, export, *_) in enumerate(plan.directives):
        if not (0 <= charge <= 100 and 0 <= store <= 100 and 0 <= serve <= 100 and 0 <= export <= 100):
            raise PlanRejected(f"plan rejected in slot {slot}: a threshold is no SoC")
        if charge > export:
            raise PlanRejected(f"plan rejected in slot {slot}: it would charge and discharge at once")
    if plan.outlook.is_whole:
        loss, allowed = loss_to_self_consumption(plan, levels, caps)
        if not loss <= allowed:
            currency = plan.outlook.config.site.currency
            raise PlanRejected(
                f"plan rejected: it would cost {loss:.2f} {currency} more than self-consumption"
            )


def loss_to_self_consumption(plan: Plan, levels: Levels, caps: ImportCaps) -> tuple[float, float]:
    """How much more the plan costs in bill and wear, over its own scenarios, and how much is allowed."""
    outlook = plan.outlook
    (scenarios, weights), (buy, sell), hours = outlook.forecast, outlook.prices, outlook.hours
    soc_pct, grid_w = replay(outlook, [plan.directives, [SELF_CONSUMPTION] * outlook.slots], scenarios)
    per_h = grid_w * np.where(grid_w > 0, buy, sell) + np.maximum(grid_w - caps.cap_w, 0) * caps.over_per_kwh
    per_h = per_h / 1000 + np.interp(soc_pct[..., 1:], levels.soc_pct, levels.holding_cost_per_h)
    cycled = np.interp(soc_pct, levels.soc_pct, levels.cycle_cost)
    planned, plain = per_h @ hours + np.maximum(-np.diff(cycled), 0).sum(axis=-1)

    # What the energy left at the end is worth is not known, so the plan gets the benefit of the doubt.
    kwh_per_pct = outlook.limits.capacity_kwh / 100 * outlook.limits.one_way_efficiency
    more_kwh = (soc_pct[0, :, -1] - soc_pct[1, :, -1]) * kwh_per_pct
    dear, cheap = max(buy.mean(), sell.mean(), 0.0), max(min(buy.min(), sell.mean()), 0.0)
    wear_to_come = np.minimum(cycled[0, :, -1] - cycled[1, :, -1], 0.0)
    losses = planned - plain - more_kwh * np.where(more_kwh > 0, dear, cheap) + wear_to_come
    loss = float(weights @ losses)
    error = float(np.sqrt(weights**2 @ (losses - loss) ** 2))
    filling = 100 * kwh_per_pct * float(np.abs(buy).mean()) + float(levels.cycle_cost[-1])
    return loss, ALLOWED_SHARE * filling + ALLOWED_ERRORS * error + 1e-9
