"""Finds the SoC above which the battery takes less power, from the most that it has been seen to take.

Low power near full may only be weak sun. So a point of SoC counts as tapered once several charges came
to it at clearly more power than any charge has ever had there.
"""

from dataclasses import dataclass, field

import numpy as np

from controller.kernel import kernel
from controller.series import Floats

FIRST_PCT, POINTS = 80, 20
SLOWED_SHARE = 0.8
FEWEST_CHARGES = 3
LONGEST_STEP_S = 330.0  # the mean of a longer one hides the taper
KEPT_A_CHARGE = 0.998  # an old record fades, so that a taper which sets in later is found
LEAST_SHARE = 0.02  # of the charge's own peak; less is a rest


@dataclass(slots=True)
class TaperRecord:
    most_w: Floats = field(default_factory=lambda: np.zeros(POINTS))  # for each point of SoC
    slowed: Floats = field(default_factory=lambda: np.zeros(POINTS))  # charges that were faster before it
    # The charge that is going on.
    peak_w: float = 0.0
    point: int = -1
    point_w: float = 0.0


@kernel
def add_step(taper: TaperRecord, from_pct: float, battery_w: float, step_s: float) -> None:
    """A step that began at this SoC."""
    charge_w = -battery_w
    if from_pct < FIRST_PCT or charge_w <= LEAST_SHARE * taper.peak_w or step_s > LONGEST_STEP_S:
        # The last point of a charge is left out: it may have been cut short on purpose.
        taper.peak_w, taper.point = 0.0, -1
        return
    point = int(from_pct + 0.5) - FIRST_PCT
    if point > taper.point:
        if taper.point >= 0:
            _book_point(taper)
        taper.point, taper.point_w = point, 0.0
    taper.point_w = max(taper.point_w, charge_w)


@kernel
def _book_point(taper: TaperRecord) -> None:
    point = taper.point
    if taper.point_w * SLOWED_SHARE > taper.most_w[point]:
        taper.slowed[point] = 0
    taper.most_w[point] = max(KEPT_A_CHARGE * taper.most_w[point], taper.point_w)
    if taper.most_w[point] < SLOWED_SHARE * taper.peak_w:
        taper.slowed[point] += 1
    taper.peak_w = max(taper.peak_w, taper.point_w)


def tapered(taper: TaperRecord) -> tuple[Floats, Floats]:
    """The SoCs at which charging is held back, and the most power at each."""
    # What the battery took at a higher SoC, it takes at a lower one.
    most_w = np.maximum.accumulate(taper.most_w[::-1])[::-1]
    is_slow = (taper.slowed >= FEWEST_CHARGES) & (most_w < SLOWED_SHARE * most_w[0])
    # A point spans half a percent either way, and its most power came at the start.
    return np.flatnonzero(is_slow).astype(np.float64) + (FIRST_PCT - 0.5), most_w[is_slow]
