"""What is laid over every strategy's plan: the top-up, the owner's goal and the device's abilities."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from controller.control.directive import Directive
from controller.control.limits import Limits
from controller.planning.outlook import Outlook
from controller.planning.peaks import paid_caps_w
from controller.planning.plan import Plan
from controller.planning.wishes import SocGoal
from controller.series import Floats
from controller.units import HOUR_S

TOP_UP_WITHIN_S, CHEAP_SHARE = 12 * HOUR_S, 0.25
POWER_COUNTED_ON = 0.9  # of what the battery should take, toward a goal
SUN_COUNTED_ON = 0.25  # the quantile of the scenarios' surplus
TAPER_POINTS = np.linspace(-20, 0, 9)


def with_top_up(plan: Plan) -> Plan:
    """Buys back, in cheap hours, what standby or a power cut has taken from under the floor."""
    outlook, limits = plan.outlook, plan.outlook.limits
    floor_pct = max(limits.soc_min_pct, limits.reserve_pct)
    is_short = outlook.soc_pct < floor_pct - 1e-6
    if not (is_short or outlook.battery.standby_w > 0):
        return plan
    prices, starts_s = np.nan_to_num(outlook.prices.import_per_kwh), outlook.edges_s[:-1]
    ahead_s = starts_s - starts_s[: outlook.slots, None]
    is_near = (ahead_s >= 0) & (ahead_s < TOP_UP_WITHIN_S)
    cheaper = (is_near & (prices < prices[: outlook.slots, None] - 1e-9)).sum(axis=1)
    cheap = np.flatnonzero(cheaper < CHEAP_SHARE * is_near.sum(axis=1)).tolist()
    topped = _raised(plan, ((slot, Directive(floor_pct, floor_pct, 0.0, floor_pct)) for slot in cheap))
    if not (cheap and outlook.soc_pct < floor_pct - limits.soc_hysteresis_pct):
        return topped
    reasons = list(plan.reasons)
    for slot in cheap[: _slots_to_charge(outlook, floor_pct)]:
        reasons[slot] = f"Top the battery up to its floor of {floor_pct:.0f} % while import is cheap"
    return replace(topped, reasons=reasons)


def with_ordered_reserve(plan: Plan) -> Plan:
    """A reserve above the configured one is wanted now, as before a storm."""
    outlook, reserve_pct = plan.outlook, plan.outlook.limits.reserve_pct
    if reserve_pct <= outlook.config.battery.reserve_pct or outlook.soc_pct >= reserve_pct:
        return plan
    least = Directive(reserve_pct, reserve_pct, reserve_pct, reserve_pct)
    reasons, slots = list(plan.reasons), min(_slots_to_charge(outlook, reserve_pct), outlook.slots)
    reasons[:slots] = [f"Charge to the raised reserve of {reserve_pct:.0f} % now"] * slots
    return replace(_raised(plan, ((slot, least) for slot in range(outlook.slots))), reasons=reasons)


def _slots_to_charge(outlook: Outlook, soc_pct: float) -> int:
    limits = outlook.limits
    if outlook.soc_pct >= soc_pct - limits.soc_hysteresis_pct:
        return 0
    needed_wh = 10 * limits.capacity_kwh * (soc_pct - outlook.soc_pct) / limits.one_way_efficiency
    return int((outlook.hours * outlook.max_charge_w).cumsum().searchsorted(needed_wh)) + 1


def with_goal(plan: Plan) -> Plan:
    """Reaches the owner's goal with the cheapest energy before its deadline, and then keeps it."""
    outlook, goal = plan.outlook, plan.outlook.goal
    if goal is None or goal.by_s > outlook.edges_s[-1]:
        return plan
    goal = goal._replace(soc_pct=min(goal.soc_pct, outlook.limits.soc_max_pct))
    slots = min(int(outlook.edges_s.searchsorted(max(goal.by_s, goal.until_s))), outlook.slots)
    least = [Directive(*row) for row in _goal_thresholds_pct(plan, goal)[:slots].tolist()]
    steered = _raised(plan, enumerate(least))

    def when(time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, outlook.config.site.zone):%a %H:%M}"

    aim, reasons = f"the goal of {goal.soc_pct:.0f} % by {when(goal.by_s)}", list(plan.reasons)
    path_pct, band_pct = [outlook.soc_pct, *steered.expected_soc_pct], outlook.limits.soc_hysteresis_pct
    for slot, (charge_pct, _, serve_pct, *_) in enumerate(least):
        if path_pct[slot] < charge_pct - band_pct:
            reasons[slot] = f"Charge to {charge_pct:.0f} % for {aim}: no cheaper hours are left for that"
        elif (
            path_pct[slot + 1] > max(serve_pct, outlook.floor_pct) + band_pct
            or serve_pct <= outlook.floor_pct
        ):
            continue
        elif outlook.edges_s[slot] >= goal.by_s:
            reasons[slot] = f"Keep the goal of {goal.soc_pct:.0f} % until {when(goal.until_s)}"
        else:
            reasons[slot] = f"Keep the charge for {aim}"
    return replace(steered, reasons=reasons)


