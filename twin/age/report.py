"""A replayed log in words and plots."""

from dataclasses import asdict
from typing import Any

import numpy as np

from controller.ageing.health import Health
from twin.age.estimate import SHORT_LOG_NOTE, HealthEstimate
from twin.age.replay import Moment
from twin.age.summary import measured_rows
from twin.report.page import Report
from twin.report.plots import BLUE, GREY, ORANGE, Plot
from twin.report.tables import Column, ReportTable


def _times(moments: list[Moment]) -> Any:
    return np.array([moment.time_s * 1000 for moment in moments]).astype("datetime64[ms]")


def _health_plot(moments: list[Moment]) -> Plot:
    healths, times = [moment.health for moment in moments], _times(moments)
    caption = (
        "The range is wide while health rests on the model alone, and narrows once capacity is measured."
    )
    with Plot("Health", caption) as plot:
        axes = plot.axes()
        lows, highs = [each.health_low_pct for each in healths], [each.health_high_pct for each in healths]
        axes.fill_between(times, lows, highs, color=BLUE, alpha=0.15, linewidth=0, label="range")
        axes.plot(times, [each.health_pct for each in healths], color=BLUE, label="health")
        calendar_only = [100 - each.calendar_fade_pct for each in healths]
        axes.plot(times, calendar_only, color=ORANGE, label="with calendar fade only")
        axes.set_ylabel("% of new capacity")
        plot.legend()
    return plot


def _soc_plot(moments: list[Moment]) -> Plot:
    with Plot("State of charge", "As logged, before any glitch is removed.", height_in=2.6) as plot:
        axes = plot.axes()
        lows, highs = [each.lowest_soc_pct for each in moments], [each.highest_soc_pct for each in moments]
        axes.fill_between(_times(moments), lows, highs, color=BLUE, linewidth=1)
        axes.set(ylabel="SoC, %", ylim=(-2, 102))
    return plot


def _depth_plot(health: Health) -> Plot:
    bins = health.cycle_histogram
    with Plot(
        "Cycles by depth", "By rainflow counting; a swing that has not closed is half a cycle."
    ) as plot:
        axes = plot.axes()
        bars = axes.bar([f"{each.to_pct:g}" for each in bins], [each.cycles for each in bins], color=BLUE)
        labels = [f"{each.cycles:,.1f}".removesuffix(".0") if each.cycles else "" for each in bins]
        axes.bar_label(bars, labels, color=GREY, fontsize=8)
        axes.set(xlabel="depth up to, %", ylabel="cycles")
        axes.grid(visible=False, axis="x")
    return plot


def _law_table(health: Health) -> ReportTable:
    columns = [
        Column("name", "Law"),
        Column("weight", "Weight", ".0%"),
        Column("health_pct", "Health, %", ".1f"),
        Column("life_years", "Life, years", ".1f"),
    ]
    caption = "What each law says on its own. Measured capacity shifts the weight toward those that fit."
    return ReportTable("laws", "The ageing laws", columns, [asdict(law) for law in health.laws], caption)


def age_report(estimate: HealthEstimate) -> Report:
    config, replay, health, result = estimate.config, estimate.replay, estimate.health, estimate.summary()
    left = "unknown" if health.remaining_life_years is None else f"{health.remaining_life_years:,.1f} years"
    end_pct = 100 - config.ageing.end_of_life_fade_pct
    source = "measured capacity" if health.basis == "measured" else f"the {health.model} model alone"
    answer = (
        f"Health is {health.health_pct:.1f} % ({health.health_low_pct:.1f} to {health.health_high_pct:.1f}), "
        f"by {source}. If this use repeats, the time left until {end_pct:g} % is {left}."
    )
    columns = [Column("from_pct", "Deeper than, %", "g"), Column("to_pct", "Up to, %", "g")]
    columns.append(Column("cycles", "Cycles", ",.1f"))
    table = ReportTable(
        "cycles", "Cycle counts", columns, [asdict(each) for each in health.cycle_histogram if each.cycles]
    )
    parts: list[Plot | ReportTable] = [
        _health_plot(replay.moments),
        _soc_plot(replay.moments),
        _depth_plot(health),
        table,
    ]
    if len(health.laws) > 1:
        parts.insert(1, _law_table(health))
    if measured := [{"figure": name, "value": text} for name, text in measured_rows(health).items()]:
        heads = [Column("figure", "Figure"), Column("value", "As measured")]
        parts.insert(
            0, ReportTable("measured", "The battery", heads, measured, "From its SoC against its power.")
        )
    return Report(
        title="Battery health",
        answer=answer,
        result=result,
        parts=parts,
        data=estimate.data,
        caveat=f"{SHORT_LOG_NOTE.capitalize()}." if SHORT_LOG_NOTE in result["notes"] else "",
        highlights=[
            ("Health", f"{health.health_pct:.1f} %"),
            ("Calendar fade", f"{health.calendar_fade_pct:.2f} %"),
            ("Cycle fade", f"{health.cycle_fade_pct:.2f} %"),
            ("Life left", left),
        ],
        basis=f"{estimate.name}: {health.observed_days:,.1f} days and {health.full_cycles:,.1f} full cycles",
        notes=[
            *(note for note in result["notes"] if note != SHORT_LOG_NOTE),
            f"capacity: {health.measurement}",
            *health.warnings,
        ],
    )
