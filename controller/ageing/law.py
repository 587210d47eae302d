"""A model fitted to one battery: its rating, its past and its size.

Fade raised to 1 / exponent adds up whatever the order of the stresses. That sum is called a dose here.
"""

import math
from typing import NamedTuple

from controller.ageing import models
from controller.ageing.models import throughput
from controller.ageing.models.model import Model, Numbers
from controller.config import Config
from controller.config.ageing import Ageing
from controller.kernel import kernel
from controller.units import HOUR_S, J_PER_KWH

YEAR_DAYS = 365.0

# A home battery's usual life, which stands in for use that has not been seen.
TYPICAL_CYCLES_A_YEAR = 250.0
TYPICAL_DEPTH_PCT = 70.0
TYPICAL_SOC_PCT = 50.0
TYPICAL_C_RATE = 0.25

# How datasheets cycle a cell.
RATED_C_RATE = 0.5
RATED_TEMP_C = 25.0

# SoC can outrun the configured power: the battery fades, and the inverter may have limits of its own.
RATE_MARGIN = 1.5
LOWEST_MAX_C_RATE = 0.5


class Doses(NamedTuple):
    calendar: float
    cycle: float


class Law(NamedTuple):
    """The settings that `observe` needs."""

    number: int
    model: Model
    binned: bool
    assumed_temp_c: float
    max_rate_pct_s: float  # SoC that moves faster is not believed
    charge_pct_j: float  # points of a new battery's SoC for a joule at the terminals
    discharge_pct_j: float
    calendar_scale: float = 1.0
    cycle_scale: float = 1.0
    # What a used battery came with.
    start: Doses = Doses(0.0, 0.0)
    start_age_years: float = 0.0
    known_fade_pct: float = 0.0


@kernel
def fades_pct(law: Law, calendar_dose: float, cycle_dose: float) -> tuple[float, float]:
    """Calendar and cycle fade when these doses come on top of the start."""
    return (
        law.calendar_scale * math.pow(law.start.calendar + calendar_dose, law.model.calendar_exponent),
        law.cycle_scale * math.pow(law.start.cycle + cycle_dose, law.model.cycle_exponent),
    )


@kernel
def total_fade_pct(law: Law, calendar_dose: float, cycle_dose: float) -> float:
    calendar_pct, cycle_pct = fades_pct(law, calendar_dose, cycle_dose)
    return max(calendar_pct, cycle_pct) if law.model.takes_larger else calendar_pct + cycle_pct


def day_dose(law: Law, soc_pct: Numbers, temp_c: float) -> Numbers:
    return models.calendar(law.number, soc_pct, temp_c)[0] ** (1 / law.model.calendar_exponent)


def cycle_dose(law: Law, depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float) -> Numbers:
    return models.cycle(law.number, depth_pct, mean_pct, c_rate, temp_c)[0] ** (1 / law.model.cycle_exponent)


def typical_year(law: Law, temp_c: float) -> Doses:
    cycle = cycle_dose(law, TYPICAL_DEPTH_PCT, TYPICAL_SOC_PCT, TYPICAL_C_RATE, temp_c)
    day = day_dose(law, TYPICAL_SOC_PCT, temp_c)
    return Doses(YEAR_DAYS * float(day), TYPICAL_CYCLES_A_YEAR * float(cycle))


def law_of(config: Config) -> Law:
    """The law of this battery when it was new."""
    ageing, battery = config.ageing, config.battery
    c_rate = max(battery.max_charge_kw, battery.max_discharge_kw) / battery.capacity_kwh
    pct_j = 100 / (battery.capacity_kwh * J_PER_KWH)
    efficiency = math.sqrt(battery.round_trip_efficiency)
    law = Law(
        number=list(models.MODELS).index(ageing.model),
        model=models.MODELS[ageing.model],
        binned=ageing.accumulation == "binned",
        assumed_temp_c=ageing.assumed_temp_c,
        max_rate_pct_s=RATE_MARGIN * max(c_rate, LOWEST_MAX_C_RATE) * 100 / HOUR_S,
        charge_pct_j=pct_j * efficiency,
        discharge_pct_j=pct_j / efficiency,
    )
    calendar_scale, cycle_scale = _scales(law, ageing)
    return law._replace(calendar_scale=calendar_scale, cycle_scale=cycle_scale)


def _scales(law: Law, ageing: Ageing) -> tuple[float, float]:
    """What calendar and cycle fade are multiplied by, so that the model passes through the rating."""
    fade_pct = 100 - ageing.rated_health_pct if ageing.rated_health_pct else ageing.end_of_life_fade_pct
    depth_pct = ageing.rated_depth_pct
    if law.number == models.THROUGHPUT:
        days = (ageing.rated_years or throughput.DEFAULT_SHELF_YEARS) * YEAR_DAYS
        full_cycles = (ageing.rated_cycles or throughput.DEFAULT_CYCLES) * depth_pct / 100
        return fade_pct / days, fade_pct / full_cycles
    if ageing.rated_years is not None:
        days = ageing.rated_years * YEAR_DAYS
        cycles = ageing.rated_cycles or ageing.rated_years * TYPICAL_CYCLES_A_YEAR
    elif ageing.rated_cycles is not None:
        cycles = ageing.rated_cycles
        days = cycles * 2 * depth_pct / 100 / RATED_C_RATE / 24
    else:
        return 1.0, 1.0
    calendar = days * day_dose(law, TYPICAL_SOC_PCT, RATED_TEMP_C)
    cycle = cycles * cycle_dose(law, depth_pct, TYPICAL_SOC_PCT, RATED_C_RATE, RATED_TEMP_C)
    scale = fade_pct / total_fade_pct(law, calendar, cycle)
    return scale, scale
