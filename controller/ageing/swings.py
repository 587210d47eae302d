"""Counts the energy that the battery gives between full and empty.

Only at those two ends does a BMS know the SoC from the cells. In between it counts charge against a capacity
that it assumes, and a measurement there would return the assumption.
"""

import math
from dataclasses import dataclass

from controller.kernel import kernel
from controller.units import DAY_S, HOUR_S

FULL_PCT = 99.5
EMPTY_PCT = 0.5
# A BMS that corrects itself down to here has seen the cell voltage fall away.
CORRECTED_EMPTY_PCT = 10.0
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
    drawn_pct: float = 0.0
    deepest_pct: float = 0.0
    recharged_pct: float = 0.0
    elapsed_s: float = 0.0
    empty_pct: float = math.nan  # the SoC at the empty end, once it is reached
    last_share: float = math.nan


@kernel
def follow(swing: Swing, soc_pct: float, counted_pct: float, step_s: float, temp_c: float) -> bool:
    """Adds a step, whose energy raised the SoC by `counted_pct`. Says whether a swing has just ended."""
    if math.isnan(counted_pct) or temp_c < COLDEST_C:
        swing.is_open = False
        return False
    if soc_pct >= FULL_PCT and not (swing.is_open and math.isfinite(swing.empty_pct)):
        # A BMS shows full for a while after discharge has begun.
        was_full = swing.is_open and swing.elapsed_s == 0
        swing.drawn_pct = max(swing.drawn_pct - counted_pct, 0.0) if was_full else 0.0
        swing.is_open, swing.empty_pct = True, math.nan
        swing.deepest_pct = swing.recharged_pct = swing.elapsed_s = 0.0
        return False
    swing.drawn_pct -= counted_pct
    swing.deepest_pct = max(swing.deepest_pct, swing.drawn_pct)
    swing.recharged_pct += max(counted_pct, 0.0)
    swing.elapsed_s += step_s
    if soc_pct <= EMPTY_PCT:
        swing.empty_pct = soc_pct
    has_ended = math.isfinite(swing.empty_pct) and counted_pct > -RESTING_PCT_S * step_s
    if has_ended or swing.elapsed_s > LONGEST_SWING_S:
        swing.is_open = False
    return has_ended


@kernel
def correct(swing: Swing, by_pct: float, to_pct: float) -> None:
    if by_pct < 0 and to_pct <= CORRECTED_EMPTY_PCT:
        swing.empty_pct = to_pct


@kernel
def is_credible(swing: Swing) -> bool:
    """Whether the swing that ended is plausible and agrees with the one before. Call it once."""
    share, last_share = swing.deepest_pct / (100 - swing.empty_pct), swing.last_share
    if not SMALLEST_SHARE < share < LARGEST_SHARE:
        return False
    swing.last_share = share
    return abs(share - last_share) < AGREEMENT


@kernel
def count_variance(swing: Swing) -> float:
    return (
        COUNT_ERROR_PCT**2
        + (ERROR_PER_RECHARGED_PCT * swing.recharged_pct) ** 2
        + (ERROR_PCT_S * swing.elapsed_s) ** 2
    )
