"""Rows of one series, and putting them in order of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.series import SAME_INSTANT_S, Floats
from controller.units import DAY_S, HOUR_S

LINES_PER_TABLE = 1 << 40


class Samples(NamedTuple):
    times_s: Floats
    repeats_s: Floats  # see Times
    lengths_s: Floats
    values: Floats
    places: NDArray[np.int64]  # the table's number times LINES_PER_TABLE, plus the line

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Samples":
        return Samples(*(array[rows] for array in self))  # type: ignore[arg-type]


def joined(pieces: Sequence[Samples]) -> Samples:
    return Samples(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


def place_repeated_hours(samples: Samples) -> Samples:
    """Where the clock shows an hour twice, the order of the rows tells the second time from the first."""
    twice = np.flatnonzero(samples.repeats_s)
    if not len(twice):
        return samples
    times_s = samples.times_s.copy()
    is_newest_first = np.sign(np.diff(times_s)).sum() < 0
    twice = twice[::-1] if is_newest_first else twice
    nights = np.round((times_s[twice] - times_s[twice[0]]) / (20 * DAY_S))
    for night in np.unique(nights):
        rows = twice[nights == night]
        steps_s = np.diff(times_s[rows])
        # The clock does not go back where there is one row an hour, or the rows were sorted by its face.
        second = rows[np.argmax(steps_s < 0) + 1 :] if (steps_s < 0).any() else rows[1:][steps_s == 0]
        times_s[second] += samples.repeats_s[second]
    return samples._replace(times_s=times_s, repeats_s=np.zeros(len(times_s)))


def without_totals(samples: Samples, is_energy: bool) -> Samples:
    """Leaves out the rows that cover a whole period of the others, such as a day's sum among its hours."""
    starts_s, lengths_s = samples.times_s, samples.lengths_s
    if np.nanmax(lengths_s, initial=0) > np.nanmin(lengths_s[lengths_s > 0], initial=np.inf):
        distinct_s, at = np.unique(starts_s, return_inverse=True)
        shortest_s = np.full(len(distinct_s), np.inf)
        np.fmin.at(shortest_s, at, np.where(lengths_s > 0, lengths_s, np.nan))
        covered = np.searchsorted(distinct_s, starts_s + np.nan_to_num(lengths_s) - 1) - at
        # When the clocks go forward, an ordinary row seems to last up to two hours.
        return samples.take(~((covered > 2) & ((lengths_s > 2 * HOUR_S) | (lengths_s > shortest_s[at]))))
    if not is_energy or len(starts_s) < 8:
        return samples
    # With no end stated, a total is the larger of two rows at about one time, and the sum of those beside it.
    order = np.argsort(starts_s, kind="stable")
    times_s, values = starts_s[order], np.nan_to_num(samples.values[order])
    steps_s = np.diff(times_s)
    crowded = np.flatnonzero((steps_s < 0.5 * np.median(steps_s)) & (np.diff(values) != 0))
    large = np.unique(crowded + (np.abs(values[crowded + 1]) > np.abs(values[crowded])))
    if values[-1] > np.delete(values, [*large, len(values) - 1]).max(initial=0):  # no row follows to crowd it
        large = np.union1d(large, [len(values) - 1])
    sums = np.append(0, np.cumsum(np.delete(values, large)))
    kept = np.ones(len(order), dtype=bool)
    for side in ("left", "right"):
        edges = np.r_[0, np.searchsorted(np.delete(times_s, large), times_s[large], side), len(sums) - 1]
        between = np.where(np.diff(edges) >= 4, np.diff(sums[edges]), np.nan)
        for beside in (between[:-1], between[1:]):
            kept[order[large[np.abs(beside - values[large]) < 0.01 * np.abs(beside)]]] = False
    return samples.take(kept)


def in_order(samples: Samples, allows_steps: bool) -> tuple[Samples, tuple[int, int] | None]:
    """Sorted, with one row for each time: the last that has a value. Also two places that disagree, if any.

    A cell tester logs the values before and after a step on successive lines with one time.
    """
    if np.all(np.diff(samples.times_s) > SAME_INSTANT_S):
        return samples, None
    samples = samples.take(np.lexsort((~np.isnan(samples.values), samples.times_s)))
    is_repeated = np.diff(samples.times_s) <= SAME_INSTANT_S
    is_step = allows_steps & (np.diff(samples.places) == 1)
    clashes = np.flatnonzero(is_repeated & ~is_step & (np.abs(np.diff(samples.values)) > 0))
    clash = (int(samples.places[clashes[0]]), int(samples.places[clashes[0] + 1])) if len(clashes) else None
    return samples.take(np.append(~is_repeated, True)), clash
