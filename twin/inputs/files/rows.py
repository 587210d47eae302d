"""Hands the rows of a table to the collectors of its series, a batch at a time."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from twin.inputs.files.collector import Collector
from twin.inputs.files.gaps import counted
from twin.inputs.files.headers import says
from twin.inputs.files.mappings import TIME, suggest
from twin.inputs.files.numbers import NumberReader
from twin.inputs.files.plan import Plan
from twin.inputs.files.samples import LINES_PER_TABLE, Samples
from twin.inputs.files.table import LINE, as_text, shown
from twin.inputs.files.times import TimeReader, Times


def feed(plan: Plan, number: int, clock: TimeReader, collectors: Sequence[Collector]) -> float:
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
        keys = None if plan.survey.key is None else rows.select(plan.survey.key).to_series()
        for pick, collector in zip(plan.picks, collectors, strict=True):
            at = slice(None) if keys is None or pick.key is None else (keys == pick.key).to_numpy()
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
