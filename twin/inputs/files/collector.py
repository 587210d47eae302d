"""Turns the rows of one series into a Series in its own unit, a stretch at a time."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from controller.errors import UserError
from controller.localtime import iso
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S, J_PER_KWH
from twin.inputs.files.converter import Converter
from twin.inputs.files.counters import counter_rises, looks_like_a_counter
from twin.inputs.files.datafile import Part
from twin.inputs.files.gaps import counted
from twin.inputs.files.mappings import suggest
from twin.inputs.files.picks import Pick, unit_advice
from twin.inputs.files.quantities import DIRECTIONS
from twin.inputs.files.samples import (
    LINES_PER_TABLE,
    Samples,
    in_order,
    joined,
    place_repeated_hours,
    without_totals,
)
from twin.inputs.files.spool import SeriesWriter
from twin.inputs.files.steps import find_steps
from twin.inputs.files.table import Table, shown
from twin.inputs.files.timing import Timing

STRETCH_ROWS = 600_000
# Rows that are not oldest first have to be sorted in memory.
MAX_UNSORTED_ROWS = 10_000_000
# More than this in every row is as likely a counter that stands still.
LARGEST_STEADY_J = 20 * J_PER_KWH
LONGEST_REST_S = 4 * DAY_S  # of a series that is logged only when it changes, before its file ends

# What is counted on the way, with its note.
_TALLIED = {
    "total": "left out {} for longer periods",
    "reset": "counted on past {}",
    "reading": "left out {} that the counter went back on",
    "gap": "{}, filled by spreading the counter's rise evenly",
    "clash": "kept the last of the rows that share a time",
}


class Collector:
    def __init__(self, pick: Pick, timing: Timing, tables: Sequence[Table], is_summand: bool) -> None:
        self.pick, self._timing, self._tables = pick, timing, tables
        self._converter = Converter(pick, is_summand)
        self._is_counter = pick.is_counter if pick.unit.is_energy else False
        # Only a series with rows of its own can be logged just when it changes.
        self._may_rest = pick.key is not None or len(tables[0].headers) == 2
        self._writer = SeriesWriter()
        self._waiting: list[Samples] = []
        self._waiting_rows = 0
        self._is_unsorted = False
        self._tally: Counter[str] = Counter()
        self._start_s, self._end_s, self._written_to_s = np.inf, -np.inf, -np.inf
        self._last_value = np.nan
        self.has_zeros = False
        self.siblings: Sequence[Collector] = ()  # the series that are read with it
        self.series: Series | None = None  # once finished, with NaN in its gaps; None if it has no value
        self.step_s = np.inf
        self.notes: list[str] = []

    def add(self, samples: Samples) -> None:
        if not len(samples.times_s):
            return
        if samples.times_s.min() + samples.repeats_s.max() < self._written_to_s:
            raise self._error(
                f"the time goes back after more than {STRETCH_ROWS:,} rows in order; "
                "sort the rows, and name the files oldest first",
                samples.places[np.argmin(samples.times_s)],
            )
        self._waiting.append(samples)
        self._waiting_rows += len(samples.times_s)
        if self._waiting_rows > MAX_UNSORTED_ROWS:
            raise self._error(f"more than {MAX_UNSORTED_ROWS:,} rows must be oldest first", samples.places[0])
        if self._waiting_rows >= STRETCH_ROWS and not self._is_unsorted and not samples.repeats_s[-1]:
            stretch = place_repeated_hours(joined(self._waiting))
            self._is_unsorted = bool((np.diff(stretch.times_s) < 0).any())
            if not self._is_unsorted:
                self._waiting = [self._write(stretch, is_last=False)]
                self._waiting_rows = len(self._waiting[0].times_s)

    def finish(self, table_end_s: float) -> None:
        if self._waiting:
            stretch, self._waiting = place_repeated_hours(joined(self._waiting)), []
            self._last_value = self._write(stretch, is_last=True).values[0]
        is_power = not self.pick.unit.is_energy
        is_resting = self._last_value == 0 if is_power else self._is_counter and not self.has_zeros
        may_rest = self.pick.key is not None and self.pick.name != "load_w" and is_resting
        if may_rest and 0 < table_end_s - self._end_s < LONGEST_REST_S:
            self.notes.append(f"has no rows after {iso(self._end_s)}, and is taken to rest from then on")
            self._writer.add(np.array([self._end_s]), np.zeros(1))
            self._end_s = table_end_s
        is_by_the_way = self.pick.name in ("voltage_v", "current_a") and not self.pick.is_named_by_user
        if is_by_the_way and self._converter.is_mostly_impossible:
            self.notes.append("left out, as no battery has such values")
            return
        self.notes += self._converter.check(self._error)
        self.series = self._writer.finish(self._end_s)
        if self.series is not None:
            self._add_notes(self.series)

    def as_part(self) -> Part | None:
        if self.series is None:
            return None
        pick = self.pick
        kind = "" if not pick.unit.is_energy else ", a counter" if self._is_counter else " per interval"
        reading = pick.unit.symbol + kind + (", assumed" if pick.unit_is_assumed else "")
        return Part(
            pick.name, pick.header, reading, pick.scale < 0, pick.is_named_by_user, self.step_s, self.series
        )

    def _write(self, samples: Samples, is_last: bool) -> Samples:
        """Returns the row that has to wait for the next stretch to tell how long it holds."""
        count = len(samples.values)
        samples = without_totals(samples, self.pick.unit.is_energy)
        self._tally["total"] += count - len(samples.values)
        samples, clash = in_order(samples, self._timing.is_elapsed)
        if clash is not None and not self._timing.last_wins:
            raise self._clash_error(*clash)
        self._tally["clash"] += clash is not None
        is_known = ~np.isnan(samples.values)
        if not is_known.any():
            self._writer.add(samples.times_s[:1], samples.values[:1])
            return samples.take(np.array([-1]))
        self._start_s = min(self._start_s, samples.times_s[0])
        self._settle_kind(samples.values[is_known], np.ptp(samples.times_s) / DAY_S, samples.places[0])
        # A column that is empty in most rows, in between its values, simply has a longer step.
        is_sparse = is_known.sum() > 2 and np.mean(is_known[1:][is_known[:-1]]) < 0.1
        if (self._is_counter or is_sparse) and not is_known.all():
            samples = samples.take(is_known)
        if self._is_counter:
            self._write_counter(samples)
        else:
            self._write_levels(samples, is_last)
        self._written_to_s = samples.times_s[-1]
        return samples.take(np.array([-1]))

    def _settle_kind(self, values: Floats, days: float, place: int) -> None:
        pick = self.pick
        is_stuck = values.min() == values.max() > LARGEST_STEADY_J / pick.unit.factor
        if self._is_counter is None:
            verdict = None if is_stuck else looks_like_a_counter(values, days)
            # A register that hardly moves is like the rest.
            if verdict is None or values.min() == values.max():
                others = {other._verdict() for other in self.siblings if other is not self} - {None}
                verdict = others.pop() if len(others) == 1 and (True in others or not is_stuck) else verdict
            is_of_intervals = verdict is None and self._timing.end_columns and (np.diff(values) < 0).any()
            self._is_counter = False if is_of_intervals else verdict
        if self._is_counter is None:
            raise self._error(
                f"{shown(pick.header)} may be a meter's counter or the energy of each interval; "
                f"say which with {suggest(pick.name, pick.header, pick.unit.symbol, 'counter')} or interval",
                place,
            )
        is_bare_power = pick.unit_is_assumed and pick.is_power
        if is_bare_power and self._written_to_s == -np.inf and looks_like_a_counter(values, days):
            raise self._error(
                f"{shown(pick.header)} states no unit and rises like a meter's counter; "
                + unit_advice(pick.name, [pick.header]),
                place,
            )

    def _verdict(self) -> bool | None:
        """Whether this is a counter, as far as its own values tell."""
        if not self.pick.unit.is_energy or not self._waiting or self._is_counter is not None:
            return self._is_counter if self.pick.unit.is_energy else None
        samples = joined(self._waiting)
        values = samples.values[np.argsort(samples.times_s, kind="stable")]
        values = values[~np.isnan(values)]
        moves = len(values) > 1 and values.min() < values.max()
        return looks_like_a_counter(values, np.ptp(samples.times_s) / DAY_S) if moves else None

    def _write_counter(self, samples: Samples) -> None:
        rises = counter_rises(samples.values, may_run_backwards=self.pick.name in DIRECTIONS)
        samples = samples.take(rises.kept)
        if len(samples.values) < 2:
            return
        steps = find_steps(samples.times_s, samples.values, self._may_rest)
        starts_s, steps_s, amounts = samples.times_s[:-1], np.diff(samples.times_s), rises.amounts
        self.has_zeros |= bool(np.mean(amounts == 0) > 0.1)
        rests = np.array([], dtype=np.intp)
        if self.pick.key is not None and self.pick.name != "load_w" and not self.has_zeros:
            # Logged only when it changes, it rested through a silence that ends in an ordinary rise.
            is_silent = steps_s > max(3 * steps.usual_s, 2 * HOUR_S)
            rests = np.flatnonzero(is_silent & (amounts <= np.nanmedian(amounts)))
            starts_s, steps_s[rests] = starts_s.copy(), steps.usual_s
            starts_s[rests] = samples.times_s[rests + 1] - steps.usual_s
        self._tally["reset"] += rises.resets
        self._tally["reading"] += int((~rises.kept).sum())
        self._tally["gap"] += int((steps.holds_s[:-1] < steps_s).sum())
        values = self._converter.convert(amounts / steps_s, samples.places)
        self._writer.add(np.insert(starts_s, rests, samples.times_s[rests]), np.insert(values, rests, 0.0))
        self.step_s, self._end_s = min(self.step_s, steps.usual_s), samples.times_s[-1]

    def _write_levels(self, samples: Samples, is_last: bool) -> None:
        # Mirrored in time, a row that is stamped with its end is one that is stamped with its start.
        is_mirrored = self._timing.marks_end or self.pick.marks_end
        times_s = -samples.times_s[::-1] if is_mirrored else samples.times_s
        samples = samples.take(slice(None, None, -1)) if is_mirrored else samples
        holds_s = self._holds_s(times_s, samples)
        self.has_zeros |= bool((samples.values == 0).any())
        values = samples.values / holds_s if self.pick.unit.is_energy else samples.values
        values = self._converter.convert(values, samples.places)
        edges_s = np.append(times_s, times_s[-1] + holds_s[-1])
        before_gaps = np.flatnonzero(holds_s[:-1] < np.diff(times_s))
        edges_s = np.insert(edges_s, before_gaps + 1, times_s[before_gaps] + holds_s[before_gaps])
        values = np.insert(values, before_gaps + 1, np.nan)
        if is_mirrored:
            first = int(self._written_to_s > -np.inf)  # the stretch before wrote the row that both have
            edges_s, values = -edges_s[::-1][first:], values[::-1][first:]
        elif not is_last:
            edges_s, values = edges_s[:-1], values[:-1]
        self._writer.add(edges_s[:-1], values)
        self._end_s = edges_s[-1]

    def _holds_s(self, times_s: Floats, samples: Samples) -> Floats:
        if len(times_s) > 1:
            holds_s, usual_s = find_steps(times_s, samples.values, self._may_rest, self.pick.unit.is_energy)
            self.step_s = min(self.step_s, usual_s)
        else:
            self.step_s = min(self.step_s, samples.lengths_s[0] if samples.lengths_s[0] > 0 else np.inf)
            holds_s = np.array([self.step_s])
        if self.step_s == np.inf:
            raise self._error("one row does not show how long a row lasts; add another", samples.places[0])
        is_stated = samples.lengths_s > 0
        if is_stated.any():
            # An end such as 00:59 stands for 01:00.
            lengths_s = np.where(
                samples.lengths_s % 300 >= 240, np.ceil(samples.lengths_s / 300) * 300, samples.lengths_s
            )
            holds_s = np.where(is_stated, np.minimum(lengths_s, np.append(np.diff(times_s), np.inf)), holds_s)
        return holds_s

    def _add_notes(self, series: Series) -> None:
        pick, tally = self.pick, self._tally
        if pick.unit.is_energy:
            self.notes.append(
                "read as a meter's counter" if self._is_counter else "read as energy per interval"
            )
        self.notes += [
            note.format(counted(tally[noun], noun)) for noun, note in _TALLIED.items() if tally[noun]
        ]
        if pick.blank_is_zero:
            self.notes.append("read empty cells as zero, since no cell of the column holds one")
        if series.start_s > self._start_s:
            self.notes.append(f"starts late, at {iso(series.start_s)}, because the first rows have no value")
        if series.end_s < self._end_s:
            self.notes.append(f"ends early, at {iso(series.end_s)}, because the last rows have no value")

    def _clash_error(self, first: int, second: int) -> UserError:
        table, line = divmod(first, LINES_PER_TABLE)
        where, advice = (
            "",
            "remove one or, if the clocks changed then, give the zone with --column time=,ZONE",
        )
        if self._tables[table].label != self._tables[second // LINES_PER_TABLE].label:
            where = f"{self._tables[table].label}, "
            advice = "if the files hold different things, say what each holds with --column NAME=FILE:HEADER"
        return self._error(
            f"{shown(self.pick.header)} has another value for the same time in {where}line {line}; {advice}",
            second,
        )

    def _error(self, message: str, place: int | None) -> UserError:
        if place is None:
            return self._tables[0].error(message)
        table, line = divmod(int(place), LINES_PER_TABLE)
        return self._tables[table].error(message, line)
