"""The ageing laws that one battery is taken to follow: one model, or the members of a blend.

Fade raised to 1 / exponent adds up whatever the order of the stresses. That sum is called a dose here.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.ageing import models
from controller.ageing.models.model import AgeingModel, Numbers, Range
from controller.kernel import kernel

YEAR_DAYS = 365.0
MOST_MEMBERS = 4

# A home battery's usual life, which stands in for use that has not been seen.
TYPICAL_CYCLES_A_YEAR = 250.0
TYPICAL_DEPTH_PCT = 70.0
TYPICAL_SOC_PCT = 50.0
TYPICAL_C_RATE = 0.25
TYPICAL_FULL_CYCLES_A_YEAR = TYPICAL_CYCLES_A_YEAR * TYPICAL_DEPTH_PCT / 100
TYPICAL_MEAN_C_RATE = 2 * TYPICAL_FULL_CYCLES_A_YEAR / (24 * YEAR_DAYS)  # rests included


class Doses(NamedTuple):
    calendar: float
    cycle: float


class Member(NamedTuple):
    """One model, scaled to this battery."""

    number: int
    model: AgeingModel
    calendar_scale: float = 1.0
    cycle_scale: float = 1.0
    start: Doses = Doses(0.0, 0.0)  # what a used battery came with


class Tested(NamedTuple):
    """What the cells behind at least one of the laws were tested at."""

    temp_c: Range
    soc_pct: Range
    depth_pct: Range
    c_rate: Range
    max_fade_pct: float


class Law(NamedTuple):
    """The settings that `observe` needs."""

    # Always `MOST_MEMBERS` long, so that one compiled loop serves every model. The first `size` count.
    places: tuple[Member, ...]
    size: int
    tested: Tested
    binned: bool
    assumed_temp_c: float
    max_rate_pct_s: float  # SoC that moves faster has jumped
    capacity_kwh: float  # as configured
    charge_pct_j: float  # points of a new battery's SoC for a joule at the terminals
    discharge_pct_j: float
    start_age_years: float = 0.0
    known_fade_pct: float = 0.0

    @property
    def members(self) -> tuple[Member, ...]:
        return self.places[: self.size]

    def is_system(self, member: Member) -> bool:
        """Whether this member of a blend stands for the life of the whole system, electronics included."""
        return self.size > 1 and member.number == models.THROUGHPUT

    def name_of(self, member: Member) -> str:
        return "system" if self.is_system(member) else list(models.MODELS)[member.number]


def places_of(members: list[Member]) -> tuple[Member, ...]:
    return (*members, *[members[0]] * (MOST_MEMBERS - len(members)))


@kernel
def fades_pct(member: Member, calendar_dose: float, cycle_dose: float) -> tuple[float, float]:
    """Calendar and cycle fade when these doses come on top of the start."""
    model, start = member.model, member.start
    return (
        member.calendar_scale * math.pow(start.calendar + calendar_dose, model.calendar_exponent),
        member.cycle_scale * math.pow(start.cycle + cycle_dose, model.cycle_exponent),
    )


@kernel
def total_fade_pct(member: Member, calendar_dose: float, cycle_dose: float) -> float:
    calendar_pct, cycle_pct = fades_pct(member, calendar_dose, cycle_dose)
    return max(calendar_pct, cycle_pct) if member.model.takes_larger else calendar_pct + cycle_pct


@kernel
def c_rate_with_rests(depth_pct: Numbers, mean_c_rate: float) -> Numbers:
    """The C-rate of a cycle's day: the battery's long mean, or more if the cycle alone makes it so."""
    return np.maximum(2 * depth_pct / 100 / 24, mean_c_rate)


def day_dose(member: Member, soc_pct: Numbers, temp_c: float) -> Numbers:
    return models.calendar(member.number, soc_pct, temp_c)[0] ** (1 / member.model.calendar_exponent)


def cycle_dose(member: Member, depth_pct: Numbers, mean_pct: Numbers, temp_c: float) -> Numbers:
    """Of one cycle at a home's usual power."""
    model = member.model
    c_rate = c_rate_with_rests(depth_pct, TYPICAL_MEAN_C_RATE) if model.counts_rests else TYPICAL_C_RATE
    return models.cycle(member.number, depth_pct, mean_pct, c_rate, temp_c)[0] ** (1 / model.cycle_exponent)


def typical_year(member: Member, temp_c: float) -> Doses:
    cycle = cycle_dose(member, TYPICAL_DEPTH_PCT, TYPICAL_SOC_PCT, temp_c)
    day = day_dose(member, TYPICAL_SOC_PCT, temp_c)
    return Doses(YEAR_DAYS * float(day), TYPICAL_CYCLES_A_YEAR * float(cycle))
