"""Rainflow counting (ASTM E1049), one sample at a time in bounded memory."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.kernel import kernel
from controller.series import Floats

# Only ever-shrinking swings stay open, so real SoC needs a few dozen places.
MAX_OPEN_REVERSALS = 256

# A point is a SoC and two running totals, whose differences give a swing's duration and temperature.
SOC_PCT, MOVING_S, MOVING_C_S = range(3)


class Cycle(NamedTuple):
    depth_pct: float
    mean_pct: float
    weight: float  # 1 for a full cycle, 0.5 for a half
    moving_s: float  # from one of its reversals to the other
    moving_c_s: float  # temperature, integrated over that time


@dataclass(slots=True)
class Rainflow:
    """The reversals that have closed no cycle yet. The last is the running extreme."""

    points: Floats = field(default_factory=lambda: np.zeros((MAX_OPEN_REVERSALS, 3)))
    size: int = 0


@kernel
def push(flow: Rainflow, soc_pct: float, moving_s: float, moving_c_s: float) -> None:
    """Adds a sample. Afterwards call `pop_cycle` for as long as `has_cycle`."""
    points, at = flow.points, flow.size
    if at >= 1:
        last_pct = points[at - 1, SOC_PCT]
        if soc_pct == last_pct:
            return
        if at >= 2 and (soc_pct > last_pct) == (last_pct > points[at - 2, SOC_PCT]):
            at -= 1
    points[at, SOC_PCT], points[at, MOVING_S], points[at, MOVING_C_S] = soc_pct, moving_s, moving_c_s
    flow.size = at + 1


@kernel
def _has_closed(flow: Rainflow) -> bool:
    points, size = flow.points, flow.size
    turn_pct = points[size - 2, SOC_PCT]
    return bool(abs(points[size - 1, SOC_PCT] - turn_pct) >= abs(turn_pct - points[size - 3, SOC_PCT]))


@kernel
def has_cycle(flow: Rainflow) -> bool:
    return flow.size >= 3 and (_has_closed(flow) or flow.size == MAX_OPEN_REVERSALS)


@kernel
def _swing(flow: Rainflow, first: int, weight: float) -> Cycle:
    points, second = flow.points, first + 1
    return Cycle(
        abs(points[second, SOC_PCT] - points[first, SOC_PCT]),
        (points[second, SOC_PCT] + points[first, SOC_PCT]) / 2,
        weight,
        points[second, MOVING_S] - points[first, MOVING_S],
        points[second, MOVING_C_S] - points[first, MOVING_C_S],
    )


@kernel
def pop_cycle(flow: Rainflow) -> Cycle:
    """Takes out a full cycle, or else the oldest swing as a half."""
    is_full = flow.size > 3 and _has_closed(flow)
    first, taken = (flow.size - 3, 2) if is_full else (0, 1)
    cycle = _swing(flow, first, taken / 2)
    flow.size -= taken
    for at in range(first, flow.size):
        for column in range(3):
            flow.points[at, column] = flow.points[at + taken, column]
    return cycle


@kernel
def shift(flow: Rainflow, to_pct: float) -> None:
    """Moves all open reversals so that the last is at a corrected SoC, and the correction is no swing."""
    last_pct = flow.points[flow.size - 1, SOC_PCT]
    for at in range(flow.size):
        flow.points[at, SOC_PCT] = to_pct + (flow.points[at, SOC_PCT] - last_pct)


def residue(flow: Rainflow) -> list[Cycle]:
    """The open swings, as half cycles."""
    return [_swing(flow, first, 0.5) for first in range(flow.size - 1)]
