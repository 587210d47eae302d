"""What smoothing and energy blocks ask of the battery, after Zaharof (Aalborg, 2017)."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.loading import changed
from controller.errors import UserError
from controller.localtime import local_midnights_s
from controller.planning.clock import wall_clock
from controller.series import SAME_INSTANT_S, Floats
from controller.units import DAY_S, HOUR_S, J_PER_KWH, QUARTER_S
from twin.engine.simulate import simulate
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.report.page import Report
from twin.report.plots import BLUE, COLOURS, GREY, Plot
from twin.report.tables import Column, ReportTable
from twin.studies.context import MAX_FINE_STEPS, Changes, Row, StudyContext, at_step, first_days, step_name

SEASONS = ("Winter", "Spring", "Summer", "Autumn")
WINDOWS_S = (300.0, 900.0, 1800.0, 3600.0)  # the first two that the data can resolve
POWER_SHARES = (0.5, 1.0)
SHOWN_S = 3 * HOUR_S
SHOWN_POINTS = 2000


class SmoothingMode(NamedTuple):
    name: str
    changes: Changes
    window_s: float | None = None  # none for energy blocks


class SmoothingRun(NamedTuple):
    rows: list[Row]
    roughest: Floats  # hours, power without and with the battery in kW


def run(context: StudyContext) -> Report:
    span, battery = context.span, context.config.battery
    if span.steps > MAX_FINE_STEPS and not context.is_step_chosen:
        span = at_step(span, max(span.step_s, 1.0))
    windows_s = [window_s for window_s in WINDOWS_S if window_s >= 2 * span.step_s][:2]
    if not windows_s or span.steps < 2:
        raise UserError("this study needs data in steps of 30 min or less, and best of a few seconds")
    modes = [
        SmoothingMode(
            f"Smoothing, {step_name(s)}", {"strategy.name": "smoothing", "strategy.smoothing.window_s": s}, s
        )
        for s in windows_s
    ] + [
        SmoothingMode(f"Blocks, {label}", {"strategy.name": "energy_blocks", "strategy.forecast": forecast})
        for label, forecast in (("known mean", "perfect"), ("forecast", "history"))
    ]
    weeks = season_weeks(context.config, first_days(span, 366))
    keys = [(mode, share, season) for mode in modes for share in POWER_SHARES for season in weeks]
    cases = [
        partial(_outcome, context.config, context.inputs, mode, share, season, weeks[season])
        for mode, share, season in keys
    ]
    outcomes = dict(
        zip([(mode.name, *rest) for mode, *rest in keys], context.in_parallel(cases), strict=True)
    )
    rows = [row for outcome in outcomes.values() for row in outcome.rows]
    totals = [
        _total([row for season in weeks for row in outcomes[mode.name, share, season].rows])
        for mode in modes
        for share in POWER_SHARES
    ]
    smooth, blocks = totals[1], totals[-1]
    figures = [
        Column("tracking_error_pct", "Tracking error, %", ".2f"),
        Column("loss_w", "Mean loss, W", ",.0f"),
        Column("bare_tracking_error_pct", "Error with the loss, %", ".2f"),
        Column("at_power_limit_pct", "Time at limit, %", ".2f"),
        Column("soc_min_pct", "Lowest SoC, %", ".0f"),
        Column("soc_max_pct", "Highest SoC, %", ".0f"),
        Column("throughput_kwh_per_day", "kWh a day", ",.2f"),
        Column("full_cycles_per_day", "Cycles a day", ".2f"),
    ]
    head = [Column("mode", "Mode"), Column("power_kw", "kW", "g")]
    season = "Summer" if "Summer" in weeks else next(iter(weeks))
    notes = [
        "Each season runs for a week, at the configured power and at half of it.",
        "Tracking error is the mean absolute miss over the mean absolute target. For smoothing that is the"
        " trailing mean of generation, less the battery's mean loss, which no control can give back."
        " For blocks it is each quarter-hour's own mean grid power.",
        "Both modes lean toward the middle of the SoC window. For smoothing that counts as error.",
        "Throughput is charge plus discharge. A full cycle is 200 points of SoC moved.",
    ]
    if context.inputs.is_net:
        notes.insert(
            0, "The data shows only the meter, so it has no generation to smooth. Read the blocks alone."
        )
    if span.step_s >= QUARTER_S:
        notes.insert(0, "A block is a single step of this data, so it is flat whatever the battery does.")
    if span.step_s > 60:
        notes.insert(
            0, f"Steps of {step_name(span.step_s)} hide clouds and gusts, so real cycling is higher."
        )
    return Report(
        title="Smoothing and energy blocks",
        answer=f"With {battery.capacity_kwh:g} kWh and {smooth['power_kw']:g} kW, smoothing over"
        f" {step_name(windows_s[0])} misses its target by {smooth['tracking_error_pct']:.1f} % and takes"
        f" {smooth['full_cycles_per_day']:.2f} full cycles a day; energy blocks on a forecast miss by"
        f" {blocks['tracking_error_pct']:.1f} % and take {blocks['full_cycles_per_day']:.2f}.",
        highlights=[
            (total["mode"], f"{total['full_cycles_per_day']:.2f} cycles a day") for total in totals[1::2]
        ],
        basis=context.basis(span),
        result={**context.run_facts(span), "modes": totals, "cases": rows},
        parts=[
            _trace_plot([(mode, outcomes[mode.name, 1.0, season].roughest) for mode in modes[::2]], season),
            ReportTable("modes", "By mode and power", head + figures, totals),
            _season_plot([row for row in rows if row["power_kw"] == smooth["power_kw"]]),
            ReportTable(
                "cases",
                "By season and day",
                [*head, Column("season", "Season"), Column("day", "Day"), *figures],
                rows,
            ),
        ],
        notes=[*context.input_notes(), *notes],
    )


def season_weeks(config: Config, span: Span) -> dict[str, Span]:
    """The middle week of each season in the span; a span of about a week stays whole."""
    midnights_s = np.clip(
        local_midnights_s(span.start_s, span.end_s, config.site.zone), span.start_s, span.end_s
    )
    turn = 2 if (config.site.latitude_deg or 0) < 0 else 0
    seasons = (wall_clock(midnights_s[:-1], config.site.zone).month % 12 // 3 + turn) % 4
    if span.days <= 8:
        return {SEASONS[seasons[len(seasons) // 2]]: span}
    runs = [list(days) for _, days in groupby(range(len(seasons)), seasons.__getitem__)]
    weeks = {}
    for days in sorted((days for days in runs if len(days) > 1), key=len):  # the longest has the last word
        week = days[max(len(days) - 7, 0) // 2 :][:7]
        first, last = span.index_from(midnights_s[week[0]]), span.index_from(midnights_s[week[-1] + 1])
        weeks[SEASONS[seasons[week[0]]]] = Span(span.time_s(first), span.step_s, last - first)
    return {name: weeks[name] for name in SEASONS if name in weeks}


def trailing_mean(values: Floats, steps: float) -> Floats:
    """Over the last so many steps, or as many as there are."""
    running, ends = np.append(0.0, np.cumsum(values)), np.arange(len(values) + 1.0)
    return np.asarray((running - np.interp(ends - steps, ends, running))[1:] / np.minimum(ends[1:], steps))


def _outcome(
    config: Config, inputs: Inputs, mode: SmoothingMode, power_share: float, season: str, span: Span
) -> SmoothingRun:
    charge_kw, discharge_kw = (
        power_share * config.battery.max_charge_kw,
        power_share * config.battery.max_discharge_kw,
    )
    powers = {"battery.max_charge_kw": charge_kw, "battery.max_discharge_kw": discharge_kw}
    start_pct = (max(config.battery.soc_min_pct, config.battery.reserve_pct) + config.battery.soc_max_pct) / 2
    chunks: list[Floats] = []
    variant = changed(config, {**mode.changes, **powers, "twin.initial_soc_pct": start_pct})
    simulate(variant, inputs, span, on_trace=lambda rows: chunks.append(rows.copy()))
    time_s, _, pv_w, wind_w, battery_w, grid_w, soc_pct = np.concatenate(chunks).T
    stored_j = (soc_pct[-1] - start_pct) / 100 * config.battery.capacity_kwh * J_PER_KWH
    loss_w = float(-battery_w.mean() - stored_j / (span.steps * span.step_s))
    owed_w = 0.0
    if mode.window_s is None:
        before_w, after_w = grid_w + battery_w, grid_w
        blocks = np.unique((time_s + SAME_INSTANT_S) // QUARTER_S, return_inverse=True)[1]
        target_w = (np.bincount(blocks, grid_w) / np.bincount(blocks))[blocks]
    else:
        before_w, after_w = pv_w + wind_w, pv_w + wind_w + battery_w
        target_w = trailing_mean(before_w, mode.window_s / span.step_s)
        owed_w = loss_w  # no battery can pass on all that it takes in
    miss_w, bare_miss_w = np.abs(after_w - target_w + owed_w), np.abs(after_w - target_w)
    is_limited = (battery_w >= 999 * discharge_kw) | (-battery_w >= 999 * charge_kw)
    moved_pct = np.abs(np.diff(soc_pct, prepend=start_pct))
    is_weekend = wall_clock(time_s, config.site.zone).weekday >= 5
    rows = []
    for day, chosen in (("Weekday", ~is_weekend), ("Weekend", is_weekend)):
        if chosen.any():
            days, aimed_w = chosen.sum() * span.step_s / DAY_S, np.abs(target_w[chosen]).sum()
            rows.append(
                {
                    "mode": mode.name,
                    "power_kw": discharge_kw,
                    "season": season,
                    "day": day,
                    "days": days,
                    "target_kwh": aimed_w * span.step_s / J_PER_KWH,
                    "tracking_error_pct": 100 * miss_w[chosen].sum() / aimed_w if aimed_w else 0.0,
                    "bare_tracking_error_pct": 100 * bare_miss_w[chosen].sum() / aimed_w if aimed_w else 0.0,
                    "loss_w": loss_w,
                    "at_power_limit_pct": 100 * is_limited[chosen].mean(),
                    "soc_min_pct": soc_pct[chosen].min(),
                    "soc_max_pct": soc_pct[chosen].max(),
                    "throughput_kwh_per_day": np.abs(battery_w[chosen]).sum()
                    * span.step_s
                    / J_PER_KWH
                    / days,
                    "full_cycles_per_day": moved_pct[chosen].sum() / 200 / days,
                }
            )
    return SmoothingRun(rows, _roughest(span, before_w, after_w))


def _roughest(span: Span, before_w: Floats, after_w: Floats) -> Floats:
    count = min(max(round(SHOWN_S / span.step_s), 48), span.steps)
    ramps_w = np.abs(np.diff(before_w, prepend=before_w[0]))[: span.steps // count * count]
    first = int(ramps_w.reshape(-1, count).sum(axis=1).argmax()) * count
    picks = np.arange(first, first + count, -(-count // SHOWN_POINTS))
    return np.array([(picks - first) * span.step_s / HOUR_S, before_w[picks] / 1000, after_w[picks] / 1000])


def _total(rows: Sequence[Row]) -> Row:
    def mean(key: str, weight: str = "days") -> float:
        weights = np.array([row[weight] for row in rows])
        return float(weights @ [row[key] for row in rows] / (weights.sum() or 1.0))

    return {
        "mode": rows[0]["mode"],
        "power_kw": rows[0]["power_kw"],
        "tracking_error_pct": mean("tracking_error_pct", "target_kwh"),
        "bare_tracking_error_pct": mean("bare_tracking_error_pct", "target_kwh"),
        "loss_w": mean("loss_w"),
        "soc_min_pct": min(row["soc_min_pct"] for row in rows),
        "soc_max_pct": max(row["soc_max_pct"] for row in rows),
        **{key: mean(key) for key in ("at_power_limit_pct", "throughput_kwh_per_day", "full_cycles_per_day")},
    }


def _trace_plot(traces: Sequence[tuple[SmoothingMode, Floats]], season: str) -> Plot:
    with Plot("The roughest hours", f"From the {season.lower()} run, at full power.", 5.0) as plot:
        for axes, (mode, (hours, before_kw, after_kw)) in zip(plot.axes(2, sharex=True), traces, strict=True):
            axes.plot(hours, before_kw, color=GREY, lw=0.7, alpha=0.7, label="Without the battery")
            axes.plot(hours, after_kw, color=BLUE, lw=1.5, label="With it")
            axes.set(title=mode.name, ylabel="Grid, kW" if mode.window_s is None else "Generation, kW")
        axes.set(xlabel="Hours")
        plot.legend()
    return plot


def _season_plot(rows: Sequence[Row]) -> Plot:
    modes = list(dict.fromkeys(row["mode"] for row in rows))
    with Plot("Cycles by season and day", "At full power.") as plot:
        axes = plot.axes()
        for number, mode in enumerate(modes):
            own = [row for row in rows if row["mode"] == mode]
            places = np.arange(len(own)) + (number - (len(modes) - 1) / 2) * 0.2
            axes.bar(
                places, [row["full_cycles_per_day"] for row in own], 0.18, color=COLOURS[number], label=mode
            )
        axes.set_xticks(range(len(own)), [f"{row['season']}\n{row['day'].lower()}" for row in own])
        axes.grid(False, axis="x")
        axes.set(ylabel="Full cycles a day")
        plot.legend()
    return plot
