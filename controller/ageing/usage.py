"""What the battery has been through while it was watched: the doses, and what they came from."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.ageing import models
from controller.ageing.law import TYPICAL_C_RATE, Doses, Law, cycle_dose, day_dose, total_fade_pct
from controller.ageing.models.model import Range
from controller.ageing.rainflow import Cycle
from controller.kernel import clamp, kernel
from controller.series import Floats
from controller.units import DAY_S, HOUR_S

# The upper ends of the cycle histogram's bins.
DEPTH_EDGES_PCT = (0.01, 0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 100.0)
# The bins of `binned` accumulation.
BIN_PCT = 5.0
BINS = 20
DUST = 1e-9  # of floating point, which must not decide the bin of a value on an edge
# The laws are exponential, so one wild value could outweigh years.
TEMP_C = Range(-40.0, 80.0)
MAX_C_RATE = 10.0


@dataclass(slots=True)
class Usage:
    observed_s: float = 0.0
    soc_pct_s: float = 0.0
    temp_c_s: float = 0.0
    calendar_dose: float = 0.0
    cycle_dose: float = 0.0
    resistance_calendar_dose: float = 0.0
    resistance_cycle_pct: float = 0.0
    # Outside what the model was tested at, in seconds and in full cycles.
    untested_temp_s: float = 0.0
    untested_soc_s: float = 0.0
    untested_depth_cycles: float = 0.0
    untested_c_rate_cycles: float = 0.0
    cycles_by_depth: Floats = field(default_factory=lambda: np.zeros(len(DEPTH_EDGES_PCT)))
    full_cycles_by_depth: Floats = field(default_factory=lambda: np.zeros(len(DEPTH_EDGES_PCT)))
    binned_cycles: Floats = field(default_factory=lambda: np.zeros((BINS, BINS)))  # by depth and mean
    binned_idle_s: Floats = field(default_factory=lambda: np.zeros(BINS))


@kernel
def booked_fade_pct(usage: Usage, law: Law) -> float:
    """The model's fade from what has been booked, uncorrected by measurement."""
    return total_fade_pct(law, usage.calendar_dose, usage.cycle_dose)


@kernel
def bin_of(value_pct: float) -> int:
    return min(int(value_pct * (1 / BIN_PCT) + DUST), BINS - 1)


@kernel
def _is_outside(value: float, tested: Range) -> bool:
    return value < tested.low - 1e-6 or value > tested.high + 1e-6


@kernel
def book_time(usage: Usage, law: Law, elapsed_s: float, soc_pct: float, temp_c: float) -> None:
    model, days = law.model, elapsed_s / DAY_S
    fade, rise = models.calendar(law.number, soc_pct, temp_c)
    usage.calendar_dose += days * math.pow(fade, 1 / model.calendar_exponent)
    usage.resistance_calendar_dose += days * math.pow(rise, 1 / model.resistance_calendar_exponent)
    usage.observed_s += elapsed_s
    usage.soc_pct_s += soc_pct * elapsed_s
    usage.temp_c_s += temp_c * elapsed_s
    if _is_outside(temp_c, model.temp_c):
        usage.untested_temp_s += elapsed_s
    if _is_outside(soc_pct, model.soc_pct):
        usage.untested_soc_s += elapsed_s


@kernel
def book_cycle(usage: Usage, law: Law, cycle: Cycle) -> None:
    # Corrections of the SoC can carry old reversals past its ends.
    depth_pct = min(cycle.depth_pct, 100.0)
    mean_pct = clamp(cycle.mean_pct, depth_pct / 2, 100 - depth_pct / 2)
    c_rate, temp_c = TYPICAL_C_RATE, law.assumed_temp_c
    if cycle.moving_s > 0:
        c_rate = min(depth_pct / 100 * HOUR_S / cycle.moving_s, MAX_C_RATE)
        temp_c = clamp(cycle.moving_c_s / cycle.moving_s, TEMP_C.low, TEMP_C.high)
    fade, rise = models.cycle(law.number, depth_pct, mean_pct, c_rate, temp_c)
    usage.cycle_dose += cycle.weight * math.pow(fade, 1 / law.model.cycle_exponent)
    usage.resistance_cycle_pct += cycle.weight * rise

    full_cycles = cycle.weight * depth_pct / 100
    at = 0
    while depth_pct > DEPTH_EDGES_PCT[at] + DUST:
        at += 1
    usage.cycles_by_depth[at] += cycle.weight
    usage.full_cycles_by_depth[at] += full_cycles
    if depth_pct > DUST:
        usage.binned_cycles[bin_of(depth_pct), bin_of(mean_pct)] += cycle.weight
    if _is_outside(depth_pct, law.model.depth_pct):
        usage.untested_depth_cycles += full_cycles
    if _is_outside(c_rate, law.model.c_rate):
        usage.untested_c_rate_cycles += full_cycles


def mean_temp_c(usage: Usage, law: Law) -> float:
    return float(usage.temp_c_s / usage.observed_s) if usage.observed_s > 0 else law.assumed_temp_c


def doses_of(usage: Usage, law: Law) -> Doses:
    if not law.binned:
        return Doses(float(usage.calendar_dose), float(usage.cycle_dose))
    # The law is applied to each bin at its middle, and the fades are added.
    middles_pct, temp_c = (np.arange(BINS) + 0.5) * BIN_PCT, mean_temp_c(usage, law)
    calendar = usage.binned_idle_s / DAY_S * day_dose(law, middles_pct, temp_c)
    cycle = usage.binned_cycles * cycle_dose(law, middles_pct[:, None], middles_pct, TYPICAL_C_RATE, temp_c)
    return Doses(
        float(np.sum(calendar**law.model.calendar_exponent) ** (1 / law.model.calendar_exponent)),
        float(np.sum(cycle**law.model.cycle_exponent) ** (1 / law.model.cycle_exponent)),
    )


def under_another_law(usage: Usage, law: Law) -> Usage:
    """Books the past again from its means and its histogram, since doses belong to one model."""
    again = Usage()
    if usage.observed_s > 0:
        soc_pct, temp_c = usage.soc_pct_s / usage.observed_s, mean_temp_c(usage, law)
        book_time(again, law, usage.observed_s, soc_pct, temp_c)
        for count, full_cycles in zip(usage.cycles_by_depth, usage.full_cycles_by_depth, strict=True):
            if count > 0:
                depth = full_cycles / count
                moving_s = depth / TYPICAL_C_RATE * HOUR_S
                book_cycle(again, law, Cycle(100 * depth, soc_pct, count, moving_s, temp_c * moving_s))
    again.binned_cycles, again.binned_idle_s = usage.binned_cycles, usage.binned_idle_s
    return again
