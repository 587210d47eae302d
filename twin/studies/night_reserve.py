"""What is gained by storing only the night's need, after Angenendt et al. (2016)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controller.config import Config
from controller.config.loading import changed
from controller.errors import UserError
from controller.series import Floats
from controller.units import DAY_S, QUARTER_S
from twin.engine.simulate import simulate
from twin.engine.trace import COLUMNS
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.report.page import Report
from twin.report.plots import BLUE, GREEN, GREY, INK, ORANGE, Plot
from twin.report.tables import Column, ReportTable
from twin.studies.context import Row, StudyContext, at_step, counted, first_days, short_data_caveat
from twin.studies.site_series import SiteSeries

FORECASTS = {"perfect": GREEN, "persistence": ORANGE, "history": BLUE}
OFFSETS_PCT = (0.0, 2.0, 6.0, 12.0, 20.0)
CEILINGS_PCT = (20.0, 30.0, 40.0, 50.0, 67.0, 80.0, 90.0)
SCORE = "lifetime_throughput_kwh"


class ReserveSetting(NamedTuple):
    """The default is plain self-consumption."""

    forecast: str = "none"
    nights: int = 0
    offset_pct: float = 0.0
    ceiling_pct: float = 100.0

    def __str__(self) -> str:
        words = [f"{counted(self.nights, 'night')} + {self.offset_pct:g} points"] if self.nights else []
        words += [f"a ceiling of {self.ceiling_pct:g} %"] if self.ceiling_pct < 100 else []
        return " with ".join(words) or "self-consumption"


class ReserveRun(NamedTuple):
    row: Row
    week_soc_pct: Floats


def run(context: StudyContext) -> Report:
    span = (
        context.span if context.is_step_chosen else at_step(context.span, max(context.span.step_s, QUARTER_S))
    )
    week = _sunniest_week(SiteSeries.read(context.inputs, span))
    outcomes: dict[ReserveSetting, ReserveRun] = {}

    def explore(settings: Sequence[ReserveSetting], done: tuple[float, float]) -> None:
        cases = [
            partial(_outcome, context.config, context.inputs, span, week, setting) for setting in settings
        ]
        outcomes.update(zip(settings, context.in_parallel(cases, done), strict=True))

    def best_of(*forecasts: str) -> ReserveSetting:
        settings = (setting for setting in outcomes if setting.forecast in forecasts)
        return max(settings, key=lambda setting: outcomes[setting].row[SCORE])

    plain = ReserveSetting()
    ceilings = [plain._replace(ceiling_pct=ceiling) for ceiling in CEILINGS_PCT]
    explore(
        [
            plain,
            *ceilings,
            *(ReserveSetting(name, 1, offset) for name in FORECASTS for offset in OFFSETS_PCT),
        ],
        (0, 0.5),
    )
    tuned = [best_of(name) for name in FORECASTS]
    longer = [setting._replace(nights=nights) for setting in tuned for nights in (2, 3)]
    explore(
        longer + [setting._replace(ceiling_pct=ceiling) for setting in tuned for ceiling in CEILINGS_PCT],
        (0.5, 1),
    )
    best = best_of("none", "persistence", "history")
    base, won = outcomes[plain].row, outcomes[best].row
    gain_pct = 100 * (won[SCORE] / base[SCORE] - 1) if base[SCORE] else 0.0
    forecast = f" on the {best.forecast} forecast" if best.nights else ""
    answer = (
        f"The best setting is {best}{forecast}: the battery delivers {gain_pct:.1f} % more energy over"
        f" a life of {won['life_years']:.1f} years, against {base['life_years']:.1f} with self-consumption."
    )
    if best == plain:
        answer = (
            "No reserve or ceiling gets more energy out of this battery over its life than self-consumption."
        )
    rows = [outcome.row for outcome in outcomes.values()]
    is_at_edge = best.ceiling_pct == CEILINGS_PCT[0] or best.offset_pct == OFFSETS_PCT[-1]
    columns = [
        Column("forecast", "Forecast"),
        Column("nights", "Nights", "d"),
        Column("offset_pct", "Offset", "g"),
        Column("ceiling_pct", "Ceiling, %", "g"),
        Column("mean_soc_pct", "Mean SoC, %", ".1f"),
        Column("life_years", "Life, years", ".2f"),
        Column("throughput_kwh_per_year", "kWh a year", ",.0f"),
        Column(SCORE, "kWh over life", ",.0f"),
        Column("effective_cost_per_year", f"Effective cost, {context.config.site.currency}", ",.1f"),
    ]
    return Report(
        title="Store only the night's need?",
        answer=answer,
        highlights=[
            (
                label,
                f"{base[key]:{form}} \N{RIGHTWARDS ARROW} " * (best != plain) + f"{won[key]:{form}} {unit}",
            )
            for label, key, form, unit in (
                ("Mean SoC", "mean_soc_pct", ".0f", "%"),
                ("In the sunniest week", "week_mean_soc_pct", ".0f", "%"),
                ("Life", "life_years", ".1f", "years"),
            )
        ],
        caveat=short_data_caveat(span),
        basis=context.basis(span),
        result={**context.run_facts(span), "best": won, "self_consumption": base, "cases": rows},
        parts=[
            _score_plot(outcomes, tuned),
            _week_plot(outcomes, list(dict.fromkeys([plain, best, best_of("perfect")])), span.step_s),
            ReportTable("cases", "All cases", columns, rows, marked=rows.index(won)),
        ],
        notes=[
            *context.input_notes(),
            *["The best setting is at the edge of those tried, so a better one may lie beyond."] * is_at_edge,
            "The score is the energy delivered in a year times the life. The perfect forecast is a benchmark,"
            " and is never the answer.",
            "Horizon and ceiling are varied at each forecast's best offset. The reserve applies in the months"
            " set in [strategy.night_reserve].",
            f"The gain turns on how much the ageing model ({context.config.ageing.model}) minds a high SoC.",
        ],
    )


def _sunniest_week(profile: SiteSeries) -> tuple[float, float]:
    if not (profile.net_kw < 0).any():
        raise UserError("this study needs generation that at times exceeds the load; add --data with pv_w")
    span = profile.span
    day, week = max(round(DAY_S / span.step_s), 1), first_days(span, 7).steps
    surplus_kw = np.maximum(-profile.net_kw, 0)
    first = max(range(0, span.steps - week + 1, day), key=lambda at: surplus_kw[at : at + week].sum())
    return span.time_s(first), span.time_s(first + week)


def _outcome(
    config: Config, inputs: Inputs, span: Span, week_s: tuple[float, float], setting: ReserveSetting
) -> ReserveRun:
    changes: Row = {
        f"strategy.night_reserve.{key}": getattr(setting, key) for key in ReserveSetting._fields[1:]
    }
    changes["strategy.name"] = "night_reserve"
    if setting.nights:
        changes["strategy.forecast"] = setting.forecast
    sums_pct, week_pct = [], []

    def note(rows: Floats) -> None:
        time_s, soc_pct = rows[:, COLUMNS.index("time")], rows[:, COLUMNS.index("soc_pct")]
        sums_pct.append(soc_pct.sum())
        week_pct.append(soc_pct[(time_s >= week_s[0]) & (time_s < week_s[1])])

    summary = simulate(changed(config, changes), inputs, span, on_trace=note).summary()
    if summary["life_years"] is None:
        raise UserError("the run is too short to estimate a life; give at least a day of data")
    week_soc_pct, yearly_kwh = np.concatenate(week_pct), summary["discharge_kwh"] * 365 / span.days
    row = {
        **setting._asdict(),
        "mean_soc_pct": sum(sums_pct) / span.steps,
        "week_mean_soc_pct": week_soc_pct.mean(),
        "life_years": summary["life_years"],
        "throughput_kwh_per_year": yearly_kwh,
        SCORE: yearly_kwh * summary["life_years"],
        "effective_cost_per_year": summary["effective_cost_per_year"],
    }
    return ReserveRun(row, week_soc_pct)


def _score_plot(outcomes: dict[ReserveSetting, ReserveRun], tuned: Sequence[ReserveSetting]) -> Plot:
    panels = (
        ("offset_pct", "Offset, points", OFFSETS_PCT),
        ("nights", "Nights ahead", (1, 2, 3)),
        ("ceiling_pct", "Ceiling, %", (*CEILINGS_PCT, 100.0)),
    )
    figures = ((SCORE, "kWh over life"), ("life_years", "Life, years"), ("mean_soc_pct", "Mean SoC, %"))
    plain = ReserveSetting()
    with Plot("Offset, horizon and ceiling", "One setting varies at a time.", 6.4) as plot:
        for line, (figure, label) in zip(plot.axes(3, 3, sharex="col", sharey="row"), figures, strict=True):
            line[0].set(ylabel=label)
            for axes, (key, name, values) in zip(line, panels, strict=True):
                axes.axhline(outcomes[plain].row[figure], color=GREY, ls="--", lw=1, label="Self-consumption")
                for setting in [*tuned, plain] if key == "ceiling_pct" else tuned:
                    scores = [outcomes[_varied(setting, key, value)].row[figure] for value in values]
                    legend = (
                        f"{setting.forecast.capitalize()} forecast" if setting.nights else "Ceiling alone"
                    )
                    axes.plot(
                        values, scores, "o-", ms=4, color=FORECASTS.get(setting.forecast, INK), label=legend
                    )
                axes.set(xlabel=name, xticks=values)
                axes.label_outer()
        plot.legend()
    return plot


def _varied(setting: ReserveSetting, key: str, value: Any) -> ReserveSetting:
    return setting._replace(**{key: value})


def _week_plot(
    outcomes: dict[ReserveSetting, ReserveRun], settings: Sequence[ReserveSetting], step_s: float
) -> Plot:
    with Plot(
        "The sunniest week", "The less time the battery spends full, the slower it ages on the shelf."
    ) as plot:
        axes = plot.axes()
        for setting in settings:
            soc_pct = outcomes[setting].week_soc_pct
            label = str(setting).capitalize() + (f", {setting.forecast}" if setting.nights else "")
            colour = FORECASTS.get(setting.forecast, GREY if setting == ReserveSetting() else INK)
            axes.plot(np.arange(len(soc_pct)) * step_s / DAY_S, soc_pct, color=colour, lw=1.4, label=label)
        axes.set(xlabel="Days", ylabel="SoC, %", ylim=(0, 103))
        plot.legend()
    return plot
