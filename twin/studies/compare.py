"""Every strategy against no battery and against perfect foresight."""

import math
from collections.abc import Sequence
from functools import partial
from typing import get_args

import numpy as np

from controller.config import Config
from controller.config.loading import changed
from controller.config.strategy import StrategyName
from controller.config.twin import Twin
from controller.errors import UserError
from controller.units import HOUR_S
from twin.engine.simulate import Result, simulate
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.report.page import Report
from twin.report.plots import BLUE, GREEN, GREY, INK, ORANGE, Plot
from twin.report.tables import Column, ReportTable
from twin.studies.context import Row, StudyContext, first_days, short_data_caveat
from twin.studies.foresight import perfect_foresight
from twin.studies.splice import spliced

STRATEGIES: tuple[str, ...] = get_args(StrategyName)
BENCHMARKS = {
    "no_battery": "No battery",
    "perfect_foresight": "Perfect foresight, bill only",
    "lifetime_foresight": "Perfect foresight, lifetime",
}
MAX_LIFE_YEARS = 40


def run(context: StudyContext) -> Report:
    config, span = context.config, context.usual_span
    context.require_prices(span)
    is_lifelong = config.study.compare.whole_life
    if is_lifelong and span.days < 1:
        raise UserError("study.compare.whole_life needs at least a day of data")
    configs = {name: changed(config, {"strategy.name": name}) for name in STRATEGIES}
    foreseeing = changed(configs["lifetime"], {"strategy.forecast": "perfect"})
    # The slowest go first, so that the others fill in around them.
    runs = {"lifetime_foresight": foreseeing, "lifetime": configs["lifetime"], **configs}
    cases = [partial(_strategy, name, run, context.inputs, span) for name, run in runs.items()]
    cases.insert(2, partial(_benchmarks, config, context.inputs, span))
    found = context.in_parallel(cases, done=(0, 0.1 if is_lifelong else 1))
    by_name = {row["strategy"]: row for rows in found for row in rows}
    # Of equal costs, the simplest strategy comes first.
    rows = [by_name[name] for name in (*BENCHMARKS, *STRATEGIES)]
    rows.sort(key=lambda row: round(row["effective_cost_per_year"], 6))
    best = next(row for row in rows if row["strategy"] in STRATEGIES)
    if context.inputs.is_net:  # the meter does not show the load
        for row in rows:
            row["self_sufficiency_pct"] = None
    plain, bare = by_name["self_consumption"], by_name["no_battery"]
    perfect = next(row for row in rows if row["strategy"] in BENCHMARKS and row is not bare)
    cost = best["effective_cost_per_year"]
    gain, possible_gain = (
        plain["effective_cost_per_year"] - row["effective_cost_per_year"] for row in (best, perfect)
    )
    over_bare = cost - bare["effective_cost_per_year"]
    currency, period = config.site.currency, context.period(span)
    parts: list[Plot | ReportTable] = [
        _cost_plot(rows, currency),
        _table(rows, rows.index(best), currency, context.inputs.is_net),
        _life_plot(rows),
    ]
    if len(best["wear_per_year_by_law"]) > 1:
        parts.append(_law_table(rows, currency))
    result = {**context.run_facts(span), "best": best["strategy"], "strategies": rows}
    if is_lifelong:
        lives = [
            partial(whole_life, configs[name], context.inputs, span, by_name[name]["life_years"])
            for name in STRATEGIES
        ]
        result["whole_life"] = sorted(
            context.in_parallel(lives, done=(0.1, 1)), key=lambda row: row["effective_cost_per_year"]
        )
        parts.append(_whole_life_table(result["whole_life"], currency))
    return Report(
        title="Which strategy?",
        answer=f"The {best['strategy']} strategy costs least, {context.for_period(cost, span)} {period}"
        " in bill and wear: "
        + ("" if best is plain else f"{context.for_period(gain, span)} less than self-consumption and ")
        + f"{context.for_period(abs(over_bare), span)}"
        + f" {'more' if over_bare > 0 else 'less'} than having no battery.",
        highlights=[
            ("Best strategy", best["strategy"]),
            (f"Bill {period}", context.for_period(best["bill_per_year"], span)),
            ("Battery life", f"{best['life_years']:.1f} years"),
            *(
                [("Of perfect foresight's gain", f"{100 * gain / possible_gain:.0f} %")]
                if possible_gain > 0
                else []
            ),
        ],
        caveat=short_data_caveat(span),
        basis=context.basis(span),
        result=result,
        parts=parts,
        notes=[
            *context.input_notes(),
            "Effective cost is the yearly bill plus the battery's price over its life.",
            f"The strategies use the {config.strategy.forecast} forecast. They may end the run empty,"
            " which on a few days can put their bill below perfect foresight's.",
            "Perfect foresight, lifetime, is that strategy with the true load, generation and prices ahead.",
            "The bill-only benchmark is a linear programme over the run, for a battery with constant losses"
            " that ends as full as it began. It may charge from the grid and export.",
            "The peak is the highest quarter-hour's mean import.",
            *["Self-sufficiency is 1 - import / load."] * (not context.inputs.is_net),
        ],
    )


