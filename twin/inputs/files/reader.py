"""The way through: files to tables, tables to plans, rows to collectors, series to a DataFile."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.errors import UserError
from controller.localtime import iso
from controller.series import Floats, Series
from controller.units import DAY_S
from twin.inputs.files.collector import Collector
from twin.inputs.files.datafile import DataFile
from twin.inputs.files.formats import explaining_failures, open_tables
from twin.inputs.files.gaps import duration, filled, find_gaps, summed
from twin.inputs.files.mappings import TIME, Mapping, parse_mappings, suggest
from twin.inputs.files.numbers import NumberReader
from twin.inputs.files.plans import Plan, make_plan
from twin.inputs.files.quantities import QUANTITIES
from twin.inputs.files.samples import LINES_PER_TABLE, Samples
from twin.inputs.files.survey import rows_of
from twin.inputs.files.table import LINE, as_text, listed, shown
from twin.inputs.files.times import TimeReader, Times

# A gap this long, and longer than all the data, is more likely a mistyped date than an outage.
SUSPECT_GAP_S = 31 * DAY_S
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?totals?\b|(sum|summe|gesamt|i alt|totaal|average|mean|mittelwert|min|max)(imum)?\b"
)


@np.errstate(over="ignore", invalid="ignore")  # a cell of 1e308 just ends up out of range
def read_files(
    paths: Sequence[Path], zone: ZoneInfo, flags: Sequence[str], area: str | None
) -> list[DataFile]:
    mappings = parse_mappings(flags)
    plans = {path: _plan_file(path, mappings, area) for path in paths}
    _check_all_used(mappings, [plan for of_file in plans.values() for plan in of_file])
    groups: dict[Hashable, list[Plan]] = defaultdict(list)
    for of_file in plans.values():
        if not any(plan.picks for plan in of_file):
            raise _nothing_to_read(of_file[0])
        for plan in of_file:
            if plan.picks:
                groups[_likeness(plan)].append(plan)
    return [_read_group(group, zone) for group in groups.values()]


def _plan_file(path: Path, mappings: Sequence[Mapping], area: str | None) -> list[Plan]:
    with explaining_failures(path):
        return [make_plan(table, mappings, area) for table in open_tables(path)]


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
    headers = [offer.header for offer in plan.survey.offers]
    with_unit = [offer.header for offer in plan.survey.offers if offer.unit]
    example = (
        suggest("load_w", with_unit[0]) if with_unit else suggest("load_w", [*headers, "HEADER"][0], "kWh")
    )
    return plan.table.error(
        f"cannot tell what {listed(headers) or 'it'} may hold; name it load_w, pv_w, grid_w, soc_pct or the "
        f"like, as in {example}"
    )


def _likeness(plan: Plan) -> Hashable:
    """Tables that are alike in this are parts of one log."""
    picks = tuple((one.name, one.unit, one.scale, one.is_counter, one.marks_end) for one in plan.picks)
    return picks, plan.timing.marks_end, plan.timing.last_wins


def _read_group(plans: list[Plan], zone: ZoneInfo) -> DataFile:
    tables, picks = [plan.table for plan in plans], plans[0].picks
    names = [pick.name for pick in picks]
    collectors = [Collector(pick, plans[0].timing, tables, names.count(pick.name) > 1) for pick in picks]
    notes = []
    for number, plan in enumerate(plans):
        with explaining_failures(plan.table.path):
            notes += plan.notes + _feed(plan, number, zone, collectors)

    parts = [collector.finish() for collector in collectors]
    about: dict[str, list[str]] = defaultdict(list)  # the columns that each remark is true of
    columns, measured = {}, {}
    for name in dict.fromkeys(names):
        own = [at for at in range(len(picks)) if names[at] == name]
        known = [part for at in own if (part := parts[at]) is not None]
        series = known[0] if len(known) == 1 else summed(known) if known else None
        remarks = [note for at in own for note in collectors[at].notes]
        if len(known) < len(own) or series is None:
            remarks.append("has no values" if len(own) == 1 else "has a part with no values")
        if series is not None:
            measured[name] = series
            columns[name] = _without_gaps(plans[0], name, series, remarks)
        for remark in dict.fromkeys(remarks):
            about[remark].append(name)
    if not columns:
        raise tables[0].error(f"no values under {listed([pick.header for pick in picks])}")

    label = tables[0].label + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    notes += [f"{', '.join(of)}: {remark}" for remark, of in about.items()]
    step_s = float(min(collector.step_s for collector in collectors))
    return DataFile(
        tables[0].path, columns, step_s, [f"{label}: {note}" for note in dict.fromkeys(notes)], measured
    )


def _without_gaps(plan: Plan, name: str, series: Series, remarks: list[str]) -> Series:
    gaps, repeats_daily = find_gaps(series), QUANTITIES[name].repeats_daily
    if repeats_daily and gaps.longest_s > max(SUSPECT_GAP_S, series.end_s - series.start_s - gaps.total_s):
        raise plan.table.error(
            f"{name} has no value for {duration(gaps.longest_s)} from {iso(gaps.longest_from_s)}, "
            "too long to fill; check the dates on either side, or remove the rows on one"
        )
    series = filled(series, gaps, repeats_daily)
    if gaps.count:
        remarks.append(gaps.describe())
    return series


def _feed(plan: Plan, number: int, zone: ZoneInfo, collectors: Sequence[Collector]) -> list[str]:
    """Returns notes."""
    clock, numbers = TimeReader(plan.table, plan.timing, zone), NumberReader(plan.table)
    for rows in plan.table.batches():
        if plan.survey.wanted_rows is not None:
            rows = rows.filter(plan.survey.wanted_rows)
        if rows.is_empty():
            continue
        times = clock.read(rows)
        is_timed = ~np.isnan(times.times_s)
        if not is_timed.all():
            _check_untimed(plan, clock, rows.filter(~is_timed), times.wall_s[~is_timed])
            rows, times = rows.filter(is_timed), Times(*(array[is_timed] for array in times))
        places = rows[LINE].to_numpy() + number * LINES_PER_TABLE
        for pick, collector in zip(plan.picks, collectors, strict=True):
            own, at = rows, slice(None)
            if pick.is_keyed and plan.survey.key_column is not None:
                is_own = rows_of(rows, plan.survey.key_column, pick.header)
                own, at = rows.filter(is_own), is_own.to_numpy()  # type: ignore[assignment]
            values = numbers.read(own, pick)
            collector.add(
                Samples(times.times_s[at], times.repeats_s[at], times.lengths_s[at], values, places[at])
            )
    return list(clock.notes)


def _check_untimed(plan: Plan, clock: TimeReader, rows: pl.DataFrame, walls_s: Floats) -> None:
    """A row without a time may be a blank, a comment, a total or the header again, but never data."""
    table = plan.table
    texts = pl.DataFrame([as_text(cells) for cells in rows.drop(LINE)])
    for cells, stamp, line, wall_s in zip(
        texts.iter_rows(), as_text(clock.cells(rows)), rows[LINE], walls_s, strict=True
    ):
        written = [cell for cell in cells if cell]
        if not np.isnan(wall_s):
            if any(re.search("[1-9]", cells[pick.column]) for pick in plan.picks):
                raise table.error(
                    f"the clocks in {clock.zone} skipped {shown(stamp)}; "
                    f"give the file's own zone, as in {suggest(TIME, '', 'UTC')} or +01:00",
                    line,
                )
        elif clock.header in cells:
            if not all(header.startswith(cell) for header, cell in zip(table.headers, cells, strict=True)):
                raise table.error(
                    "a second table with other columns starts here; give it a file of its own", line
                )
        elif not (
            not re.search(r"\d", "".join(written))
            or written[0].startswith("#")
            or (len(written) == 1 and written[0][0].isalpha())
            or (not re.match(r"\d", stamp) and any(map(_SUMMARY.match, written)))
        ):
            raise table.error(
                f"{shown(stamp)} under {shown(clock.header)} is not a time; "
                "write it like 2024-07-21 13:45, or remove the row",
                line,
            )
