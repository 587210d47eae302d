"""Which peak to defend against a demand charge: the lowest that the battery could have held lately, or the
month's if that is higher."""

import math
from typing import NamedTuple

import numpy as np

from controller.planning.outlook import Outlook
from controller.planning.tariff import peak_rates
from controller.series import Floats
from controller.units import QUARTER_S

SPARE_SHARE = 0.2  # of the battery, for a peak unlike any seen
# A cap right at the month's peak would creep up with every overshoot.
UNDER_MONTH_PEAK = 0.99
LEAST_HISTORY_QUARTERS = 4
OVER_LIMIT_FACTOR = 10.0  # import past the connection's limit costs this many times the highest price


class ImportCaps(NamedTuple):
    """By slot."""

    paid_w: Floats  # what the demand charge makes worth defending; infinite where there is none
    cap_w: Floats  # that, or the connection's limit if it is lower
    over_per_kwh: Floats


def holdable_w(
    demand_w: Floats, energy_wh: float, give_w: float, refill_w: float, efficiency: float
) -> float:
    """The lowest cap on this demand, by quarter-hour, for a store that refills under the cap.

    A demand of minus infinity is a time at which the cap does not apply.
    """
    demand_w = demand_w[~np.isnan(demand_w)]
    if np.isfinite(demand_w).sum() < LEAST_HISTORY_QUARTERS:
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
    forecaster = outlook.forecaster
    if forecaster.foresight is None:
        return forecaster.past.net_w
    return np.append(forecaster.past.net_w, forecaster.forecast(outlook.quarters[-1] + 1).mean.net_w)


def _holdable_import_w(outlook: Outlook, net_w: Floats, held_pct: float) -> float:
    limits = outlook.limits
    efficiency = limits.one_way_efficiency
    energy_wh = (1 - SPARE_SHARE) * 10 * limits.capacity_kwh * (held_pct - outlook.floor_pct) * efficiency
    return holdable_w(net_w, energy_wh, limits.max_discharge_w, limits.max_charge_w, efficiency**2)


def import_cap_w(outlook: Outlook, held_pct: float) -> float:
    """For all hours, with the battery held at this SoC. Infinite until there is some history."""
    cap_w = _holdable_import_w(outlook, _net_w(outlook), held_pct)
    return max(cap_w, UNDER_MONTH_PEAK * outlook.month_peaks.import_w)


def export_cap_w(outlook: Outlook, held_pct: float) -> float:
    limits = outlook.limits
    room_wh = (1 - SPARE_SHARE) * 10 * limits.capacity_kwh * (limits.soc_max_pct - held_pct)
    cap_w = holdable_w(-_net_w(outlook), room_wh, limits.max_charge_w, limits.max_discharge_w, 1.0)
    return max(cap_w, UNDER_MONTH_PEAK * outlook.month_peaks.export_w)


def paid_caps_w(outlook: Outlook, held_pct: float) -> Floats:
    """By slot, the import worth defending; infinite where no demand charge applies, or with no history."""
    rates = outlook.peak_rates
    caps_w = np.full(len(rates), math.inf)
    if not rates.any():
        return caps_w
    if not outlook.config.tariff.has_demand_windows:
        return np.where(rates > 0, import_cap_w(outlook, held_pct), caps_w)
    net_w, forecaster = _net_w(outlook), outlook.forecaster
    quarters = np.arange(len(net_w) + 1.0) - len(forecaster.past.load_w)
    past_rates = peak_rates(outlook.config, forecaster.start_s + QUARTER_S * quarters)
    for rate in set(rates.tolist()) - {0.0}:
        # A rate that is new this month has no past of its own, and goes by that of all charged hours.
        counts = past_rates == rate if rate in past_rates else (past_rates > 0) | ~past_rates.any()
        cap_w = _holdable_import_w(outlook, np.where(counts, net_w, -math.inf), held_pct)
        caps_w[rates == rate] = max(cap_w, UNDER_MONTH_PEAK * outlook.window_peaks_w.get(rate, 0.0))
    return caps_w


def import_caps(outlook: Outlook) -> ImportCaps:
    """A kWh over a paid cap is taken to raise the month's peak by a kW."""
    paid_w, limit_w = paid_caps_w(outlook, outlook.limits.soc_max_pct), outlook.limits.import_limit_w
    over_limit = OVER_LIMIT_FACTOR * float(np.abs(outlook.prices.import_per_kwh).max())
    over_per_kwh = np.where(paid_w < limit_w, outlook.peak_rates, over_limit if limit_w < math.inf else 0.0)
    return ImportCaps(paid_w, np.minimum(paid_w, limit_w), over_per_kwh)
