"""The trailing mean of generation, in fixed memory and at any tick rate (Zaharof, 2017)."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.control.limits import Limits, floor_pct
from controller.control.snapshot import Reading
from controller.kernel import clamp, kernel
from controller.series import SAME_INSTANT_S, Floats
from controller.units import HOUR_S, J_PER_KWH

PARTS = 300  # the window's far end is interpolated inside one of these
MARKS = PARTS + 2

# Losses would drain the battery, so delivery leans toward the middle of the SoC window. These are shares of
# the mean: barely felt at first, and firm only just before either end.
GENTLE_LEAN, FIRM_LEAN, FIRM_FROM = 0.008, 0.1, 0.96
# The battery's losses are averaged over this long, so that making up for them is itself smooth.
LOSS_MEMORY_S, LEAST_LOSS_MEMORY_S = 12 * HOUR_S, HOUR_S
MOST_LOSS_SHARE = 0.05  # of the charging power; more than that is a jump of the SoC


@dataclass(slots=True)
class Smoother:
    """The energy generated since `start_s`, now and at the last `MARKS` evenly spaced times."""

    start_s: float = math.nan
    last_s: float = math.nan
    elapsed_s: float = 0.0
    total_j: float = 0.0
    marked: int = 0
    soc_pct: float = math.nan  # at `last_s`
    conversion_w: float = 0.0  # the mean loss that the configured efficiency explains
    drain_w: float = 0.0  # the rest of it, which is mostly standby
    marks_j: Floats = field(default_factory=lambda: np.zeros(MARKS))


@kernel
def trailing_mean_w(smoother: Smoother, reading: Reading, window_s: float) -> float:
    """Over the window that ends with this step, or over as much of it as was seen."""
    if not (0 <= reading.time_s - smoother.last_s < window_s and reading.step_s < window_s):
        smoother.start_s, smoother.elapsed_s, smoother.total_j, smoother.marked = reading.time_s, 0.0, 0.0, 0
    smoother.last_s = reading.time_s
    if reading.step_s >= window_s:
        return reading.generation_w
    end_s = max(reading.time_s - smoother.start_s + reading.step_s, smoother.elapsed_s)
    smoother.total_j += reading.generation_w * (end_s - smoother.elapsed_s)
    smoother.elapsed_s = end_s
    part_s = window_s / PARTS
    while smoother.marked * part_s <= end_s + SAME_INSTANT_S:
        since_s = end_s - smoother.marked * part_s
        smoother.marks_j[smoother.marked % MARKS] = smoother.total_j - reading.generation_w * since_s
        smoother.marked += 1
    if end_s <= window_s:
        return smoother.total_j / end_s
    position = (end_s - window_s) / part_s
    mark = int(position)
    before_j, after_j = smoother.marks_j[mark % MARKS], smoother.marks_j[(mark + 1) % MARKS]
    return float(smoother.total_j - before_j - (after_j - before_j) * (position - mark)) / window_s


@kernel
def note_losses(
    smoother: Smoother, reading: Reading, battery_w: float, window_s: float, limits: Limits
) -> None:
    """From the energy balance since the last step: what left the cells and did not reach the site."""
    since_s, fall_pct = reading.time_s - smoother.last_s, smoother.soc_pct - reading.soc_pct
    smoother.soc_pct = reading.soc_pct
    if not 0 < since_s < window_s:
        return
    share = since_s / clamp(smoother.elapsed_s, LEAST_LOSS_MEMORY_S, LOSS_MEMORY_S)
    conversion_w = abs(battery_w) * (1 - limits.one_way_efficiency)
    lost_w = fall_pct / 100 * limits.capacity_kwh * J_PER_KWH / since_s - battery_w
    smoother.conversion_w += share * (conversion_w - smoother.conversion_w)
    smoother.drain_w += share * (lost_w - conversion_w - smoother.drain_w)


@kernel
def smoothing_w(smoother: Smoother, reading: Reading, window_s: float, limits: Limits) -> float:
    """The battery power that turns generation into its trailing mean, less the battery's own losses."""
    mean_w = trailing_mean_w(smoother, reading, window_s)
    low_pct = floor_pct(reading, limits)
    half_pct = max(limits.soc_max_pct - low_pct, 1.0) / 2
    off_middle = clamp((reading.soc_pct - low_pct) / half_pct - 1, -1.0, 1.0)
    lean = GENTLE_LEAN * clamp(4 * off_middle, -1.0, 1.0)
    lean += FIRM_LEAN * (off_middle - clamp(off_middle, -FIRM_FROM, FIRM_FROM)) / (1 - FIRM_FROM)
    # Standby goes on when nothing is generated, so no share of generation can make up for it.
    losses_w = smoother.drain_w + smoother.conversion_w * clamp(-4 * off_middle, 0.0, 2.0)
    losses_w = clamp(losses_w, 0.0, MOST_LOSS_SHARE * limits.max_charge_w)
    return mean_w * (1 + lean) - losses_w - reading.generation_w