def _goal_thresholds_pct(plan: Plan, goal: SocGoal) -> Floats:
    """A row of the four least thresholds for each slot: the goal, less what later slots give more cheaply."""
    outlook = plan.outlook
    limits, battery, forecast = outlook.limits, outlook.battery, outlook.forecast
    buy, sell = (
        np.nan_to_num(outlook.prices.import_per_kwh, nan=1.0),
        np.nan_to_num(outlook.prices.export_per_kwh),
    )
    tapered_w = battery.max_charge_w(goal.soc_pct + TAPER_POINTS).clip(1.0, max(limits.max_charge_w, 1.0))
    most_w = np.minimum(outlook.power_bounds(forecast.mean).charge_w, 1 / (1 / tapered_w).mean())
    cap_w = np.minimum(paid_caps_w(outlook, limits.soc_max_pct), limits.import_limit_w)
    if not outlook.config.tariff.has_demand_windows:  # the strategy's own cap, which is the same all day
        cap_w = np.minimum(cap_w, plan.directives[0].quarter_import_cap_w)
    sun_w = np.quantile(-forecast.scenarios.net_w, SUN_COUNTED_ON, axis=0).clip(0, most_w)
    grid_w = np.minimum(most_w - sun_w, cap_w - forecast.mean.net_w.clip(0)).clip(0) * limits.can_grid_charge
    efficiency = float(battery.charge_efficiency(limits.max_charge_w))
    pct_per_w = POWER_COUNTED_ON * efficiency * outlook.hours / (10 * limits.capacity_kwh)
    is_later = np.triu(np.ones((len(buy), len(buy)), dtype=bool), 1) & (outlook.edges_s[1:] <= goal.by_s)

    def to_come_pct(most_price: Floats) -> Floats:
        from_sun, from_grid = (is_later & (price <= most_price[:, None] + 1e-9) for price in (sell, buy))
        return np.asarray(from_sun @ (sun_w * pct_per_w) + from_grid @ (grid_w * pct_per_w))

    # What leaves the battery has to be put back, with its losses and its wear.
    wear, round_trip = float(outlook.wear.per_kwh_discharged()), limits.one_way_efficiency**2
    prices = (buy, sell, (buy - wear) * round_trip, (sell - wear) * round_trip)
    return np.column_stack([(goal.soc_pct - to_come_pct(price)).clip(0) for price in prices])


def _raised(plan: Plan, least_by_slot: Iterable[tuple[int, Directive]]) -> Plan:
    """With no threshold under these. Charging for them sets no new paid peak."""
    outlook, directives = plan.outlook, list(plan.directives)
    paid_w = paid_caps_w(outlook, outlook.limits.soc_max_pct).tolist()
    at_rest_pct = min(outlook.soc_pct, outlook.floor_pct)
    for slot, least in least_by_slot:
        planned = directives[slot]
        thresholds = (max(pair) for pair in zip(planned[:4], least[:4], strict=True))
        raised = Directive._make((*thresholds, *planned[4:]))
        if raised.grid_charge_below_pct > max(planned.grid_charge_below_pct, at_rest_pct):
            raised = raised._replace(
                export_above_pct=max(raised.export_above_pct, raised.grid_charge_below_pct),
                quarter_import_cap_w=min(planned.quarter_import_cap_w, paid_w[slot]),
            )
        directives[slot] = raised
    return replace(plan, directives=directives)


def within_abilities(plan: Plan) -> Plan:
    """Without what the device cannot be told to do, so that the plan shows what will happen."""
    limits = plan.outlook.limits
    if limits.can_hold and limits.can_refuse_surplus and limits.can_grid_charge and limits.can_export:
        return plan
    directives, reasons = list(plan.directives), list(plan.reasons)
    for slot, directive in enumerate(directives):
        directives[slot], lacks = _possible(directive, limits, plan.outlook.floor_pct)
        if lacks:
            reasons[slot] += f"; but the device cannot be told to {' or '.join(lacks)}"
    return replace(plan, directives=directives, reasons=reasons)


def _possible(directive: Directive, limits: Limits, floor_pct: float) -> tuple[Directive, list[str]]:
    charge, store, serve, export = directive[:4]
    lacks = []
    if not limits.can_grid_charge and charge > 0:
        lacks += ["charge from the grid"] * (charge > floor_pct)
        charge, store, serve = 0.0, max(store, charge), max(serve, charge)
    if not limits.can_export and export < 100:
        lacks.append("export")
        export = 100.0
    if not limits.can_hold and serve > max(charge, floor_pct):
        lacks.append("hold")
        serve = charge
    if not limits.can_refuse_surplus and store < export:
        lacks.append("leave surplus to the grid")
        store = export
    return Directive(charge, store, serve, export, *directive[4:]), lacks
