"""Which SoC window is cheapest over the battery's life, after Čobanov and Chowdhury (Aalborg, 2023)."""

from collections.abc import Sequence
from statistics import fmean

from controller.ageing.health import Health
from controller.ageing.rating import law_of
from controller.config import Config
from controller.errors import UserError
from twin.engine.simulate import Result
from twin.report.page import Report
from twin.report.plots import BLUE, GREEN, GREY, ORANGE, RED, Plot
from twin.report.tables import Column, ReportTable
from twin.studies.context import Changes, Row, StudyContext, short_data_caveat

FLOORS_PCT = (0, 10, 20, 30, 40)
CEILINGS_PCT = (60, 70, 80, 90, 100)
LONGEST_HOURLY_DAYS = 183
NOTICEABLE_SHARE = 0.01  # of bill and wear; the ageing laws are not good to less
# Each way to choose: its name, the figure that it minimises, and its colour.
CHOICES = {
    "bill_only": ("Lowest bill", "bill_per_year", ORANGE),
    "marginal": ("Lowest marginal cost", "marginal_cost_per_year", RED),
    "effective": ("Lowest effective cost", "effective_cost_per_year", GREEN),
}


def run(context: StudyContext) -> Report:
    span, battery = context.usual_span, context.config.battery
    context.require_prices(span)
    variants = [
        {"battery.soc_min_pct": floor, "battery.soc_max_pct": ceiling}
        for floor in FLOORS_PCT
        for ceiling in CEILINGS_PCT
        if ceiling >= battery.reserve_pct
    ]
    quicker = fewer_plans(context.config, span.days)
    cases = [{**variant, **quicker} for variant in (*variants, {})]
    *windows, present = map(_figures, context.simulations(cases, span))
    for window in windows:
        window["pareto"] = not any(dominates(other, window) for other in windows)
    choices = choose(windows)
    best = choices["effective"]
    saving = present["effective_cost_per_year"] - best["effective_cost_per_year"]
    is_worth_it = saving > NOTICEABLE_SHARE * (
        abs(present["bill_per_year"]) + present["average_wear_per_year"]
    )
    advised, period = best if is_worth_it else present, context.period(span)
    cost, gain = (
        context.for_period(each, span) for each in (advised["effective_cost_per_year"], max(saving, 0))
    )
    if is_worth_it:
        answer = (
            f"The window {_name(best)} costs least, {cost} {period} in bill and wear:"
            f" {gain} less than your {_name(present)}."
        )
    else:
        other = (
            f"the best other, {_name(best)}, would save only {gain}" if saving > 0 else "no other costs less"
        )
        answer = f"Keep your window of {_name(present)}, at {cost} {period} in bill and wear: {other}."
    currency = context.config.site.currency
    columns = [
        Column("soc_min_pct", "Floor, %", "g"),
        Column("soc_max_pct", "Ceiling, %", "g"),
        Column("bill_per_year", f"Bill a year, {currency}", ",.1f"),
        Column("life_years", "Life, years", ".1f"),
        Column("marginal_wear_per_year", "Marginal wear", ",.1f"),
        Column("average_wear_per_year", "Average wear", ",.1f"),
        Column("effective_cost_per_year", "Effective cost", ",.1f"),
    ]
    chosen = [{"choice": CHOICES[key][0], **window} for key, window in choices.items()]
    chosen.append({"choice": "As configured", **present})
    return Report(
        title="Which SoC window?",
        answer=answer,
        highlights=[
            ("Advised window", _name(advised)),
            (f"Bill {period}", context.for_period(advised["bill_per_year"], span)),
            ("Life", f"{advised['life_years']:.1f} years"),
            (f"Most to gain {period}", gain),
        ],
        caveat=short_data_caveat(span),
        basis=f"{context.basis(span)} · strategy {context.config.strategy.name}",
        result={
            **context.run_facts(span),
            "windows": windows,
            "choices": choices,
            "configured": present,
            "advised": advised,
        },
        parts=[
            _front_plot(windows, choices, currency),
            ReportTable(
                "choices", "Three ways to choose", [Column("choice", "Choice"), *columns], chosen, marked=2
            ),
            _wear_plot(windows, currency),
            ReportTable(
                "windows",
                "All windows",
                [*columns, Column("pareto", "On the front")],
                windows,
                marked=windows.index(best),
            ),
        ],
        notes=[
            *context.input_notes(),
            *(
                f"To save time, {key} is {value}. Set it to choose otherwise."
                for key, value in quicker.items()
            ),
            "Effective cost is the yearly bill plus average wear: the battery's price over its life.",
            "Marginal wear prices the first year's fade as a share of all the fade allowed."
            " A new battery fades fastest, so this overstates wear.",
        ],
    )


