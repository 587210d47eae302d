"""The way through: files to tables, tables to plans, rows to collectors, series to a DataFile."""

import os
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.errors import UserError
from controller.localtime import iso
from controller.series import Series
from controller.units import DAY_S
from twin.inputs.files.collector import Collector
from twin.inputs.files.datafile import DataFile, Part
from twin.inputs.files.formats import explaining_failures, open_frame, open_tables
from twin.inputs.files.gaps import counted, duration, filled, find_gaps, summed
from twin.inputs.files.headers import names, says
from twin.inputs.files.mappings import TIME, Mapping, parse_mappings, suggest
from twin.inputs.files.numbers import NumberReader
from twin.inputs.files.picks import Pick, flows_in
from twin.inputs.files.plan import Plan
from twin.inputs.files.plans import make_plans
from twin.inputs.files.quantities import DIRECTIONS, QUANTITIES
from twin.inputs.files.reshape import to_rows
from twin.inputs.files.samples import LINES_PER_TABLE, Samples
from twin.inputs.files.table import LINE, Table, as_text, listed, shown
from twin.inputs.files.times import TimeReader, Times

# A gap this long, and longer than all the data, is more likely a mistyped date than an outage.
SUSPECT_GAP_S = 31 * DAY_S
_SHOW_THE_USE = ("load_w", "grid_w", "soc_pct")  # a log of SoC needs none


class _Collected(NamedTuple):
    pick: Pick
    collector: Collector
    series: Series | None


@np.errstate(over="ignore", invalid="ignore")  # a cell of 1e308 just ends up out of range
def read_files(
    sources: Sequence[object], zone: ZoneInfo, flags: Sequence[str], area: str | None
) -> list[DataFile]:
    mappings = parse_mappings(flags)
    tables: dict[Path, list[Table]] = {}
    for number, source in enumerate(sources, 1):
        is_path = isinstance(source, str | os.PathLike)
        path = Path(source if is_path else f"data frame {number}" if len(sources) > 1 else "data frame")  # type: ignore[arg-type]
        with explaining_failures(path):
            tables[path] = list(
                map(to_rows, open_tables(path) if is_path else [open_frame(source, path.name)])
            )
    plans = make_plans([table for of_file in tables.values() for table in of_file], mappings, area, zone)
    _check_all_used(mappings, plans)
    for path in tables:
        if not any(plan.picks for plan in plans if plan.table.path == path):
            raise _nothing_to_read(next(plan for plan in plans if plan.table.path == path))
    settled = {pick.name for plan in plans for pick in plan.picks} | {one.name for one in mappings}
    for plan in plans:  # or a run would take its PV and make up a load
        if (
            "import" in flows_in(plan.survey.offers)
            and "pv_w" in settled
            and settled.isdisjoint(_SHOW_THE_USE)
        ):
            raise plan.table.error(
                "has import but no export that could be found, so the home's use is unknown; name both with "
                "--column grid_w=IMPORT --column grid_w=-EXPORT, or leave the meter out with --column grid_w="
            )
    files = [
        _read_together(logs, zone) for logs in _belonging_together([plan for plan in plans if plan.picks])
    ]
    files[0].notes.extend(
        f"{plan.table.label}: {note}" for plan in plans if not plan.picks for note in plan.notes
    )
    return files


def _check_all_used(mappings: Sequence[Mapping], plans: Sequence[Plan]) -> None:
    for mapping in mappings:
        if plans and not mapping.was_used:
            offered = [offer.header for plan in plans for offer in plan.survey.offers]
            headers = (
                [one for plan in plans for one in plan.table.headers] if mapping.name == TIME else offered
            )
            raise UserError(
                f"{mapping.flag} names no column; there are {listed(list(dict.fromkeys(headers)))}"
            )


def _nothing_to_read(plan: Plan) -> UserError:
    offers = plan.unread or plan.survey.offers
    if offers and all(
        any(names(one.said, "export", kind) for kind in ("", "tariff", "phase")) for one in offers
    ):
        return plan.table.error("holds only export; add the file that holds the import with another --data")
    unit = [] if any(offer.unit or offer.title_unit for offer in offers) else ["UNIT"]
    flag = suggest("NAME", offers[0].header if len(offers) == 1 else "HEADER", *unit)
    return plan.table.error(
        f"cannot tell what {listed([offer.header for offer in offers]) or 'it'} may hold; "
        f"say it with {flag}, where NAME is load_w for all that the home uses, pv_w, soc_pct or the like, "
        "or grid_w for a meter's import and, with a - before the header, again for its export"
    )


