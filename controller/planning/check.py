"""Holds a plan against the battery's physics before it is used. It shares no code with the optimiser."""

from collections.abc import Sequence

import numpy as np

from controller.planning.plan import Plan, PlanRejected

SLACK_PCT = 1e-6


def check(plan: Plan, soc_pct: Sequence[float]) -> None:
    """`soc_pct` is where the plan means to be at the end of each slot. Raises `PlanRejected`."""
    outlook, limits = plan.outlook, plan.outlook.limits
    charge, store, serve, export = thresholds = np.array([directive[:4] for directive in plan.directives]).T
    path_pct = np.array([outlook.soc_pct, *soc_pct])
    before, after = path_pct[:-1], path_pct[1:]
    hours = np.diff(np.maximum(outlook.edges_s[: len(path_pct)], outlook.now_s)) / 3600
    pct_per_w = hours / (10 * limits.capacity_kwh)
    most_rise = limits.max_charge_w * limits.one_way_efficiency * pct_per_w
    most_fall = limits.max_discharge_w / limits.one_way_efficiency * pct_per_w
    # Each is written so that NaN fails it.
    rules = {
        "a threshold is no SoC": ((thresholds >= 0) & (thresholds <= 100)).all(axis=0),
        "it would charge and discharge at once": (charge <= serve) & (np.maximum(charge, store) <= export),
        "it leaves the SoC window": (after >= np.minimum(outlook.floor_pct, before) - SLACK_PCT)
        & (after <= np.maximum(limits.soc_max_pct, before) + SLACK_PCT),
        "it needs more power than the battery has": (after - before <= most_rise + SLACK_PCT)
        & (before - after <= most_fall + SLACK_PCT),
    }
    for fault, holds in rules.items():
        if not holds.all():
            raise PlanRejected(f"plan rejected in slot {int(holds.argmin())}: {fault}")
