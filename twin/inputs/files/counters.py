"""Meter counters: telling them from energy per interval, and getting past resets and glitches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.series import Floats

LOOK_AHEAD_ROWS = 1000


class Rises(NamedTuple):
    kept: NDArray[np.bool_]  # the readings that are not glitches
    amounts: Floats  # from each kept reading to the next; NaN where the meter was changed
    resets: int


def looks_like_a_counter(readings: Floats, days: float) -> bool | None:
    """None where the values do not tell. Energy per interval falls about as often as it rises."""
    changes = np.diff(readings)
    rises, falls = changes[changes > 0], changes[changes < 0]
    if len(rises) + len(falls) == 0:
        return False
    # Over a few rows, a rise is a counter's only if it is small beside the reading.
    is_high = len(rises) > 0 and readings[0] > 50 * np.median(rises)
    if len(falls) <= 0.25 * len(rises) and (
        is_high or (len(rises) >= 8 and _falls_as_a_counter(readings, days))
    ):
        return True
    return False if len(falls) >= 0.4 * len(rises) and len(falls) > 0 else None


def _falls_as_a_counter(readings: Floats, days: float) -> bool:
    """A counter falls by a rounding or, about once a day at most, to about nothing."""
    rows = np.flatnonzero(np.diff(readings) < 0)
    left = readings[rows + 1] / np.maximum(readings[rows], 1e-12)
    return bool(np.all((left < 0.25) | (left > 0.99)) and np.sum(left < 0.25) <= 1.5 * days + 1)


def counter_rises(readings: Floats, may_run_backwards: bool) -> Rises:
    changes = np.diff(readings)
    kept = np.ones(len(readings), dtype=bool)
    is_small = np.abs(changes) < 0.1 * np.abs(readings[:-1])
    if may_run_backwards and np.sum((changes < 0) & is_small) > 0.1 * np.sum(changes != 0):
        return Rises(kept, changes, 0)
    rises = changes[changes > 0]
    leap = 20 * float(np.quantile(rises, 0.75, method="lower")) if len(rises) else 0.0
    for row in (np.flatnonzero(changes < 0) + 1).tolist():
        before = readings[row - 1]
        if not kept[row]:
            continue
        if row > 1 and readings[row] >= readings[row - 2] and before - readings[row] > leap:
            kept[row - 1] = False  # one reading far too high
            continue
        back = row + int(np.argmax(readings[row : row + LOOK_AHEAD_ROWS] >= before))
        if back > row and (
            readings[row] > 0.9 * before or readings[back] - readings[back - 1] > max(leap, before / 2)
        ):
            kept[row:back] = False  # a dip, after which the counter goes on from where it was
    readings = readings[kept]
    amounts = np.diff(readings)
    has_fallen = amounts < 0
    # After a reset, the reading is what was used since. A new meter starts anywhere.
    since = readings[1:][has_fallen]
    amounts[has_fallen] = np.where(
        (since >= 0) & (since <= leap) & (since < -amounts[has_fallen]), since, np.nan
    )
    return Rises(kept, amounts, int(has_fallen.sum()))
