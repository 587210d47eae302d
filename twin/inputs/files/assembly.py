"""Reads the tables that belong together, and adds up their parts to one DataFile."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np

from controller.localtime import iso
from controller.series import Series
from controller.units import DAY_S
from twin.inputs.files.collector import Collector
from twin.inputs.files.datafile import DataFile
from twin.inputs.files.formats import explaining_failures
from twin.inputs.files.gaps import duration, filled, find_gaps, summed
from twin.inputs.files.plan import Plan
from twin.inputs.files.quantities import DIRECTIONS, QUANTITIES
from twin.inputs.files.rows import feed
from twin.inputs.files.table import Table, listed
from twin.inputs.files.times import TimeReader

# A gap this long, and longer than all the data, is more likely a mistyped date than an outage.
SUSPECT_GAP_S = 31 * DAY_S

Log = list[Plan]  # tables with the same columns, one continuing the other


def assemble(logs: Sequence[Log], zone: ZoneInfo) -> DataFile:
    tables = [plan.table for log in logs for plan in log]
    collectors, clocks = _collect(logs, zone)
    about: dict[str, list[str]] = defaultdict(list)  # the columns that each remark is true of
    columns, measured = {}, {}
    for name in dict.fromkeys(one.pick.name for one in collectors):
        parts = [one for one in collectors if one.pick.name == name]
        series, remarks = _sum_of(tables[0], parts), [note for one in parts for note in one.notes]
        if any(one.series is None for one in parts):
            remarks.append("has no values" if len(parts) == 1 else "has a part with no values")
        if series is not None:
            measured[name] = series
            columns[name] = _without_gaps(tables[0], name, series, remarks)
        for remark in dict.fromkeys(remarks):
            about[remark].append(name)
    if not columns:
        raise tables[0].error(f"no values under {listed([one.pick.header for one in collectors])}")

    labels = list(dict.fromkeys(table.label for table in tables))
    label = labels[0] + (f" and {len(labels) - 1} more" if len(labels) > 1 else "")
    notes = [note for log in logs for plan in log for note in plan.notes]
    notes += [note for clock in clocks for note in clock.notes]
    notes += [f"{', '.join(of)}: {remark}" for remark, of in about.items()]
    return DataFile(
        tables[0].path,
        columns,
        float(min(one.step_s for one in collectors)),
        [f"{label}: {note}" for note in dict.fromkeys(notes)],
        measured,
        [part for one in collectors if (part := one.as_part())],
        tuple(dict.fromkeys(table.path.name for table in tables)),
        any(clock.is_typical_year for clock in clocks),
    )


def _collect(logs: Sequence[Log], zone: ZoneInfo) -> tuple[list[Collector], list[TimeReader]]:
    """All rows are in before any series is finished, as one register may show what kind another is."""
    names = [pick.name for log in logs for pick in log[0].picks]
    ends_s: dict[Collector, float] = {}
    clocks = []
    for log in logs:
        tables, end_s = [plan.table for plan in log], -np.inf
        own = [Collector(pick, log[0].timing, tables, names.count(pick.name) > 1) for pick in log[0].picks]
        for collector in own:
            collector.siblings = own
        for number, plan in enumerate(log):
            clocks.append(TimeReader(plan.table, plan.timing, zone))
            with explaining_failures(plan.table.path):
                end_s = max(end_s, feed(plan, number, clocks[-1], own))
        ends_s |= dict.fromkeys(own, end_s)
    for collector, end_s in ends_s.items():
        collector.siblings = list(ends_s)
        collector.finish(end_s)
    return list(ends_s), clocks


def _sum_of(table: Table, parts: Sequence[Collector]) -> Series | None:
    sides: list[Series] = []
    may_lack: list[bool] = []
    for is_negated in (False, True):
        own = [one for one in parts if (one.pick.scale < 0) == is_negated and one.series is not None]
        series = [one.series for one in own if one.series is not None]
        # Registers that never count at the same time, such as by day and by night, take turns.
        if len(series) > 1 and all(summed(list(pair)) is None for pair in combinations(series, 2)):
            series = [summed(series, [True] * len(series)) or series[0]]
        # A direction that has rows of its own and never a zero is left out where it is zero.
        is_terse = all(one.pick.key and one.pick.name in DIRECTIONS and not one.has_zeros for one in own)
        sides += series
        may_lack += [is_terse and (is_negated or len(own) < len(parts))] * len(series)
    total = summed(sides, may_lack) if sides else None
    lengths_s = [one.series.end_s - one.series.start_s for one in parts if one.series is not None]
    if len(lengths_s) > 1 and (total is None or total.end_s - total.start_s < min(lengths_s) / 2):
        raise table.error(
            f"{listed([one.pick.header for one in parts])} share too little time to be added up; "
            "export the same period of each or, if one continues the other, give them one header"
        )
    return total


def _without_gaps(table: Table, name: str, series: Series, remarks: list[str]) -> Series:
    gaps, repeats_daily = find_gaps(series), QUANTITIES[name].repeats_daily
    if repeats_daily and gaps.longest_s > max(SUSPECT_GAP_S, series.end_s - series.start_s - gaps.total_s):
        raise table.error(
            f"{name} has no value for {duration(gaps.longest_s)} from {iso(gaps.longest_from_s)}, "
            "too long to fill; check the dates on either side, or remove the rows on one"
        )
    series = filled(series, gaps, repeats_daily, is_sunlight=name == "pv_w" or name.endswith("_w_m2"))
    if gaps.count:
        remarks.append(gaps.describe())
    return series
