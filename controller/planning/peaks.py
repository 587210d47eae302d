"""Which peak to defend: the lowest that the battery could have held lately, or the month's if higher."""

import math
from datetime import datetime

import numpy as np

from controller.planning.plan import Outlook
from controller.planning.tariff import peak_per_kw
from controller.series import Floats

SPARE_SHARE = 0.2  # of the battery, for a peak unlike any seen
# A cap right at the month's peak would creep up with every overshoot.
UNDER_MONTH_PEAK = 0.99
LEAST_HISTORY_QUARTERS = 4


def holdable_w(
    demand_w: Floats, energy_wh: float, give_w: float, refill_w: float, efficiency: float
) -> float:
    """The lowest cap on this demand, by quarter-hour, for a store that refills under the cap."""
    demand_w = demand_w[~np.isnan(demand_w)]
    if len(demand_w) < LEAST_HISTORY_QUARTERS:
        return math.inf
    high_w = max(float(demand_w.max()), 0.0)
    low_w = max(high_w - give_w, float(demand_w.mean()), 0.0)
    for _ in range(10):
        cap_w = (low_w + high_w) / 2
        over_w = demand_w - cap_w
        drawn_wh = np.cumsum(np.where(over_w > 0, over_w, np.maximum(over_w, -refill_w) * efficiency)) / 4
        if (drawn_wh - np.minimum.accumulate(drawn_wh).clip(max=0)).max() <= energy_wh:
            high_w = cap_w
        else:
            low_w = cap_w
    return high_w


def _net_w(outlook: Outlook) -> Floats:
    """What was seen, and what is to come if that is known."""
    past_w = outlook.forecaster.past.net_w
    return past_w if outlook.forecaster.foresight is None else np.append(past_w, outlook.forecast.mean.net_w)


def import_cap_w(outlook: Outlook, held_pct: float) -> float:
    """With the battery held at this SoC. Infinite until there is some history."""
    limits = outlook.limits
    efficiency = limits.one_way_efficiency
    energy_wh = (1 - SPARE_SHARE) * 10 * limits.capacity_kwh * (held_pct - outlook.floor_pct) * efficiency
    cap_w = holdable_w(_net_w(outlook), energy_wh, limits.max_discharge_w, limits.max_charge_w, efficiency**2)
    return max(cap_w, UNDER_MONTH_PEAK * outlook.month_peaks.import_w)


def export_cap_w(outlook: Outlook, held_pct: float) -> float:
    limits = outlook.limits
    room_wh = (1 - SPARE_SHARE) * 10 * limits.capacity_kwh * (limits.soc_max_pct - held_pct)
    cap_w = holdable_w(-_net_w(outlook), room_wh, limits.max_charge_w, limits.max_discharge_w, 1.0)
    return max(cap_w, UNDER_MONTH_PEAK * outlook.month_peaks.export_w)


def peak_price_per_kw(outlook: Outlook) -> float:
    month = datetime.fromtimestamp(outlook.edges_s[0], outlook.config.site.zone).month
    return peak_per_kw(outlook.config.tariff, month)
