"""The periodic full charge, which lets the BMS balance the cells and reset its SoC."""

import math
from dataclasses import replace

import numpy as np

from controller.control.directive import Directive
from controller.planning.history import FULL_FOR_S
from controller.planning.outlook import Outlook
from controller.planning.peaks import paid_caps_w
from controller.planning.plan import Plan
from controller.units import DAY_S, HOUR_S, QUARTER_S

NEVER_S = (math.inf, math.inf)
TAPER_S = 1.5 * HOUR_S  # the last points go in slowly
LONGEST_CHARGE_S = 12 * HOUR_S
REASON = "Periodic full charge: fill the battery and hold it full, so that its cells can balance"


class FullCharge:
    """Chooses a window in the last day before one is due, and keeps to it."""

    def __init__(self, every_days: float) -> None:
        self._every_s = every_days * DAY_S
        self.window_s = NEVER_S
        self._choose_at_s = -math.inf

    def update(self, outlook: Outlook, last_full_s: float) -> float:
        """Brings `window_s` up to date, and says when to ask again."""
        if self._every_s == 0:
            return math.inf
        now_s, (start_s, end_s) = outlook.now_s, self.window_s
        choice_s = min(DAY_S, self._every_s / 2)
        earliest_s = last_full_s + max(self._every_s - choice_s, 2 * HOUR_S)
        if now_s < earliest_s:
            self.window_s = NEVER_S
            return earliest_s
        if now_s >= end_s:  # it did not get there, for the cold perhaps: try again, but not all day long
            self.window_s, self._choose_at_s = NEVER_S, now_s + DAY_S / 2
        if now_s < self._choose_at_s <= now_s + DAY_S:
            return self._choose_at_s
        if start_s > now_s + DAY_S:
            self.window_s = _cheapest_window_s(outlook, choice_s)
        return max(self.window_s[0], float(outlook.edges_s[1]))


def _cheapest_window_s(outlook: Outlook, choice_s: float) -> tuple[float, float]:
    limits = outlook.limits
    power_w = max(min(limits.max_charge_w, limits.import_limit_w / 2), 1.0)
    needed_wh = 10 * limits.capacity_kwh * (100 - outlook.floor_pct) / limits.one_way_efficiency
    slots = math.ceil(min(needed_wh / power_w * HOUR_S, LONGEST_CHARGE_S) / QUARTER_S)
    from_sun = np.clip(-outlook.forecast.mean.net_w / power_w, 0.0, 1.0)
    bought = np.nan_to_num(outlook.prices.import_per_kwh, nan=1.0)
    costs = (1 - from_sun) * bought + from_sun * np.nan_to_num(outlook.prices.export_per_kwh)
    by_quarter = np.bincount(outlook.quarters, costs) / np.bincount(outlook.quarters)
    sums = np.convolve(by_quarter, np.ones(slots), "valid")[: math.ceil(choice_s / QUARTER_S)]
    start_s = outlook.forecaster.start_s + QUARTER_S * int(sums.round(9).argmin())
    return start_s, start_s + slots * QUARTER_S + TAPER_S + FULL_FOR_S


def with_full_charge(plan: Plan) -> Plan:
    """The plan with the full charge laid over it. That keeps under the caps, and sets no new paid peak."""
    outlook = plan.outlook
    if outlook.full_charge_s == NEVER_S:
        return plan
    paid_w = paid_caps_w(outlook, outlook.limits.soc_max_pct).tolist()
    directives, reasons = list(plan.directives), list(plan.reasons)
    for slot in filter(outlook.is_full_charge, range(len(directives))):
        planned = directives[slot]
        reasons[slot] = REASON
        directives[slot] = Directive(
            grid_charge_below_pct=100.0,
            curtail_above_w=planned.curtail_above_w,
            quarter_import_cap_w=min(planned.quarter_import_cap_w, paid_w[slot]),
        )
    return replace(plan, directives=directives, reasons=reasons)
