"""The lowest and highest of a value over the recent past, in fixed memory."""

import math
from dataclasses import dataclass

from controller.kernel import kernel


@dataclass(slots=True)
class Extremes:
    """The running window and the one before it, which together span one to two window lengths."""

    start_s: float = -math.inf
    low: float = 0.0
    high: float = 0.0
    earlier_low: float = 0.0
    earlier_high: float = 0.0


@kernel
def note(extremes: Extremes, time_s: float, value: float, window_s: float) -> None:
    age_s = time_s - extremes.start_s
    if age_s < 0 or age_s >= 2 * window_s:
        extremes.low = extremes.high = value
    if age_s < 0 or age_s >= window_s:
        extremes.earlier_low, extremes.earlier_high = extremes.low, extremes.high
        extremes.low = extremes.high = value
        extremes.start_s = time_s
    include(extremes, value)


@kernel
def include(extremes: Extremes, value: float) -> None:
    extremes.low, extremes.high = min(extremes.low, value), max(extremes.high, value)


@kernel
def lowest(extremes: Extremes) -> float:
    return min(extremes.low, extremes.earlier_low)


@kernel
def highest(extremes: Extremes) -> float:
    return max(extremes.high, extremes.earlier_high)
