"""Fills the gaps of a series, and says how."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.localtime import iso
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S
from twin.inputs.files.spool import SeriesWriter, release_pages

HOLD_UP_TO_S = 2 * HOUR_S
SEARCH_DAYS = 7
DUSK_SHARE = 0.2  # of the peak
BLOCK_ROWS = 1 << 19


@dataclass
class Gaps:
    count: int = 0
    total_s: float = 0.0
    longest_s: float = 0.0
    longest_from_s: float = 0.0
    copied: int = 0
    nights: int = 0

    def describe(self) -> str:
        ways = {
            "holding the value before": self.count - self.copied - self.nights,
            "the same hours of a nearby day": self.copied,
            "zero, as a night": self.nights,
        }
        how = " and ".join(
            way if count == self.count else f"{way} ({count})" for way, count in ways.items() if count
        )
        longest = f"{duration(self.longest_s)} from {iso(self.longest_from_s)}"
        if self.count == 1:
            return f"1 gap of {longest}, filled by {how}"
        return f"{self.count:,} gaps, {duration(self.total_s)} in all, the longest {longest}, filled by {how}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(length_s: float) -> str:
    for unit, unit_s in (("days", DAY_S), ("h", HOUR_S), ("min", 60.0)):
        if length_s >= 2 * unit_s:
            return f"{round(length_s / unit_s, 1):g} {unit}"
    return f"{length_s:.3g} s"


def blocks(series: Series) -> Iterator[Series]:
    for first in range(0, len(series.values), BLOCK_ROWS):
        yield Series(
            series.edges_s[first : first + BLOCK_ROWS + 1], series.values[first : first + BLOCK_ROWS]
        )
        release_pages(series)


def find_gaps(series: Series) -> Gaps:
    gaps = Gaps()
    for block in blocks(series):
        rows = np.flatnonzero(np.isnan(block.values))
        lengths_s = block.edges_s[rows + 1] - block.edges_s[rows]
        gaps.count += len(rows)
        gaps.total_s += float(lengths_s.sum())
        if len(rows) and lengths_s.max() > gaps.longest_s:
            gaps.longest_s = float(lengths_s.max())
            gaps.longest_from_s = float(block.edges_s[rows[np.argmax(lengths_s)]])
    return gaps


def filled(series: Series, gaps: Gaps, repeats_daily: bool, is_sunlight: bool = False) -> Series:
    """Takes a series from a SeriesWriter, where a value stands before every gap. Counts in `gaps`."""
    if not gaps.count:
        return series
    writer, before = SeriesWriter(), np.nan
    for block in blocks(series):
        values, written = _held(block.values, before), 0
        is_long = np.isnan(block.values) & (np.diff(block.edges_s) > HOLD_UP_TO_S) & repeats_daily
        for row in np.flatnonzero(is_long).tolist():
            start_s, end_s = block.edges_s[row : row + 2].tolist()
            if (day := _nearby_day(series, start_s, end_s)) is not None:
                writer.add(block.edges_s[written:row], values[written:row])
                for days in range(math.ceil((end_s - start_s) / DAY_S)):
                    starts_s = day.edges_s[:-1] + days * DAY_S
                    writer.add(starts_s[starts_s < end_s - 1e-3], day.values[starts_s < end_s - 1e-3])
                written = row + 1
                gaps.copied += 1
            elif is_sunlight and end_s - start_s < DAY_S and values[row] < DUSK_SHARE * values.max():
                values[row] = 0.0  # an inverter that sleeps logs nothing
                gaps.nights += 1
        writer.add(block.edges_s[written:-1], values[written:])
        before = values[-1]
    return writer.finish(series.end_s) or series


def every_year(series: Series, start_s: float, end_s: float) -> Series:
    """A typical year, moved to each year of this span. A leap year ends with one day twice."""
    own, first, last = (
        np.datetime64(int(time_s), "s").astype("datetime64[Y]")
        for time_s in (series.start_s + DAY_S, start_s, end_s)
    )
    writer, end_s = SeriesWriter(), -math.inf
    for year in np.arange(first, last + 1):
        edges_s = series.edges_s + (year.astype("datetime64[s]") - own).astype(float)
        if -math.inf < end_s < edges_s[0]:
            writer.add(np.array([end_s]), np.array([np.nan]))
        writer.add(edges_s[:-1][edges_s[:-1] >= end_s], series.values[edges_s[:-1] >= end_s])
        end_s = edges_s[-1]
    moved = writer.finish(end_s) or series
    return filled(moved, find_gaps(moved), repeats_daily=True)


def summed(parts: list[Series], may_lack: Sequence[bool] = ()) -> Series | None:
    """A gap in one part is a gap in the sum, unless that part may lack values and another has one."""
    if len(parts) == 1:
        return parts[0]
    writer, longest = SeriesWriter(), max(parts, key=lambda part: len(part.values))
    cuts_s = np.union1d(
        longest.edges_s[::BLOCK_ROWS], [edge for one in parts for edge in (one.start_s, one.end_s)]
    )
    for start_s, end_s in pairwise(cuts_s.tolist()):
        near = [part.between(start_s, end_s) for part in parts]
        edges_s = np.unique(np.concatenate([part.edges_s for part in near]))
        starts_s = edges_s[(edges_s >= start_s) & (edges_s < end_s)]
        values = np.array([part.at(starts_s) for part in near])
        is_lacking = np.isnan(values) & ~np.isnan(values).all(axis=0)
        values[is_lacking & np.array(may_lack or [False])[:, None]] = 0.0
        writer.add(starts_s, values.sum(axis=0))
    return writer.finish(cuts_s[-1])


def _held(values: Floats, before: float) -> Floats:
    return np.where(np.isnan(values), np.append(before, values[:-1]), values)


def _nearby_day(series: Series, start_s: float, end_s: float) -> Series | None:
    """The gap's first day, or all of it if shorter, as on the nearest day that is nine tenths known."""
    length_s = min(end_s - start_s, DAY_S)
    days_past_end = math.ceil((end_s - start_s) / DAY_S)
    for nearness in range(SEARCH_DAYS):
        for shift_s in (-(nearness + 1) * DAY_S, (days_past_end + nearness) * DAY_S):
            from_s = start_s + shift_s
            part = series.between(from_s + 1e-3, from_s + length_s - 1e-3)
            edges_s = np.clip(part.edges_s, from_s, from_s + length_s) - shift_s
            if np.diff(edges_s)[~np.isnan(part.values)].sum() >= 0.9 * length_s:
                edges_s[0] = start_s
                return Series(edges_s, _held(part.values, part.values[min(1, len(part.values) - 1)]))
    return None