def fewer_plans(config: Config, days: float) -> Changes:
    """Planning is nearly all of a `lifetime` run, and half as many plans cost it only a few euros a year."""
    is_chosen = "replan_minutes" in config.strategy.lifetime.model_fields_set
    if config.strategy.name != "lifetime" or is_chosen or days <= LONGEST_HOURLY_DAYS:
        return {}
    return {"strategy.lifetime.replan_minutes": 120}


def dominates(one: Row, other: Row) -> bool:
    gains = other["bill"] - one["bill"], one["life_years"] - other["life_years"]
    return bool(min(gains) >= 0 and max(gains) > 0)


def choose(windows: Sequence[Row]) -> dict[str, Row]:
    def lowest(figure: str) -> Row:
        return min(windows, key=lambda window: (window[figure], -window["life_years"]))

    return {key: lowest(figure) for key, (_, figure, _) in CHOICES.items()}


def _first_year_fade_pct(config: Config, health: Health, per_year: float) -> float:
    """The run's fade, carried on to a year by the laws' mean exponents."""
    models = [member.model for member in law_of(config).members]
    calendar_pct = health.calendar_fade_pct * per_year ** fmean(model.calendar_exponent for model in models)
    cycle_pct = health.cycle_fade_pct * per_year ** fmean(model.cycle_exponent for model in models)
    return float(max(calendar_pct, cycle_pct) if models[0].takes_larger else calendar_pct + cycle_pct)


def _figures(result: Result) -> Row:
    summary, config = result.summary(), result.config
    if summary["life_years"] is None:
        raise UserError("the run is too short to estimate a life; give at least a day of data")
    per_year = 365 / summary["days"]
    fade_pct = _first_year_fade_pct(config, result.health, per_year)
    marginal_wear = config.battery.price * fade_pct / config.ageing.end_of_life_fade_pct
    return {
        "soc_min_pct": config.battery.soc_min_pct,
        "soc_max_pct": config.battery.soc_max_pct,
        "bill": summary["bill"],
        "bill_per_year": summary["bill"] * per_year,
        "life_years": summary["life_years"],
        "full_cycles": summary["full_cycles"],
        "marginal_wear_per_year": marginal_wear,
        "average_wear_per_year": config.battery.price / summary["life_years"],
        "marginal_cost_per_year": summary["bill"] * per_year + marginal_wear,
        "effective_cost_per_year": summary["effective_cost_per_year"],
    }


def _name(window: Row) -> str:
    return f"{window['soc_min_pct']:g}\N{EN DASH}{window['soc_max_pct']:g} %"


def _front_plot(windows: Sequence[Row], choices: dict[str, Row], currency: str) -> Plot:
    def points(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
        return [row["life_years"] for row in rows], [row["bill_per_year"] for row in rows]

    front = sorted(
        (window for window in windows if window["pareto"]), key=lambda window: window["life_years"]
    )
    caption = "Each point is a window. On the front, a longer life can only be had for a higher bill."
    with Plot("Bill against life", caption, 4.2) as plot:
        axes = plot.axes()
        axes.plot(*points(windows), "o", color=GREY, alpha=0.6)
        axes.plot(*points(front), "o-", color=BLUE, label="Pareto front")
        for window in {_name(one): one for one in (front[-1], *choices.values())}.values():
            place = window["life_years"], window["bill_per_year"]
            axes.annotate(_name(window), place, (12, -16), textcoords="offset points", fontsize=8.5)
        for size, (key, window) in zip((12, 17, 22), choices.items(), strict=True):
            label, _, colour = CHOICES[key]
            axes.plot(*points([window]), "o", ms=size, mfc="none", mew=1.8, color=colour, label=label)
        axes.margins(0.12)
        axes.set(xlabel="Life, years", ylabel=f"Bill a year, {currency}")
        plot.legend()
    return plot


def _wear_plot(windows: Sequence[Row], currency: str) -> Plot:
    caption = (
        "The same runs, with wear priced by a new battery's fade and by what it takes off the whole life."
    )
    with Plot("Marginal against average cost", caption) as plot:
        axes = plot.axes()
        names = [_name(window).removesuffix(" %") for window in windows]
        for key, label in (
            ("marginal", "Bill + marginal wear"),
            ("effective", "Bill + average wear"),
            ("bill_only", "Bill"),
        ):
            _, figure, colour = CHOICES[key]
            axes.plot(names, [window[figure] for window in windows], "o", color=colour, label=label)
        axes.tick_params("x", labelrotation=90)
        axes.set(xlabel="Window, %", ylabel=f"{currency} a year")
        plot.legend()
    return plot
