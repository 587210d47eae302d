"""Rainflow counting (ASTM E1049), one sample at a time in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from controller.kernel import kernel
from controller.series import Floats

# Only ever-shrinking swings stay open, so real SoC needs a few dozen places.
MAX_OPEN_REVERSALS = 256


@dataclass(slots=True)
class Rainflow:
    """The reversals that have closed no cycle yet. The last is the running extreme."""

    points_pct: Floats = field(default_factory=lambda: np.zeros(MAX_OPEN_REVERSALS))
    size: int = 0


@kernel
def push(flow: Rainflow, soc_pct: float) -> None:
    """Adds a sample. Call `pop_cycle` afterwards until its count is 0."""
    points, size = flow.points_pct, flow.size
    if size >= 1 and soc_pct == points[size - 1]:
        return
    if size >= 2 and (soc_pct > points[size - 1]) == (points[size - 1] > points[size - 2]):
        points[size - 1] = soc_pct
    else:
        points[size] = soc_pct
        flow.size = size + 1


@kernel
def pop_cycle(flow: Rainflow) -> tuple[float, float, float]:
    """Depth, mean and count (1 or 0.5) of a cycle that has closed; count 0 if none has."""
    points, size = flow.points_pct, flow.size
    if size < 3:
        return 0.0, 0.0, 0.0
    closed = abs(points[size - 1] - points[size - 2]) >= abs(points[size - 2] - points[size - 3])
    if closed and size > 3:
        first, second = points[size - 3], points[size - 2]
        points[size - 3] = points[size - 1]
        flow.size = size - 2
        return abs(first - second), (first + second) / 2, 1.0
    if closed or size == MAX_OPEN_REVERSALS:
        first, second = points[0], points[1]
        for index in range(size - 1):
            points[index] = points[index + 1]
        flow.size = size - 1
        return abs(first - second), (first + second) / 2, 0.5
    return 0.0, 0.0, 0.0


def residue(flow: Rainflow) -> list[tuple[float, float, float]]:
    """The open swings, as half cycles."""
    points = flow.points_pct[: flow.size].tolist()
    return [(abs(a - b), (a + b) / 2, 0.5) for a, b in zip(points, points[1:], strict=False)]  # noqa: RUF007
