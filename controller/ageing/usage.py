"""What the battery has been through while it was watched: the doses, and what they came from."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.ageing import models
from controller.ageing.law import (
    MOST_MEMBERS,
    TYPICAL_C_RATE,
    Doses,
    Law,
    c_rate_with_rests,
    cycle_dose,
    day_dose,
    total_fade_pct,
)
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
# The columns of `Usage.doses`, which has a row for each member. The last is in percent.
CALENDAR, CYCLE, RESISTANCE_CALENDAR, RESISTANCE_CYCLE = range(4)


@dataclass(slots=True)
class Usage:
    observed_s: float = 0.0
    soc_pct_s: float = 0.0
    temp_c_s: float = 0.0
    full_cycles: float = 0.0
    doses: Floats = field(default_factory=lambda: np.zeros((MOST_MEMBERS, 4)))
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
    """The laws' mean fade from what has been booked, uncorrected by measurement."""
    fade_pct = 0.0
    for at in range(law.size):
        fade_pct += total_fade_pct(law.places[at], usage.doses[at, CALENDAR], usage.doses[at, CYCLE])
    return fade_pct / law.size


@kernel
def bin_of(value_pct: float) -> int:
    return min(int(value_pct * (1 / BIN_PCT) + DUST), BINS - 1)


@kernel
def _is_outside(value: float, tested: Range) -> bool:
    return value < tested.low - 1e-6 or value > tested.high + 1e-6


@kernel
def book_time(usage: Usage, law: Law, elapsed_s: float, soc_pct: float, temp_c: float) -> None:
    days = elapsed_s / DAY_S
    for at in range(law.size):
        member = law.places[at]
        model = member.model
        fade, rise = models.calendar(member.number, soc_pct, temp_c)
        usage.doses[at, CALENDAR] += days * math.pow(fade, 1 / model.calendar_exponent)
        usage.doses[at, RESISTANCE_CALENDAR] += days * math.pow(rise, 1 / model.resistance_calendar_exponent)
    usage.observed_s += elapsed_s
    usage.soc_pct_s += soc_pct * elapsed_s
    usage.temp_c_s += temp_c * elapsed_s
    if _is_outside(temp_c, law.tested.temp_c):
        usage.untested_temp_s += elapsed_s
    if _is_outside(soc_pct, law.tested.soc_pct):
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
    full_cycles = cycle.weight * depth_pct / 100
    usage.full_cycles += full_cycles
    mean_c_rate = min(2 * usage.full_cycles * HOUR_S / max(usage.observed_s, 1.0), MAX_C_RATE)
    for place in range(law.size):
        member = law.places[place]
        rate = c_rate_with_rests(depth_pct, mean_c_rate) if member.model.counts_rests else c_rate
        fade, rise = models.cycle(member.number, depth_pct, mean_pct, rate, temp_c)
        usage.doses[place, CYCLE] += cycle.weight * math.pow(fade, 1 / member.model.cycle_exponent)
        usage.doses[place, RESISTANCE_CYCLE] += cycle.weight * rise

    at = 0
    while depth_pct > DEPTH_EDGES_PCT[at] + DUST:
        at += 1
    usage.cycles_by_depth[at] += cycle.weight
    usage.full_cycles_by_depth[at] += full_cycles
    if depth_pct > DUST:
        usage.binned_cycles[bin_of(depth_pct), bin_of(mean_pct)] += cycle.weight
    if _is_outside(depth_pct, law.tested.depth_pct):
        usage.untested_depth_cycles += full_cycles
    if _is_outside(c_rate, law.tested.c_rate):
        usage.untested_c_rate_cycles += full_cycles


def mean_temp_c(usage: Usage, law: Law) -> float:
    return float(usage.temp_c_s / usage.observed_s) if usage.observed_s > 0 else law.assumed_temp_c


def doses_of(usage: Usage, law: Law) -> list[Doses]:
    """For each member."""
    if not law.binned:
        return [Doses(row[CALENDAR], row[CYCLE]) for row in usage.doses[: law.size].tolist()]
    # The law is applied to each bin at its middle, and the fades are added.
    (member,), middles_pct, temp_c = law.members, (np.arange(BINS) + 0.5) * BIN_PCT, mean_temp_c(usage, law)
    calendar = usage.binned_idle_s / DAY_S * day_dose(member, middles_pct, temp_c)
    cycle = usage.binned_cycles * cycle_dose(member, middles_pct[:, None], middles_pct, temp_c)
    of_time, of_cycles = member.model.calendar_exponent, member.model.cycle_exponent
    return [
        Doses(
            float(np.sum(calendar**of_time) ** (1 / of_time)),
            float(np.sum(cycle**of_cycles) ** (1 / of_cycles)),
        )
    ]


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
                again.full_cycles = (
                    usage.full_cycles - full_cycles
                )  # the mean C-rate is that of the whole past
                book_cycle(again, law, Cycle(100 * depth, soc_pct, count, moving_s, temp_c * moving_s))
    again.binned_cycles, again.binned_idle_s = usage.binned_cycles, usage.binned_idle_s
    return again