def _belonging_together(plans: Sequence[Plan]) -> list[list[list[Plan]]]:
    """Tables that are alike continue one log. Logs with other parts of one quantity go together."""
    logs: dict[Hashable, list[Plan]] = defaultdict(list)
    for plan in plans:
        picks = tuple(
            (one.name, one.part, one.unit, one.scale, one.is_counter, one.marks_end) for one in plan.picks
        )
        logs[picks, bool(plan.timing.marks_end), plan.timing.last_wins].append(plan)
    together: list[list[list[Plan]]] = []
    for log in logs.values():
        parts = {(pick.name, pick.part, pick.scale) for pick in log[0].picks}
        for others in together:
            theirs = {(pick.name, pick.part, pick.scale) for other in others for pick in other[0].picks}
            shared = {name for name, _, _ in parts} & {name for name, _, _ in theirs}
            is_in_parts = all(part for name, part, _ in parts | theirs if name in shared)
            if shared and is_in_parts and parts.isdisjoint(theirs):
                others.append(log)
                break
        else:
            together.append([log])
    return together


def _read_together(logs: list[list[Plan]], zone: ZoneInfo) -> DataFile:
    tables = [plan.table for log in logs for plan in log]
    every = [pick.name for log in logs for pick in log[0].picks]
    collected: list[_Collected] = []
    notes: list[str] = []
    is_typical_year = False
    for log in logs:
        own, end_s = [plan.table for plan in log], -np.inf
        collectors = [
            Collector(pick, log[0].timing, own, every.count(pick.name) > 1) for pick in log[0].picks
        ]
        for collector in collectors:
            collector.siblings = collectors
        for number, plan in enumerate(log):
            clock = TimeReader(plan.table, plan.timing, zone)
            with explaining_failures(plan.table.path):
                end_s = max(end_s, _feed(plan, number, clock, collectors))
            notes += [*plan.notes, *clock.notes]
            is_typical_year |= clock.is_typical_year
        collected += [
            _Collected(pick, one, one.finish(end_s))
            for pick, one in zip(log[0].picks, collectors, strict=True)
        ]

    about: dict[str, list[str]] = defaultdict(list)  # the columns that each remark is true of
    columns, measured = {}, {}
    for name in dict.fromkeys(every):
        parts = [one for one in collected if one.pick.name == name]
        series, remarks = _sum_of(parts), [note for one in parts for note in one.collector.notes]
        lengths_s = [one.series.end_s - one.series.start_s for one in parts if one.series is not None]
        if len(lengths_s) > 1 and (series is None or series.end_s - series.start_s < min(lengths_s) / 2):
            raise tables[0].error(
                f"{listed([one.pick.header for one in parts])} share too little time to be added up; "
                "export the same period of each or, if one continues the other, give them one header"
            )
        if any(one.series is None for one in parts):
            remarks.append("has no values" if len(parts) == 1 else "has a part with no values")
        if series is not None:
            measured[name] = series
            columns[name] = _without_gaps(tables[0], name, series, remarks)
        for remark in dict.fromkeys(remarks):
            about[remark].append(name)
    if not columns:
        raise tables[0].error(f"no values under {listed([one.pick.header for one in collected])}")

    labels = list(dict.fromkeys(table.label for table in tables))
    label = labels[0] + (f" and {len(labels) - 1} more" if len(labels) > 1 else "")
    notes += [f"{', '.join(of)}: {remark}" for remark, of in about.items()]
    return DataFile(
        tables[0].path,
        columns,
        float(min(one.collector.step_s for one in collected)),
        [f"{label}: {note}" for note in dict.fromkeys(notes)],
        measured,
        [
            Part(
                pick.name,
                pick.header,
                collector.reading,
                pick.scale < 0,
                pick.is_named_by_user,
                collector.step_s,
                series,
            )
            for pick, collector, series in collected
            if series is not None
        ],
        tuple(dict.fromkeys(table.path.name for table in tables)),
        is_typical_year,
    )


