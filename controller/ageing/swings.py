"""Counts the energy that the battery gives in a deep discharge (a swing).

Only at full and empty does a BMS know the SoC from the cells, so a swing between those two is *anchored*.
In between it counts charge against a capacity of its own. A swing that stops short of an end can only show
that capacity, which is worth something if the BMS keeps it up to date. The two kinds are never mixed.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.control.trust import LARGEST_CORRECTION_PCT
from controller.kernel import kernel
from controller.series import Floats
from controller.units import DAY_S, HOUR_S

ANCHORED, SHORT = range(2)

FULL_PCT, EMPTY_PCT = 99.5, 0.5
HIGH_PCT, LOW_PCT = 85.0, 20.0
# A BMS may wait here for the cells to be empty, and then its SoC is neither count nor anchor.
WAITING_PCT = 1.5
# A BMS that corrects itself down to here has seen the cell voltage fall away.
CORRECTED_EMPTY_PCT = 10.0
TURNED_PCT = 5.0
RESTING_PCT_S = 1.0 / HOUR_S
LONGEST_SWING_S = 7 * DAY_S
COLDEST_C = 10.0  # a cold cell holds energy back
# What is not within these shares of the configured capacity is a fault of the reading or the settings.
SMALLEST_SHARE, LARGEST_SHARE = 0.3, 1.5
AGREEMENT = 0.05

# Standard errors of the count, in points of SoC.
COUNT_ERROR_PCT = 1.0
ERROR_PER_RECHARGED_PCT = 0.02  # the efficiency is only roughly known
ERROR_PCT_S = 0.05 / HOUR_S  # the meter's offset, and what the BMS itself draws


@dataclass(slots=True)
class Swing:
    """Energy is in points of the configured capacity."""

    is_open: bool = False
    is_empty: bool = False
    is_corrected: bool = False
    top_pct: float = 0.0
    bottom_pct: float = 0.0
    drawn_pct: float = 0.0
    recharged_pct: float = 0.0
    elapsed_s: float = 0.0
    squares_w2_s: float = 0.0  # the square of the power, integrated
    # The most that was drawn, and the other three counts up to there.
    deepest_pct: float = 0.0
    deepest_recharged_pct: float = 0.0
    deepest_s: float = 0.0
    deepest_w2_s: float = 0.0
    last_shares: Floats = field(default_factory=lambda: np.full(2, math.nan))  # of each kind


@kernel
def follow(
    swing: Swing, soc_pct: float, battery_w: float, counted_pct: float, step_s: float, temp_c: float
) -> bool:
    """Adds a step, whose energy raised the SoC by `counted_pct`. Says whether a swing has just ended."""
    if temp_c < COLDEST_C or swing.elapsed_s > LONGEST_SWING_S:
        swing.is_open, swing.elapsed_s = False, 0.0
        return False
    is_deep = swing.is_open and swing.bottom_pct <= LOW_PCT
    if not is_deep and (not swing.is_open or soc_pct >= min(swing.top_pct, FULL_PCT)):
        # A BMS shows the same SoC for a while after discharge has begun.
        stays = swing.is_open and swing.elapsed_s == 0
        swing.drawn_pct = max(swing.drawn_pct - counted_pct, 0.0) if stays else 0.0
        swing.top_pct = swing.bottom_pct = max(soc_pct, swing.top_pct) if stays else soc_pct
        swing.is_open, swing.is_empty, swing.is_corrected = True, False, False
        swing.deepest_pct = swing.recharged_pct = swing.elapsed_s = swing.squares_w2_s = 0.0
        return False
    swing.drawn_pct -= counted_pct
    swing.recharged_pct += max(counted_pct, 0.0)
    swing.elapsed_s += step_s
    swing.squares_w2_s += battery_w * battery_w * step_s
    swing.bottom_pct = min(swing.bottom_pct, soc_pct)
    if swing.drawn_pct > swing.deepest_pct:
        swing.deepest_pct, swing.deepest_recharged_pct = swing.drawn_pct, swing.recharged_pct
        swing.deepest_s, swing.deepest_w2_s = swing.elapsed_s, swing.squares_w2_s
    swing.is_empty = swing.is_empty or soc_pct <= EMPTY_PCT
    if swing.is_empty:
        swing.is_open = counted_pct < -RESTING_PCT_S * step_s
    elif is_deep:
        swing.is_open = soc_pct < swing.bottom_pct + TURNED_PCT
    return not swing.is_open


@kernel
def variance(swing: Swing) -> float:
    """Of the deepest count, in points squared."""
    efficiency_pct = ERROR_PER_RECHARGED_PCT * swing.deepest_recharged_pct
    return COUNT_ERROR_PCT**2 + efficiency_pct**2 + (ERROR_PCT_S * swing.deepest_s) ** 2


@kernel
def correct(swing: Swing, by_pct: float, to_pct: float) -> None:
    """The BMS has recalibrated its SoC."""
    swing.is_corrected = True
    if abs(by_pct) > LARGEST_CORRECTION_PCT:
        swing.is_open = False
    elif by_pct < 0 and to_pct <= CORRECTED_EMPTY_PCT:
        swing.is_empty, swing.bottom_pct = True, to_pct


@kernel
def credible_kind(swing: Swing) -> int:
    """The kind of the swing that ended, or -1 unless it agrees with the last of that kind. Call it once."""
    if swing.is_empty and swing.top_pct >= FULL_PCT:
        kind = ANCHORED
    elif not swing.is_empty and not swing.is_corrected and swing.bottom_pct > WAITING_PCT:
        kind = SHORT
    else:
        return -1
    share, last_share = swing.deepest_pct / (swing.top_pct - swing.bottom_pct), swing.last_shares[kind]
    if not SMALLEST_SHARE < share < LARGEST_SHARE:
        return -1
    swing.last_shares[kind] = share
    return kind if abs(share - last_share) < AGREEMENT else -1
