"""Builds a new battery's laws from the settings, and scales them to its datasheet."""

import math
from statistics import fmean
from typing import NamedTuple

from controller.ageing import models
from controller.ageing.law import (
    TYPICAL_CYCLES_A_YEAR,
    TYPICAL_SOC_PCT,
    YEAR_DAYS,
    Law,
    Member,
    Tested,
    c_rate_with_rests,
    day_dose,
    places_of,
    total_fade_pct,
)
from controller.ageing.models import throughput
from controller.ageing.models.model import Range
from controller.config import Config
from controller.config.ageing import Ageing
from controller.control.trust import max_rate_pct_s
from controller.units import J_PER_KWH

# How datasheets cycle a cell.
RATED_C_RATE = 0.5
RATED_TEMP_C = 25.0
SYSTEM_LIFE_YEARS = 15.0


class Rating(NamedTuple):
    """What the datasheet promises. A figure that it does not give is None."""

    cycles: float | None  # of `depth_pct`
    years: float | None
    depth_pct: float
    fade_pct: float
    is_floor: bool  # a warranty, which says how bad the battery may get and not how bad it will


def law_of(config: Config) -> Law:
    """The laws of this battery when it was new."""
    ageing, battery, rating = config.ageing, config.battery, rating_of(config)
    if ageing.model == "throughput":
        cells = members = [_throughput(ageing, rating)]
    elif blend := models.BLENDS.get(ageing.model):
        cells = _rated([_member(name, scale, scale) for name, scale in blend.scales.items()], rating)
        members = [*cells, _system(ageing, rating, blend)]
    else:
        cells = members = _rated([_member(ageing.model, 1.0, 1.0)], rating)
    power_w = 1000 * max(battery.max_charge_kw, battery.max_discharge_kw)
    pct_j = 100 / (battery.capacity_kwh * J_PER_KWH)
    efficiency = math.sqrt(battery.round_trip_efficiency)
    return Law(
        places=places_of(members),
        size=len(members),
        tested=_tested(cells),
        binned=ageing.accumulation == "binned",
        assumed_temp_c=ageing.assumed_temp_c,
        max_rate_pct_s=max_rate_pct_s(power_w, battery.capacity_kwh),
        capacity_kwh=battery.capacity_kwh,
        charge_pct_j=pct_j * efficiency,
        discharge_pct_j=pct_j / efficiency,
    )


def rating_of(config: Config) -> Rating:
    ageing, cycles = config.ageing, config.ageing.rated_cycles
    if ageing.rated_throughput_mwh:
        cycle_kwh = config.battery.capacity_kwh * ageing.rated_depth_pct / 100
        cycles = min(cycles or math.inf, 1000 * ageing.rated_throughput_mwh / cycle_kwh)
    end_pct = ageing.end_of_life_fade_pct
    fade_pct = 100 - ageing.rated_health_pct if ageing.rated_health_pct else end_pct
    is_warranty = bool(ageing.rated_years or ageing.rated_throughput_mwh)
    # "6000 cycles to 70 %" promises a battery that lasts 6000 cycles, also to an owner who stops at 80 %.
    return Rating(
        cycles,
        ageing.rated_years,
        ageing.rated_depth_pct,
        min(fade_pct, end_pct),
        is_floor=is_warranty and fade_pct > end_pct,
    )


def _member(name: str, calendar_scale: float, cycle_scale: float) -> Member:
    return Member(list(models.MODELS).index(name), models.MODELS[name], calendar_scale, cycle_scale)


def _rated(members: list[Member], rating: Rating) -> list[Member]:
    """Scaled by one factor, which puts their mean fade on the rating and keeps their spread."""
    if rating.years:
        days, cycles = rating.years * YEAR_DAYS, rating.cycles or rating.years * TYPICAL_CYCLES_A_YEAR
    elif rating.cycles:
        days = cycles = rating.cycles  # a cycle a day
    else:
        return members

    def fade_pct(member: Member) -> float:
        model, depth_pct, c_rate = member.model, rating.depth_pct, RATED_C_RATE
        if model.counts_rests:
            c_rate = c_rate_with_rests(depth_pct, 2 * cycles * depth_pct / 100 / (24 * days))
        a_cycle_pct = models.cycle(member.number, depth_pct, TYPICAL_SOC_PCT, c_rate, RATED_TEMP_C)[0]
        calendar_dose = days * day_dose(member, TYPICAL_SOC_PCT, RATED_TEMP_C)
        return total_fade_pct(member, calendar_dose, cycles * a_cycle_pct ** (1 / model.cycle_exponent))

    factor = rating.fade_pct / fmean(map(fade_pct, members))
    if rating.is_floor:
        factor = min(factor, 1.0)
    return [
        each._replace(calendar_scale=each.calendar_scale * factor, cycle_scale=each.cycle_scale * factor)
        for each in members
    ]


def _throughput(ageing: Ageing, rating: Rating) -> Member:
    cycles, years = rating.cycles or throughput.DEFAULT_CYCLES, rating.years or throughput.DEFAULT_SHELF_YEARS
    if ageing.rated_health_pct and not rating.years:
        years = max(years, cycles / YEAR_DAYS)  # the shelf must not end it before its datasheet does
    full_cycles = cycles * rating.depth_pct / 100
    return _member("throughput", rating.fade_pct / (years * YEAR_DAYS), rating.fade_pct / full_cycles)


def _system(ageing: Ageing, rating: Rating, blend: models.Blend) -> Member:
    years = ageing.system_life_years or max(SYSTEM_LIFE_YEARS, rating.years or 0.0)
    full_cycles = blend.system_full_cycles
    if rating.cycles:
        rated = rating.cycles * rating.depth_pct / 100
        full_cycles = max(full_cycles, rated) if rating.is_floor else rated
    end_pct = ageing.end_of_life_fade_pct
    return _member("throughput", end_pct / (years * YEAR_DAYS), end_pct / full_cycles)


def _tested(members: list[Member]) -> Tested:
    def widest(name: str) -> Range:
        lows, highs = zip(*(getattr(member.model, name) for member in members), strict=True)
        return Range(min(lows), max(highs))

    most_pct = max(member.model.max_fade_pct for member in members)
    return Tested(widest("temp_c"), widest("soc_pct"), widest("depth_pct"), widest("c_rate"), most_pct)
