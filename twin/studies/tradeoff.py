"""Arbitrage against peak shaving, for a Li-ion and a lead-acid battery."""

from functools import partial

import numpy as np

from controller.config.loading import changed
from controller.config.site import Grid
from controller.errors import UserError
from controller.planning.tariff import currency_per_eur
from controller.units import QUARTER_S
from twin.report.page import Report
from twin.report.plots import BLUE, GREY, INK, ORANGE, Plot
from twin.report.tables import Column, ReportTable
from twin.studies.context import Row, StudyContext, at_step, first_days, short_data_caveat
from twin.studies.front import Front, Point, trace_front
from twin.studies.site_series import SiteSeries

LABELS = {"li_ion": "Li-ion", "lead_acid": "Lead-acid"}
COLOURS = {"li_ion": BLUE, "lead_acid": ORANGE}


def run(context: StudyContext) -> Report:
    span = first_days(at_step(context.span, max(context.span.step_s, QUARTER_S)), 366)
    context.require_prices(span)
    if np.isnan(currency_per_eur(context.config)):
        raise UserError("this study prices its batteries in EUR; set tariff.currency_per_eur")
    profile, settings = SiteSeries.read(context.inputs, span), context.config.study.tradeoff
    technologies = {"li_ion": settings.li_ion, "lead_acid": settings.lead_acid}
    unlimited = changed(context.config, {"grid": Grid(), "twin.curtailable": False})
    cases = [partial(trace_front, unlimited, profile, technology) for technology in technologies.values()]
    fronts = dict(zip(technologies, context.in_parallel(cases), strict=True))
    bare = fronts["li_ion"].unused._replace(depreciation=0.0)
    rows = [_row("None", "No battery", bare)]
    for key, front in fronts.items():
        rows.append(_row(LABELS[key], "Unused", front.unused))
        aims = ["Arbitrage", *["Both"] * (len(front.points) - 2), "Peak shaving"]
        rows += [_row(LABELS[key], aim, point) for aim, point in zip(aims, front.points, strict=True)]
    flattest = min(fronts, key=lambda key: fronts[key].points[-1].peak_index_kw)
    cheapest = min(fronts, key=lambda key: fronts[key].points[0].cost)
    ends, period = fronts[flattest].points, context.period(span)
    extra = fronts[cheapest].points[0].cost - bare.cost
    amount = f"{context.for_period(abs(extra), span)} {period}"
    dearer = f"{context.for_period(ends[-1].cost - ends[0].cost, span)} {period}"
    verdict = (
        f"neither battery pays for itself, and the better loses {amount}"
        if extra > 0
        else f"with arbitrage alone {LABELS[cheapest]} earns {amount} after depreciation"
    )
    currency = context.config.site.currency
    columns = [
        Column("battery", "Battery"),
        Column("aim", "Aim"),
        Column("peak_index_kw", "Peak index, kW", ",.3f"),
        Column("energy_cost_per_year", "Energy", ",.1f"),
        Column("depreciation_per_year", "Depreciation", ",.1f"),
        Column("cost_per_year", f"Total, {currency} a year", ",.1f"),
        Column("charged_kwh_per_year", "Charged, kWh", ",.0f"),
        Column("cycles_per_year", "Cycles", ",.0f"),
    ]
    free_kw = {key: _free_peak_index_kw(front) for key, front in fronts.items()}
    sizes = " and ".join(f"{one.capacity_kwh:g} kWh of {LABELS[key]}" for key, one in technologies.items())
    return Report(
        title="Arbitrage or peak shaving?",
        answer=f"{LABELS[flattest]} cuts the peak index from {bare.peak_index_kw:,.2f} to"
        f" {ends[-1].peak_index_kw:,.2f} kW at best, for {dearer}"
        f" more than arbitrage; {verdict}.",
        highlights=[
            ("Peak index with no battery", f"{bare.peak_index_kw:,.2f} kW"),
            (f"At best ({LABELS[flattest]})", f"{ends[-1].peak_index_kw:,.2f} kW"),
            *((f"At no extra cost ({LABELS[key]})", f"{free_kw[key]:,.2f} kW") for key in fronts),
        ],
        caveat=short_data_caveat(span),
        basis=context.basis(span),
        result={**context.run_facts(span), "points": rows, "peak_index_at_no_extra_cost_kw": free_kw},
        parts=[
            _front_plot(fronts, bare, currency),
            _peaks_plot(fronts),
            ReportTable("front", "The fronts", columns, rows),
        ],
        notes=[
            *context.input_notes(),
            f"The batteries are {sizes}, from [study.tradeoff]; [battery] is not used.",
            "The peak index is the root mean square of each day's highest grid power, import or export.",
            "No extra cost means no more than the same battery costs when it stands unused.",
            "Every point has perfect foresight, so it is a benchmark that no real controller reaches.",
            "Depreciation covers the cells, not the inverter. Grid limits and curtailment are left out.",
        ],
    )


def _row(battery: str, aim: str, point: Point) -> Row:
    return {
        "battery": battery,
        "aim": aim,
        "peak_index_kw": point.peak_index_kw,
        "energy_cost_per_year": point.energy_cost,
        "depreciation_per_year": point.depreciation,
        "cost_per_year": point.cost,
        "charged_kwh_per_year": point.charged_kwh,
        "cycles_per_year": point.cycles,
    }


def _free_peak_index_kw(front: Front) -> float:
    costs, peaks_kw = zip(*((point.cost, point.peak_index_kw) for point in front.points), strict=True)
    return float(np.interp(front.unused.cost, costs, peaks_kw, left=front.unused.peak_index_kw))


def _front_plot(fronts: dict[str, Front], bare: Point, currency: str) -> Plot:
    caption = "Each line runs from pure peak shaving on the left to pure arbitrage on the right."
    with Plot("Cost against peaks", caption, 4.2) as plot:
        axes = plot.axes()
        for key, front in fronts.items():
            peaks_kw, costs = zip(*((point.peak_index_kw, point.cost) for point in front.points), strict=True)
            axes.plot(peaks_kw, costs, "o-", color=COLOURS[key], label=LABELS[key])
            axes.plot(
                front.unused.peak_index_kw, front.unused.cost, "s", color=COLOURS[key], mfc="none", ms=8
            )
        axes.plot([], [], "s", color=GREY, mfc="none", ms=8, label="Battery unused")
        axes.plot(bare.peak_index_kw, bare.cost, "D", color=INK, label="No battery")
        axes.set(xlabel="Peak index, kW", ylabel=f"Energy + depreciation, {currency} a year")
        plot.legend()
    return plot


def _peaks_plot(fronts: dict[str, Front]) -> Plot:
    with Plot("Daily peaks", "Each day's highest grid power, sorted from the worst day.") as plot:
        for axes, (key, front) in zip(plot.axes(1, 2, sharey=True), fronts.items(), strict=True):
            for label, point, colour, line in (
                ("No battery", front.unused, GREY, "-"),
                (f"{LABELS[key]}, arbitrage", front.points[0], COLOURS[key], ":"),
                (f"{LABELS[key]}, peak shaving", front.points[-1], COLOURS[key], "-"),
            ):
                peaks_kw = np.sort(point.daily_peaks_kw)[::-1]
                axes.stairs(peaks_kw, baseline=None, color=colour, ls=line, lw=1.8, label=label)
            axes.set(xlabel="Days", title=LABELS[key])
        plot.figure.axes[0].set(ylabel="kW", ylim=0)
        plot.legend()
    return plot
