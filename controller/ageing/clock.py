"""Tells downtime, which ages the battery, from a wrong clock, which does not."""

import math
from dataclasses import dataclass

from controller.kernel import kernel
from controller.units import YEAR_S

LONGEST_PLAIN_STEP_S = 600.0
JITTER = 0.05
# A longer gap is a clock that started at its factory date and was then set.
LONGEST_DOWNTIME_S = 5 * YEAR_S


@dataclass(slots=True)
class SampleClock:
    time_s: float = math.nan
    step_s: float = math.nan  # the last one that needed a closer look
    behind_s: float = 0.0  # how far it was set back; catching that up again is no downtime
    # The latest gap stays open, so that a clock which comes back can take it back.
    gap_s: float = 0.0
    gap_soc_pct: float = 0.0
    gap_temp_c: float = 0.0
    gap_is_idle: bool = False
    unconfirmed_s: float = 0.0  # the latest jump ahead, until another sample follows on from it


@kernel
def is_plain(clock: SampleClock, step_s: float) -> bool:
    """Whether the step is short, or about as long as the one before."""
    if step_s <= LONGEST_PLAIN_STEP_S:
        return step_s > 0
    return abs(step_s - clock.step_s) < JITTER * step_s and step_s < LONGEST_DOWNTIME_S


@kernel
def set_back(clock: SampleClock, by_s: float) -> None:
    taken_s = min(by_s, clock.gap_s)
    clock.gap_s -= taken_s
    clock.behind_s += by_s - taken_s
    clock.unconfirmed_s = 0.0


@kernel
def open_gap(clock: SampleClock, step_s: float, before_pct: float, after_pct: float, temp_c: float) -> None:
    """Replaces the open gap, which the caller must have booked."""
    clock.unconfirmed_s = gap_s = step_s
    if gap_s > clock.behind_s - LONGEST_PLAIN_STEP_S:
        gap_s, clock.behind_s = max(gap_s - clock.behind_s, 0.0), 0.0
    clock.gap_s = gap_s if gap_s <= LONGEST_DOWNTIME_S else 0.0
    clock.gap_soc_pct, clock.gap_temp_c = (before_pct + after_pct) / 2, temp_c
    clock.gap_is_idle = before_pct == after_pct
