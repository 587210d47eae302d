"""The sampling study's report."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from twin.inputs.span import Span
from twin.report.page import Report
from twin.report.plots import COLOURS, INK, Plot
from twin.report.tables import Column, ReportTable, shown
from twin.studies.context import Row, StudyContext, short_data_caveat, step_name

TOLERANCE_PCT = 1.0
ERRORS = {
    "cycle_fade_error_pct": "Cycle fade",
    "calendar_fade_error_pct": "Calendar fade",
    "life_error_pct": "Life",
    "cost_error_pct": "Cost",
}


class SamplingFindings(NamedTuple):
    span: Span
    is_sample: bool
    runs: list[Row]  # the site as it is comes first, its finest step first
    sizes: list[Row]


def recommended_step_s(runs: Sequence[Row]) -> float:
    """The coarsest step up to which fade, life and cost stay within the tolerance."""
    good = takewhile(lambda run: not any(abs(run[key]) > TOLERANCE_PCT for key in ERRORS), runs)
    return float(list(good)[-1]["step_s"])


def sampling_report(context: StudyContext, findings: SamplingFindings) -> Report:
    span, currency = findings.span, context.config.site.currency
    own = [
        run
        for run in findings.runs
        if (run["setup"], run["accumulation"])
        == (findings.runs[0]["setup"], context.config.ageing.accumulation)
    ]
    step_s, finest = recommended_step_s(own), step_name(span.step_s)
    coarse = next(run for run in own if run["step_s"] == findings.sizes[0]["step_s"])
    coarse_name = step_name(coarse["step_s"])
    error, factor = (
        shown(coarse["cycle_fade_error_pct"], "+.1f"),
        shown(coarse["cycle_fade_correction"], ".2f"),
    )
    advice = (
        f"Steps of {step_name(step_s)} keep fade, life and cost within {TOLERANCE_PCT:g} % of {finest}"
        if step_s > span.step_s
        else f"Keep the data's {finest}, as each coarser step moves fade or cost by over {TOLERANCE_PCT:g} %"
    )
    correction = f"at {coarse_name} cycle fade is off by {error} %"
    if abs(coarse["cycle_fade_error_pct"]) > TOLERANCE_PCT:
        correction += f", so multiply it by {factor}"
    runs, sizes = ([_without_histogram(row) for row in rows] for rows in (findings.runs, findings.sizes))
    cycles = [
        {
            "step_s": run["step_s"],
            "step": step_name(run["step_s"]),
            "depth_up_to_pct": depth_pct,
            "cycles": count,
        }
        for run in own
        for depth_pct, count in run["histogram"]
    ]
    errors = [
        *(Column(key, f"{label}, %", "+.2f") for key, label in ERRORS.items()),
        Column("cost_error_per_year", f"Cost, {currency} a year", "+,.1f"),
        Column("cycle_fade_correction", "Cycle fade factor", ".3f"),
    ]
    step = Column("step", "Step")
    notes = [
        f"Errors are against steps of {finest}. A coarse step holds the mean of the fine ones.",
        "Cost is bill plus wear. Its error in percent is of their sizes added, as a bill may be negative.",
        "Equivalent accumulation adds each cycle's damage exactly. Binned accumulation (Stroe's model only)"
        " counts a cycle of any depth under 5 % as one of 2.5 %, so it overstates small cycles.",
        "PV and wind sizes scale the site's power; a larger plant's slower response is left out.",
    ]
    if span.step_s > 1:
        notes.insert(
            0, f"The data cannot show what happens within {finest}. Run with no --data to see 200 ms."
        )
    return Report(
        title="How fine must the data be?",
        answer=f"{advice}; {correction}."
        if coarse["cycle_fade_pct"]
        else f"{advice}; the battery does not cycle.",
        highlights=[
            ("Recommended step", step_name(step_s)),
            (f"Cycle fade at {coarse_name}", f"{error} %"),
            (f"Correction at {coarse_name}", f"\N{MULTIPLICATION SIGN} {factor}"),
            (f"Yearly cost at {coarse_name}", f"{shown(coarse['cost_error_per_year'], '+,.1f')} {currency}"),
        ],
        caveat=short_data_caveat(context.span if findings.is_sample else span),
        basis=context.basis(span) + (" · a week from each quarter of the data" if findings.is_sample else ""),
        result={
            **context.run_facts(span),
            "recommended_step_s": step_s,
            "corrections": [{key: run[key] for key in ("step_s", "cycle_fade_correction")} for run in own],
            "runs": runs,
            "sizes": sizes,
            "cycles": cycles,
        },
        parts=[
            _error_plot(findings.runs, currency),
            ReportTable(
                "steps",
                "Errors and correction factors",
                [step, *errors],
                runs[: len(own)],
                "For the site as it is.",
                [run["step_s"] for run in own].index(step_s),
            ),
            _cycles_plot(own),
            _map_plot(sizes),
            ReportTable("runs", "All runs", [], runs, is_shown=False),
            ReportTable("sizes", "Errors by PV and wind size", [], sizes, is_shown=False),
            ReportTable("cycles", "Cycles by depth and step", [], cycles, is_shown=False),
        ],
        notes=[*context.input_notes(), *notes],
    )


def _without_histogram(row: Row) -> Row:
    return {"step": step_name(row["step_s"])} | {
        key: value for key, value in row.items() if key != "histogram"
    }


def _error_plot(runs: Sequence[Row], currency: str) -> Plot:
    setups, accumulations, steps_s = (
        list(dict.fromkeys(run[key] for run in runs)) for key in ("setup", "accumulation", "step_s")
    )
    panels = {key: f"{ERRORS[key]}, %" for key in list(ERRORS)[:2]}
    if not np.isnan(runs[0]["cost_error_per_year"]):
        panels["cost_error_per_year"] = f"Bill + wear, {currency} a year"
    with Plot(
        "Error against step", "Below zero, the coarse step gives too little.", 1.2 + 2.0 * len(accumulations)
    ) as plot:
        grid = plot.axes(len(accumulations), len(panels), sharex=True, squeeze=False)
        for line, accumulation in zip(grid, accumulations, strict=True):
            line[0].set(ylabel=f"{accumulation.capitalize()} accumulation")
            for axes, (key, title) in zip(line, panels.items(), strict=True):
                for setup in setups:
                    errors = [
                        run[key]
                        for run in runs
                        if (run["setup"], run["accumulation"]) == (setup, accumulation)
                    ]
                    axes.plot(steps_s, errors, "o-", ms=3.5, label=setup)
                axes.set(xscale="log", title=title if accumulation == accumulations[0] else "")
                axes.set_xticks(steps_s, map(step_name, steps_s), rotation=90)
                axes.minorticks_off()
        plot.legend()
    return plot


def _cycles_plot(runs: Sequence[Row]) -> Plot:
    compared = [runs[0], *(run for run in runs[1:] if run["step_s"] in (60, 900, 3600))]
    depths = [f"{depth_pct:g}" for depth_pct, _ in runs[0]["histogram"]]
    caption = "Rainflow cycles in the run. A coarse step loses the shallow ones and keeps the deep."
    with Plot("The cycles that are lost", caption) as plot:
        axes, width = plot.axes(), 0.8 / len(compared)
        for number, run in enumerate(compared):
            places = np.arange(len(depths)) + (number + 0.5) * width - 0.4
            counts = [count for _, count in run["histogram"]]
            axes.bar(places, counts, width, color=COLOURS[number], label=step_name(run["step_s"]))
        axes.set_xticks(range(len(depths)), depths)
        axes.grid(False, axis="x")
        axes.set(xlabel="Depth up to, %", ylabel="Cycles", yscale="symlog")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        plot.legend()
    return plot


def _map_plot(sizes: Sequence[Row]) -> Plot:
    pv, wind = (sorted({size[key] for size in sizes}) for key in ("pv_scale", "wind_scale"))
    errors = np.reshape([size["cycle_fade_error_pct"] for size in sizes], (len(pv), len(wind))).T
    widest = max(np.abs(np.nan_to_num(errors)).max(), TOLERANCE_PCT)
    caption = (
        f"Error in cycle fade at steps of {sizes[0]['step']}, in percent. Sizes are multiples of the site's."
    )
    with Plot("By PV and wind size", caption, 1.1 + 0.5 * len(wind)) as plot:
        axes = plot.axes()
        edges = np.arange(len(pv) + 1) - 0.5, np.arange(len(wind) + 1) - 0.5
        axes.pcolormesh(*edges, errors, cmap="RdBu", vmin=-1.2 * widest, vmax=1.2 * widest, ec="white", lw=2)
        for (row, column), error in np.ndenumerate(errors):
            colour = "white" if abs(error) > 0.65 * widest else INK
            axes.text(column, row, shown(error, "+.1f"), ha="center", va="center", color=colour)
        axes.set_xticks(range(len(pv)), [f"{size:g}" for size in pv])
        axes.set_yticks(range(len(wind)), [f"{size:g}" for size in wind])
        axes.grid(False)
        axes.spines[:].set_visible(False)
        axes.set(xlabel="PV size", ylabel="Wind size")
    return plot
