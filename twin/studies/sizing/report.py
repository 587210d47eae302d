"""The sizing study's report."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from controller.config.study import BatteryPrices
from controller.localtime import local_hour_s
from controller.units import HOUR_S
from twin.report.page import Report
from twin.report.plots import BLUE, GREEN, GREY, ORANGE, RED, Plot
from twin.report.tables import Column, ReportTable, shown
from twin.studies.context import FULL_YEAR_DAYS, Row, StudyContext, counted, short_data_caveat
from twin.studies.site_series import SiteFlows
from twin.studies.sizing.economics import discount_factors, payback_years, spread_pct
from twin.studies.sizing.options import CAPACITY_SHARE_OF_PRICE, Option
from twin.studies.sizing.search import Size
from twin.studies.sizing.sensitivity import PRICES_MOVED


class SizingFindings(NamedTuple):
    prices: BatteryPrices
    alternatives: list[Option]  # no battery first, the battery's rival last
    configured: Option
    best: Option  # of no size, if none pays
    studied: Option  # the best, or else the configured
    cases: list[Row]
    largest: Size


def sizing_report(context: StudyContext, findings: SizingFindings) -> Report:
    studied, currency = findings.studied, context.config.site.currency
    flows, years = studied.operation.last_flows, studied.operation.years
    options = [*findings.alternatives, findings.configured, *([studied] if studied is findings.best else [])]
    rows = [_option_row(option, findings.alternatives) for option in options]
    cheapest = min(
        range(len(rows)), key=lambda at: (not rows[at]["keeps_limits"], rows[at]["net_present_cost"])
    )
    by_year = [{"year": number + 1, **year._asdict()} for number, year in enumerate(years)]
    moved = [case["cost_per_year"] for case in findings.cases if case["case"].startswith(PRICES_MOVED)]
    spread = spread_pct([studied.cost_per_year, *moved]) if moved else None
    rival, bare = findings.alternatives[-1], findings.alternatives[0]
    payback = rows[-1]["payback_against_grid_years" if rival is not bare else "payback_years"]
    size_columns = [Column("capacity_kwh", "kWh", ",g"), Column("power_kw", "kW", ",g")]
    option_columns = [
        Column("option", "Option"),
        *size_columns,
        Column("peak_kw", "Peak, kW", ",.1f"),
        Column("keeps_limits", "Within limits"),
        Column("investment", "Investment", ",.0f"),
        Column("cost_per_year", "Cost a year", ",.0f"),
        Column("net_present_cost", "Net present cost", ",.0f"),
        Column("payback_years", "Payback, years", ",.1f"),
        *(
            [Column("payback_against_grid_years", "Payback against grid", ",.1f")]
            if rival is not bare
            else []
        ),
    ]
    case_columns = [
        Column("case", "Case"),
        *size_columns,
        Column("cost_per_year", "Cost a year", ",.0f"),
        Column("cycle_fade_pct", "Cycle fade, %", ".2f"),
        Column("net_present_cost", "Net present cost", ",.0f"),
        Column("battery_gain", f"Gain over {rival.name.lower()}", "+,.0f"),
    ]
    year_columns = [
        Column("year", "Year", "d"),
        Column("bill", f"Bill, {currency}", ",.0f"),
        *(
            [Column("transformer_cost", "Transformer losses", ",.0f")]
            if context.config.study.sizing.transformer
            else []
        ),
        Column("peak_kw", "Peak, kW", ",.1f"),
        Column("full_cycles", "Full cycles", ",.0f"),
        Column("calendar_fade_pct", "Calendar fade, %", ".2f"),
        Column("cycle_fade_pct", "Cycle fade, %", ".2f"),
    ]
    cases_caption = (
        "The cases on fade and battery price find their own best size; the rest keep the first line's."
    )
    if spread is not None:
        cases_caption += (
            f" Moving the prices spreads the yearly cost by {spread:.2f} % (standard deviation over mean)."
        )
    answer, highlights = _headline(context, findings, payback)
    return Report(
        title="What size, and does it pay?",
        answer=answer,
        highlights=highlights,
        caveat=short_data_caveat(flows.profile.span),
        basis=context.basis(flows.profile.span),
        result={
            **context.run_facts(flows.profile.span),
            "best": findings.best.operation.size._asdict(),
            "options": rows,
            "years": by_year,
            "sensitivities": findings.cases,
            "price_days_spread_pct": spread,
        },
        parts=[
            ReportTable(
                "options",
                "The options",
                option_columns,
                rows,
                f"Money in {currency}. Payback is against no battery"
                + ("." if rival is bare else ", and against the stronger grid."),
                cheapest,
            ),
            _cash_plot(context, options),
            _worst_day_plot(context, flows),
            ReportTable(
                "sensitivities", "What moves the result", case_columns, findings.cases, cases_caption, 0
            ),
            ReportTable("years", f"{_name(studied)}, year by year", year_columns, by_year),
        ],
        notes=context.input_notes() + _notes(context, findings),
    )


def _name(option: Option) -> str:
    size = option.operation.size
    return f"{size.capacity_kwh:,g} kWh / {size.power_kw:,g} kW"


def _headline(
    context: StudyContext, findings: SizingFindings, payback: float | None
) -> tuple[str, list[tuple[str, str]]]:
    """The answer and the highlights. Part of a year gives no verdict on years of money."""
    studied, rival = findings.studied, findings.alternatives[-1]
    operation, span = studied.operation, studied.operation.last_flows.profile.span
    if span.days < FULL_YEAR_DAYS:
        saving = context.for_period(rival.cost_per_year - studied.cost_per_year, span)
        best = f"{_name(studied)} would be best" if studied is findings.best else "no battery would pay"
        if not findings.best.operation.keeps_limits:
            best = "none would keep the grid limits"
        return f"It takes a year of data to size a battery. If every day were like these, {best}.", [
            ("Size studied", _name(studied)),
            (f"Saving {context.period(span)}, before the investment", saving),
            ("Investment", context.money(studied.investment)),
        ]
    gain = rival.net_present_cost - studied.net_present_cost
    return _answer(context, findings), [
        ("Best size", _name(studied) if studied is findings.best else "None"),
        (f"Gain over {rival.name.lower()}", f"{gain:+,.0f} {context.config.site.currency}"),
        (f"Payback, {studied.name.lower()}", "never" if payback is None else f"{payback:,.1f} years"),
        (
            f"Capacity after {counted(len(operation.years), 'year')}",
            shown(100 * operation.health()[-1], ".0f") + " %",
        ),
    ]


def _answer(context: StudyContext, findings: SizingFindings) -> str:
    studied, rival = findings.studied, findings.alternatives[-1]
    period = counted(context.config.study.sizing.years, "year")
    gain = rival.net_present_cost - studied.net_present_cost
    against = "no battery" if rival is findings.alternatives[0] else "a stronger grid connection"
    verdict = f"{context.money(abs(gain))} {'less' if gain > 0 else 'more'} than {against}"
    if not findings.best.operation.keeps_limits:
        return f"No battery was found that keeps the grid limits; {_name(studied)} costs {verdict}."
    if not rival.operation.keeps_limits:
        verdict += ", which would break the grid limit"
    if studied is not findings.best:
        return f"No battery pays for itself in {period}; the configured {_name(studied)} costs {verdict}."
    return f"The best battery is {_name(studied)}; over {period} it costs {verdict}."


def _option_row(option: Option, alternatives: list[Option]) -> Row:
    def payback(other: Option) -> float | None:
        if option.operation.size.capacity_kwh == 0:
            return None
        return payback_years(option.investment - other.investment, other.cost_per_year - option.cost_per_year)

    return {
        "option": option.name,
        **option.operation.size._asdict(),
        "peak_kw": max(year.peak_kw for year in option.operation.years),
        "keeps_limits": option.operation.keeps_limits,
        "investment": option.investment,
        "cost_per_year": option.cost_per_year,
        "residual_value": option.residual_value,
        "net_present_cost": option.net_present_cost,
        "payback_years": payback(alternatives[0]),
        "payback_against_grid_years": payback(alternatives[1]) if len(alternatives) > 1 else None,
    }


def _notes(context: StudyContext, findings: SizingFindings) -> list[str]:
    study, prices, operation = context.config.study, findings.prices, findings.studied.operation
    notes = [
        f"A battery costs {context.money(prices.per_kwh)} a kWh and {context.money(prices.per_kw)} a kW"
        + (
            "."
            if study.sizing.prices
            else f": battery.price, with {CAPACITY_SHARE_OF_PRICE:.0%} put on capacity."
        ),
        f"Costs are discounted at {study.discount_rate_pct:g} % a year, and the battery keeps"
        f" {study.sizing.residual_value_pct:g} % of its price. Payback is not discounted.",
        "The data stands for every year and the battery has perfect foresight, so real savings are lower.",
    ]
    notes.append("The battery is only cycled where that earns more than the capacity that it wears away.")
    worn = np.flatnonzero(operation.health() <= 1 - context.config.ageing.end_of_life_fade_pct / 100)
    if len(worn):
        notes.append(
            f"The battery reaches its end of life in year {worn[0] + 1}; it runs on and is not replaced."
        )
    if np.any(np.array(findings.best.operation.size) >= np.array(findings.largest)):
        notes.append("The best size is the largest that was searched; check the grid limits and the prices.")
    return notes


def _cash_plot(context: StudyContext, options: list[Option]) -> Plot:
    factors = discount_factors(context.config.study.discount_rate_pct, context.config.study.sizing.years)

    def spent(option: Option) -> np.ndarray:
        total = np.cumsum([option.investment, *(factors[:-1] * option.operation.yearly_costs)])
        return np.append(total, option.net_present_cost)

    caption = "Discounted money against no battery. The last rise is what the equipment is still worth."
    with Plot("Ahead or behind", caption) as plot:
        axes = plot.axes()
        years = [*range(len(factors)), len(factors) - 1]
        axes.axhline(0, color=GREY, lw=1)
        for option, colour in zip(options[:0:-1], (GREEN, BLUE, ORANGE), strict=False):
            axes.plot(years, spent(options[0]) - spent(option), "o-", ms=4, color=colour, label=option.name)
        axes.locator_params("x", integer=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.set(xlabel="Years", ylabel=context.config.site.currency)
        plot.legend()
    return plot


def _worst_day_plot(context: StudyContext, flows: SiteFlows) -> Plot:
    profile, zone = flows.profile, context.config.site.zone
    span = profile.span
    peak_s = span.time_s(int(np.argmax(profile.net_kw)))
    midnight_s = local_hour_s(peak_s, zone)
    first, last = span.indexes_from(np.array([midnight_s, local_hour_s(peak_s, zone, days_later=1)]))
    caption = f"{datetime.fromtimestamp(peak_s, zone):%Y-%m-%d}, with the battery as it is in its last year."
    hours = (span.edges_s(first, last) - midnight_s) / HOUR_S
    with Plot("The day of the highest import", caption, 4.4) as plot:
        power, charge = plot.axes(2, sharex=True, height_ratios=(5, 2))
        power.stairs(
            profile.net_kw[first:last], hours, fill=True, color=GREY, alpha=0.35, label="Without the battery"
        )
        power.stairs(flows.grid_kw[first:last], hours, baseline=None, color=BLUE, lw=1.2, label="Grid")
        if (limit_kw := context.config.grid.import_limit_kw) is not None:
            power.axhline(limit_kw, color=RED, ls="--", lw=1, label="Limit")
        power.set(ylabel="kW")
        charge.plot(hours, flows.soc_pct[first : last + 1], color=GREEN)
        charge.set(
            xlabel="Hour, local",
            ylabel="SoC, %",
            ylim=(0, 103),
            xticks=range(0, 25, 3),
            xlim=(hours[0], hours[-1]),
        )
        plot.legend()
    return plot