def figures(name: str, result: Result) -> Row:
    summary, accounts = result.summary(), result.accounts
    life_years = summary["life_years"]
    if life_years is None:
        raise UserError("the run is too short to estimate a life; give at least a day of data")
    per_year = 365 / summary["days"]
    return {
        "strategy": name,
        "bill": summary["bill"],
        "bill_per_day": summary["bill"] / summary["days"],
        "bill_per_year": summary["bill"] * per_year,
        "self_sufficiency_pct": 100 * (1 - summary["import_kwh"] / summary["load_kwh"])
        if summary["load_kwh"]
        else None,
        "import_kwh_per_year": summary["import_kwh"] * per_year,
        "export_kwh_per_year": summary["export_kwh"] * per_year,
        "peak_kw": float(np.max(accounts.column_kwh("import") * HOUR_S / np.diff(accounts.edges_s))),
        "full_cycles_per_year": summary["full_cycles"] * per_year,
        "life_years": life_years,
        "lifetime_throughput_kwh": summary["discharge_kwh"] * per_year * life_years,
        "wear_per_year": result.config.battery.price / life_years,
        "wear_per_year_by_law": {
            law.name: result.config.battery.price / law.life_years
            for law in result.health.laws
            if law.life_years
        },
        "effective_cost_per_year": summary["effective_cost_per_year"],
        "final_soc_pct": summary["final_soc_pct"],
    }


def _strategy(name: str, config: Config, inputs: Inputs, span: Span) -> list[Row]:
    return [figures(name, simulate(config, inputs, span))]


def _benchmarks(config: Config, inputs: Inputs, span: Span) -> list[Row]:
    nothing = {f"battery.{key}": 0 for key in ("max_charge_kw", "max_discharge_kw", "price")}
    ideal = Twin(curtailable=config.twin.curtailable)
    bare = simulate(
        changed(config, {**nothing, "strategy.name": "self_consumption", "twin": ideal}), inputs, span
    )
    return [
        figures("no_battery", bare)
        | dict.fromkeys(("life_years", "lifetime_throughput_kwh", "final_soc_pct")),
        figures("perfect_foresight", perfect_foresight(config, inputs, span)),
    ]


def whole_life(config: Config, inputs: Inputs, span: Span, life_years: float) -> Row:
    """The whole days of the span, over and over, for as long as the battery is expected to last."""
    stretch = first_days(span, math.floor(span.days))
    days = min(life_years, MAX_LIFE_YEARS) * 365
    repeated = spliced(inputs, stretch, [stretch.start_s] * math.ceil(days / stretch.days))
    fading = config if config.twin.fade else changed(config, {"twin.fade_pace": config.twin.fade_pace or 1.0})
    result = simulate(fading, repeated, first_days(repeated.default, days))
    years = result.accounts.span.days / 365
    return figures(config.strategy.name, result) | {
        "years_run": years,
        "final_health_pct": result.true_health_pct,
    }


def _label(row: Row) -> str:
    return str(BENCHMARKS.get(row["strategy"], row["strategy"]))


def _axis_label(row: Row) -> str:
    return _label(row).replace(", ", ",\n")


