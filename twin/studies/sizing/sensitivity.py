"""How the verdict moves with fade, battery price, tariff, time step and the prices that happen to come."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from controller.config import Config
from controller.config.loading import changed
from controller.series import Series
from controller.units import DAY_S, HOUR_S, QUARTER_S
from twin.studies.context import Row, StudyContext, at_step, counted, step_name
from twin.studies.site_series import SiteSeries
from twin.studies.sizing.operation import ALL_FADE, FadeCase, Operation, Operator
from twin.studies.sizing.options import (
    Option,
    PriceOutlook,
    alternatives,
    battery_option,
    battery_prices,
    best_with_fade,
)
from twin.studies.sizing.search import Search, Size

FADES = {
    "No fade": FadeCase(False, False),
    "Calendar fade only": FadeCase(cycle=False),
    "Cycle fade only": FadeCase(calendar=False),
}
PRICE_SHIFTS = (1, 2, 3)
PRICES_MOVED = "Prices moved by"


def case_row(battery: Option, rival: Option) -> Row:
    operation = battery.operation
    return {
        "case": battery.name,
        **operation.size._asdict(),
        "cost_per_year": battery.cost_per_year,
        "cycle_fade_pct": operation.years[-1].cycle_fade_pct,
        "net_present_cost": battery.net_present_cost,
        "rival_net_present_cost": rival.net_present_cost,
        "battery_gain": rival.net_present_cost - battery.net_present_cost,
    }


def resized_cases(
    config: Config, search: Search, operator: Operator, prices: PriceOutlook, base: Operation
) -> list[Callable[[], Option]]:
    """Each finds its own best size, starting from `base`. They share the search, so run in turn."""

    def case(name: str, fade: FadeCase, is_outlook: bool = False) -> Option:
        paid = prices.outlook if is_outlook else prices.today
        return battery_option(name, config, paid, best_with_fade(search, operator, paid, base, fade))

    outlook = f"Battery at {prices.outlook.per_kwh:,.0f} a kWh, {prices.outlook.per_kw:,.0f} a kW"
    return [
        *(partial(case, name, fade) for name, fade in FADES.items()),
        partial(case, outlook, ALL_FADE, True),
    ]


def same_size_cases(
    context: StudyContext, profile: SiteSeries, size: Size, wear_per_kwh: float
) -> list[Callable[[], Row]]:
    config, span = context.config, profile.span
    cases = []
    if tariff := config.study.sizing.other_tariff:
        cases.append(("Other tariff", changed(config, {"tariff": tariff}), profile))
    for step_s in (QUARTER_S, HOUR_S):
        if span.step_s < step_s <= span.days * DAY_S:
            cases.append(
                (
                    f"Steps of {step_name(step_s)}",
                    config,
                    SiteSeries.read(context.inputs, at_step(span, step_s)),
                )
            )
    unit, unit_days = ("week", 7) if span.days >= 28 else ("day", 1)
    if profile.spot_eur_mwh is not None and span.days > PRICE_SHIFTS[-1] * unit_days:
        for shift in PRICE_SHIFTS:
            moved = replace(
                profile, spot_eur_mwh=_moved(profile, profile.spot_eur_mwh, shift * unit_days * DAY_S)
            )
            cases.append((f"{PRICES_MOVED} {counted(shift, unit)}", config, moved))
    return [partial(_same_size, *case, size, wear_per_kwh) for case in cases]


def _same_size(name: str, config: Config, profile: SiteSeries, size: Size, wear_per_kwh: float) -> Row:
    prices = battery_prices(config).today
    battery = battery_option(
        name, config, prices, Operator(config, profile, prices, wear_per_kwh).operate(size)
    )
    return case_row(battery, alternatives(config, profile)[-1])


def _moved(profile: SiteSeries, spot_eur_mwh: Series, by_s: float) -> Series:
    """The same prices, met on other days: what leaves the end comes back at the start."""
    span = profile.span
    edges_s = np.unique(np.clip(spot_eur_mwh.edges_s, span.start_s, span.end_s))
    length_s = span.end_s - span.start_s
    twice = Series(
        np.append(edges_s[:-1] - length_s, edges_s) + by_s, np.tile(spot_eur_mwh.means(edges_s), 2)
    )
    return twice.between(span.start_s, span.end_s)