def _sum_of(parts: Sequence[_Collected]) -> Series | None:
    sides: list[Series] = []
    may_lack: list[bool] = []
    for is_negated in (False, True):
        own = [one for one in parts if (one.pick.scale < 0) == is_negated and one.series is not None]
        series = [one.series for one in own if one.series is not None]
        # Registers that never count at the same time, such as by day and by night, take turns.
        if len(series) > 1 and all(summed(list(pair)) is None for pair in combinations(series, 2)):
            series = [summed(series, [True] * len(series)) or series[0]]
        # A direction that has rows of its own and never a zero is left out where it is zero.
        is_terse = all(
            one.pick.key and one.pick.name in DIRECTIONS and not one.collector.has_zeros for one in own
        )
        sides += series
        may_lack += [is_terse and (is_negated or len(own) < len(parts))] * len(series)
    return summed(sides, may_lack) if sides else None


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


def _feed(plan: Plan, number: int, clock: TimeReader, collectors: Sequence[Collector]) -> float:
    """Returns the latest time."""
    numbers, latest_s, skipped = NumberReader(plan.table), -np.inf, []
    for batch in plan.table.batches():
        rows = batch.filter(plan.survey.is_wanted)
        if rows.is_empty():
            continue
        times = clock.read(rows)
        is_timed = ~np.isnan(times.times_s)
        if not is_timed.all():
            skipped += _check_untimed(plan, clock, rows, times)
            rows, times = rows.filter(is_timed), Times(*(array[is_timed] for array in times))
        latest_s = float(times.times_s.max(initial=latest_s))
        places = rows[LINE].to_numpy() + number * LINES_PER_TABLE
        for pick, collector in zip(plan.picks, collectors, strict=True):
            at = (
                slice(None)
                if pick.key is None
                else rows.select(plan.survey.key == pick.key).to_series().to_numpy()
            )
            values = numbers.read(plan.rows_of(pick, rows), pick)
            if pick.blank_is_zero:
                is_blank = {one: (as_text(rows[str(one.column)]) == "").to_numpy() for one in plan.picks}
                values[is_blank[pick] & ~np.all(list(is_blank.values()), axis=0)] = 0.0
            collector.add(
                Samples(times.times_s[at], times.repeats_s[at], times.lengths_s[at], values, places[at])
            )
    if skipped:
        plan.notes.append(
            f"took {counted(len(skipped), 'row')} with no time as totals, from line {skipped[0]}"
        )
    return latest_s


def _check_untimed(plan: Plan, clock: TimeReader, rows: pl.DataFrame, times: Times) -> list[int]:
    """A row without a time may be a blank, a remark, a total or the header again, but never data.

    Returns the lines of those that are totals without saying so.
    """
    table, is_untimed, unlabelled = plan.table, np.isnan(times.times_s), []
    timed = np.flatnonzero(~is_untimed)
    steps_s = np.abs(np.diff(times.times_s[timed]))
    usual_s = np.median(steps_s[steps_s > 0]) if np.count_nonzero(steps_s) > 2 else 0.0
    is_hole = np.r_[False, steps_s > 1.5 * usual_s, False][np.searchsorted(timed, np.flatnonzero(is_untimed))]
    rows = rows.filter(is_untimed)
    texts = pl.DataFrame([as_text(cells) for cells in rows.drop(LINE)])
    for cells, line, wall_s, fills_a_hole in zip(
        texts.iter_rows(), rows[LINE], times.wall_s[is_untimed], is_hole, strict=True
    ):
        written = [cell for cell in cells if cell]
        stamp = " ".join(cells[column] for column in plan.timing.columns).strip()
        has_values = any(re.match(r"[-+(]?[\d.,]*[1-9]", cells[pick.column]) for pick in plan.picks)
        if not np.isnan(wall_s):
            if has_values:
                raise table.error(
                    f"the clocks in {clock.zone} skipped {shown(stamp)}; give the file's own zone with "
                    f"{suggest(TIME, '', 'ZONE')}, where ZONE is UTC or an offset such as +01:00",
                    line,
                )
        elif clock.header in cells:
            if not all(header.startswith(cell) for header, cell in zip(table.headers, cells, strict=True)):
                raise table.error(
                    "a second table with other columns starts here; give it a file of its own", line
                )
        elif (
            not written
            or written[0].startswith("#")
            or any(says(cell.split()[0], "total") for cell in written)
        ):
            continue
        elif (re.match(r"\d", stamp) and all(cells[column] for column in plan.timing.columns)) or (
            has_values and (fills_a_hole or re.search(r"\d:\d\d", stamp))
        ):
            raise table.error(
                f"{shown(stamp)} under {shown(clock.header)} is not a time; "
                "write it like 2024-07-21 13:45, or remove the row",
                line,
            )
        elif has_values:
            unlabelled.append(line)
    return unlabelled