def _table(rows: Sequence[Row], best: int, currency: str, is_net: bool) -> ReportTable:
    exchange = [
        Column(f"{way}_kwh_per_year", f"{way.capitalize()}, kWh", ",.0f") for way in ("import", "export")
    ]
    columns = [
        Column("label", "Strategy"),
        Column("bill_per_year", f"Bill a year, {currency}", ",.1f"),
        *(exchange if is_net else [Column("self_sufficiency_pct", "Self-sufficiency, %", ".1f")]),
        Column("peak_kw", "Peak, kW", ",.1f"),
        Column("final_soc_pct", "Last SoC, %", ".0f"),
        Column("full_cycles_per_year", "Cycles a year", ",.0f"),
        Column("life_years", "Life, years", ".1f"),
        Column("lifetime_throughput_kwh", "Lifetime throughput, kWh", ",.0f"),
        Column("effective_cost_per_year", "Effective cost", ",.1f"),
    ]
    return ReportTable(
        "strategies", "All figures", columns, [{"label": _label(row), **row} for row in rows], marked=best
    )


def _law_table(rows: Sequence[Row], currency: str) -> ReportTable:
    lines = [
        {"label": _label(row)}
        | {law: row["bill_per_year"] + wear for law, wear in row["wear_per_year_by_law"].items()}
        for row in rows
        if row["strategy"] in STRATEGIES
    ]
    columns = [Column("label", "Strategy"), *(Column(law, law, ",.1f") for law in lines[0] if law != "label")]
    caption = f"Bill and wear in {currency} a year, if the battery follows that law alone."
    return ReportTable("laws", "Under each ageing law", columns, lines, caption)


def _whole_life_table(rows: Sequence[Row], currency: str) -> ReportTable:
    columns = [
        Column("strategy", "Strategy"),
        Column("years_run", "Years run", ".1f"),
        Column("final_health_pct", "Capacity left, %", ".1f"),
        Column("bill_per_year", f"Mean bill a year, {currency}", ",.1f"),
        Column("life_years", "Life, years", ".1f"),
        Column("lifetime_throughput_kwh", "Lifetime throughput, kWh", ",.0f"),
        Column("effective_cost_per_year", "Effective cost", ",.1f"),
    ]
    caption = "The data repeats for the life found above, while the capacity fades."
    return ReportTable("whole_life", "Over the whole life", columns, rows, caption, marked=0)


def _cost_plot(rows: Sequence[Row], currency: str) -> Plot:
    bills, wears, costs = (
        np.array([row[key] for row in rows])
        for key in ("bill_per_year", "wear_per_year", "effective_cost_per_year")
    )
    caption = "Wear starts where the bill ends, and so ends at their sum. Pale bars are benchmarks."
    with Plot("Bill and wear", caption, 4.8) as plot:
        axes, places = plot.axes(), np.arange(len(rows))
        alphas = [0.4 if row["strategy"] in BENCHMARKS else 1.0 for row in rows]
        for label, colour, shift, lengths, starts in (
            ("Bill", BLUE, -0.18, bills, 0),
            ("Wear", ORANGE, 0.18, wears, bills),
        ):
            axes.barh(places + shift, lengths, 0.36, starts, color=[(colour, alpha) for alpha in alphas])
            axes.fill([], [], fc=colour, label=label)
        axes.plot(costs, places + 0.18, "D", color=INK, ms=5, label="Effective cost")
        for place, cost in zip(places, costs, strict=True):
            axes.annotate(
                f"{cost:z,.0f}", (cost, place + 0.18), (7, 0), textcoords="offset points", va="center"
            )
        axes.axvline(0, color=GREY, lw=1)
        axes.set_yticks(places, [_axis_label(row) for row in rows])
        axes.invert_yaxis()
        axes.grid(False, axis="y")
        axes.use_sticky_edges = False
        axes.margins(x=0.16)
        axes.set(xlabel=f"{currency} a year")
        plot.legend()
    return plot


def _life_plot(rows: Sequence[Row]) -> Plot:
    rows = [row for row in rows if row["life_years"] is not None]
    colours = [GREY if row["strategy"] in BENCHMARKS else GREEN for row in rows]
    with Plot(
        "What the battery gives", "How long it lasts, and how much it delivers in that time.", 4.2
    ) as plot:
        panels = (
            ("life_years", "Life, years", "{:.1f}"),
            ("lifetime_throughput_kwh", "kWh over life", "{:,.0f}"),
        )
        for axes, (key, label, form) in zip(plot.axes(1, 2, sharey=True), panels, strict=True):
            bars = axes.barh(
                [_axis_label(row) for row in rows], [row[key] for row in rows], 0.65, color=colours
            )
            axes.bar_label(bars, fmt=form, padding=4)
            axes.grid(False)
            axes.margins(x=0.45)
            axes.set(xlabel=label, xticks=[])
        axes.invert_yaxis()
    return plot
