"""The battery's state of health (SoH): what the estimator has to say, and how sure it is."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from controller.ageing.fade import FEWEST_MONTHS, FadeEstimate, estimate_fade, unmeasured_pace
from controller.ageing.law import Doses, Law, fades_pct, typical_year
from controller.ageing.learnt import LearntBattery
from controller.ageing.life import years_to_fade
from controller.ageing.models.model import Range
from controller.ageing.observer import AgeingState
from controller.ageing.trend import Trend
from controller.ageing.usage import (
    DEPTH_EDGES_PCT,
    RESISTANCE_CALENDAR,
    RESISTANCE_CYCLE,
    Usage,
    doses_of,
    mean_temp_c,
)
from controller.ageing.wear import wear_price
from controller.config import Config
from controller.series import Floats
from controller.units import YEAR_S

# Shares of the capacity, added to its range for what no scatter shows.
METER_ERROR = 0.025
BMS_ERROR = 0.03
POWER_SHARES = (0.1, 0.25, 0.5, 1.0)
UNTESTED_SHARE = 0.1  # of the time or the cycling, before it is worth a warning
LEAST_WEIGHT = 0.05  # of a law that still counts for the earliest end of life
KNEE_FACTOR = 1.5  # the coming year's fade over the yearly mean so far
LAST_DATE_S = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class DepthBin:
    """Cycles deeper than `from_pct`, up to and including `to_pct`. An open swing is half a cycle."""

    from_pct: float
    to_pct: float
    cycles: float


@dataclass(frozen=True)
class LawShare:
    """What one law says on its own, before measurement, and its weight in the life and the price of wear."""

    name: str
    weight: float
    health_pct: float
    life_years: float | None


@dataclass(frozen=True)
class EfficiencyPoint:
    power_w: float
    round_trip_efficiency: float


@dataclass(frozen=True)
class TaperPoint:
    soc_pct: float
    max_charge_w: float


@dataclass(frozen=True)
class Health:
    model: str
    basis: str  # "model", or "measured" once the data suffices
    health_pct: float
    health_low_pct: float
    health_high_pct: float
    calendar_fade_pct: float
    cycle_fade_pct: float
    capacity_kwh: float
    resistance_rise_pct: float | None  # while watched, by the model
    age_years: float
    observed_days: float
    full_cycles: float  # while watched
    life_years: float | None  # from new, if the observed use repeats
    remaining_life_years: float | None
    end_of_life_date: str | None
    end_of_life_earliest: str | None
    end_of_life_latest: str | None
    measured_capacity_kwh: float | None  # usable, from full to empty
    measured_capacity_low_kwh: float | None
    measured_capacity_high_kwh: float | None
    measured_swings: int
    measurement: str  # a sentence on how far it has got
    pace: float  # fade over the model's fade
    warnings: tuple[str, ...]
    cycle_histogram: tuple[DepthBin, ...]
    laws: tuple[LawShare, ...]
    wear_per_kwh: float  # of a typical cycle
    round_trip_efficiency: float | None  # measured, at half power, standby apart
    efficiency_by_power: tuple[EfficiencyPoint, ...]
    standby_w: float | None
    taper_from_pct: float | None
    taper: tuple[TaperPoint, ...]


class _Ends(NamedTuple):
    """Years from the first sample to the end of life."""

    earliest: float = math.nan
    expected: float = math.nan
    latest: float = math.nan
    is_past_knee: bool = False


def assess(
    config: Config, law: Law, state: AgeingState, usage: Usage, learnt: LearntBattery, trend: Trend | None
) -> Health:
    """`usage` is the state's, with all that is still open booked."""
    doses, years = doses_of(usage, law), float(usage.observed_s) / YEAR_S
    fade = estimate_fade(law, doses, years, trend)
    calendar_pct, cycle_pct = _split_pct(law, doses, fade)
    ends = _ends(config, law, usage, doses, fade, trend) if years > 0 else _Ends()
    first_s = float(state.clock.time_s - state.clock.unconfirmed_s) - years * YEAR_S
    has_life = math.isfinite(ends.expected)
    low_kwh, measured_kwh, high_kwh = _usable_kwh(learnt, trend, years, fade)
    by_laws_pct = float(fade.unmeasured_pct.mean()) - law.known_fade_pct
    is_paced = trend is not None and trend.months >= FEWEST_MONTHS and by_laws_pct > 1e-9
    powers_w = [share * learnt.rated_w for share in POWER_SHARES if learnt.is_measured]
    return Health(
        model=config.ageing.model,
        basis="measured" if fade.is_measured else "model",
        health_pct=100 - fade.pct,
        health_low_pct=100 - fade.range_pct.high,
        health_high_pct=100 - fade.range_pct.low,
        calendar_fade_pct=calendar_pct,
        cycle_fade_pct=cycle_pct,
        capacity_kwh=config.battery.capacity_kwh * (100 - fade.pct) / 100,
        resistance_rise_pct=_resistance_rise_pct(usage, law),
        age_years=law.start_age_years + years,
        observed_days=years * 365,
        full_cycles=float(usage.full_cycles_by_depth.sum()),
        life_years=(law.start_age_years + ends.expected or None) if has_life else None,
        remaining_life_years=max(ends.expected - years, 0.0) if has_life else None,
        end_of_life_date=_date(first_s + ends.expected * YEAR_S),
        end_of_life_earliest=_date(first_s + ends.earliest * YEAR_S),
        end_of_life_latest=_date(first_s + ends.latest * YEAR_S),
        measured_capacity_kwh=measured_kwh,
        measured_capacity_low_kwh=low_kwh,
        measured_capacity_high_kwh=high_kwh,
        measured_swings=int(state.capacity.swings),
        measurement=_measurement(measured_kwh is not None, trend, fade),
        pace=(fade.pct - law.known_fade_pct) / by_laws_pct if is_paced else 1.0,
        warnings=_warnings(config.ageing.model, law, usage, fade) + _findings(learnt, ends),
        cycle_histogram=tuple(
            map(DepthBin, (0.0, *DEPTH_EDGES_PCT), DEPTH_EDGES_PCT, usage.cycles_by_depth.tolist())
        ),
        laws=_shares(config, law, doses, years, fade),
        wear_per_kwh=float(wear_price(config, law, usage, fade).per_kwh_discharged()),
        round_trip_efficiency=learnt.round_trip_efficiency(learnt.rated_w / 2)
        if learnt.is_measured
        else None,
        efficiency_by_power=tuple(EfficiencyPoint(w, learnt.round_trip_efficiency(w)) for w in powers_w),
        standby_w=learnt.standby_w if learnt.is_measured else None,
        taper_from_pct=min(learnt.taper_soc_pct, default=None),
        taper=tuple(map(TaperPoint, learnt.taper_soc_pct, learnt.taper_w)),
    )


def _split_pct(law: Law, doses: list[Doses], fade: FadeEstimate) -> tuple[float, float]:
    """Calendar and cycle fade. A blend's add up to its fade; `throughput` alone gives both of its own."""
    parts_pct = np.array([fades_pct(member, *each) for member, each in zip(law.members, doses, strict=True)])
    whole_pct = parts_pct.sum(axis=1) if law.size > 1 else fade.unmeasured_pct
    scales = np.divide(fade.members_pct, whole_pct, out=np.ones(law.size), where=whole_pct > 0)
    calendar_pct, cycle_pct = (fade.weights * scales) @ parts_pct
    return float(calendar_pct), float(cycle_pct)


def _usable_kwh(
    learnt: LearntBattery, trend: Trend | None, years: float, fade: FadeEstimate
) -> tuple[float | None, float | None, float | None]:
    """Low, best and high. Swings from full to empty come first: they owe nothing to the BMS's count."""
    if trend is not None and trend.is_anchored and trend.echo_weight < 0.5:
        fit = trend.at(years, fade.unmeasured_pct)
        kwh = float(np.average(fit.capacities_kwh, weights=fit.weights))
        error_kwh = kwh * math.hypot(METER_ERROR, (fade.range_pct.high - fade.range_pct.low) / 200)
    elif learnt.capacity_kwh is not None:
        kwh = learnt.capacity_kwh
        error_kwh = math.hypot(2 * learnt.capacity_error_kwh, METER_ERROR * kwh, BMS_ERROR * kwh)
    else:
        return None, None, None
    return kwh - error_kwh, kwh, kwh + error_kwh


def _years_to_end(config: Config, law: Law, yearly: list[Doses], paces: Floats) -> Floats:
    """For each member. What was known at the start is not the model's guess, and has no pace."""
    known_pct = law.known_fade_pct
    ends_pct = known_pct + (config.ageing.end_of_life_fade_pct - known_pct) / paces
    return np.array(list(map(years_to_fade, law.members, yearly, ends_pct.tolist())))


def _blended_years(law: Law, weights: Floats, years: Floats) -> float:
    """The life whose yearly cost is the weighted mean of the members' yearly costs."""
    if law.size == 1:
        return float(years[0])
    per_year = float(weights @ (1 / np.maximum(law.start_age_years + years, 1e-9)))
    return max(1 / per_year - law.start_age_years, 0.0) if per_year > 0 else math.inf


def _ends(
    config: Config, law: Law, usage: Usage, doses: list[Doses], fade: FadeEstimate, trend: Trend | None
) -> _Ends:
    years, (weights, paces) = float(usage.observed_s) / YEAR_S, fade.for_life(law)
    uses = [[Doses(each.calendar / years, each.cycle / years) for each in doses]]
    if years < 1:  # the seasons not yet seen may be more like typical use
        typical = [typical_year(member, mean_temp_c(usage, law)) for member in law.members]
        uses.append([Doses(*row) for row in (np.array(doses) + (1 - years) * np.array(typical)).tolist()])
    factor, faded_pct = unmeasured_pace(law), fade.pct - law.known_fade_pct
    if fade.is_measured and faded_pct > 0:
        factor = Range(*(max((pct - law.known_fade_pct) / faded_pct, 0.05) for pct in fade.range_pct))
    slow = np.where([law.is_system(member) for member in law.members], paces, paces * factor.low)
    expected = _blended_years(law, weights, _years_to_end(config, law, uses[0], paces))
    earliest = min(
        _years_to_end(config, law, use, paces * factor.high)[weights > LEAST_WEIGHT].min() for use in uses
    )
    latest = max(_blended_years(law, weights, _years_to_end(config, law, use, slow)) for use in uses)
    if fade.is_measured and years >= 1:
        ahead = [Doses(*(dose * (years + 1) / years for dose in each)) for each in doses]
        coming_pct = estimate_fade(law, ahead, years + 1, trend).pct - fade.pct
        if coming_pct > max(KNEE_FACTOR * fade.pct / (law.start_age_years + years), 1.0):
            left_years = max(config.ageing.end_of_life_fade_pct - fade.pct, 0.0) / coming_pct
            return _Ends(
                min(earliest, years + left_years / 2), min(expected, years + left_years), latest, True
            )
    return _Ends(min(earliest, expected), expected, latest)


def _shares(
    config: Config, law: Law, doses: list[Doses], years: float, fade: FadeEstimate
) -> tuple[LawShare, ...]:
    lives = np.full(law.size, math.inf)
    if years > 0:
        yearly = [Doses(each.calendar / years, each.cycle / years) for each in doses]
        lives = law.start_age_years + _years_to_end(config, law, yearly, np.ones(law.size))
    columns = np.column_stack((fade.for_life(law)[0], np.maximum(100 - fade.unmeasured_pct, 0.0), lives))
    return tuple(
        LawShare(law.name_of(member), weight, health_pct, life if math.isfinite(life) else None)
        for member, (weight, health_pct, life) in zip(law.members, columns.tolist(), strict=True)
    )


def _date(time_s: float) -> str | None:
    return datetime.fromtimestamp(time_s, UTC).date().isoformat() if 0 <= time_s < LAST_DATE_S else None


def _resistance_rise_pct(usage: Usage, law: Law) -> float | None:
    """The mean over the laws that have one."""
    rises_pct = [
        doses[RESISTANCE_CALENDAR] ** member.model.resistance_calendar_exponent + doses[RESISTANCE_CYCLE]
        for member, doses in zip(law.members, usage.doses.tolist(), strict=False)
        if member.model.has_resistance
    ]
    return sum(rises_pct) / len(rises_pct) if rises_pct else None


def _measurement(has_capacity: bool, trend: Trend | None, fade: FadeEstimate) -> str:
    if trend is not None and fade.is_measured:
        if trend.is_anchored:
            return "measured on discharges from full to empty"
        return "measured on deep discharges that stop short of full or empty, so it relies on the BMS's SoC"
    if not has_capacity:
        return "not enough data: it takes some days of use, with the battery's power measured"
    if trend is None:
        return "measured against the BMS's SoC; to see it fade takes months of deep discharges"
    if trend.echo_weight > 0.6 and trend.months > 2 * FEWEST_MONTHS:
        return "measured, but it never changes, so SoC may only echo what the BMS assumes"
    return "measured, but it is too early to see it fade, so health still leans on the model"


def _findings(learnt: LearntBattery, ends: _Ends) -> tuple[str, ...]:
    findings = []
    if ends.is_past_knee:
        findings.append(
            "the measured capacity is falling faster than it used to, as it does near the end of life"
        )
    if learnt.is_dc_side:
        findings.append(
            "the measured losses seem to leave out the inverter, so plans use battery.round_trip_efficiency"
        )
    return tuple(findings)


def _warnings(name: str, law: Law, usage: Usage, fade: FadeEstimate) -> tuple[str, ...]:
    ranges, time_s, cycles = law.tested, usage.observed_s, usage.full_cycles_by_depth.sum()
    checks = (
        (usage.untested_temp_s, time_s, "the time", ranges.temp_c, "{:g} to {:g} °C"),
        (usage.untested_soc_s, time_s, "the time", ranges.soc_pct, "{:g} to {:g} % SoC"),
        (usage.untested_depth_cycles, cycles, "the cycling", ranges.depth_pct, "depths of {:g} to {:g} %"),
        (usage.untested_c_rate_cycles, cycles, "the cycling", ranges.c_rate, "{:g} to {:g} C"),
    )
    warnings = [
        f"{name} was tested at {words.format(*tested)}; {100 * outside / whole:.0f} % of {what} was outside"
        for outside, whole, what, tested, words in checks
        if outside > UNTESTED_SHARE * whole
    ]
    if fade.unmeasured_pct.mean() > ranges.max_fade_pct:
        warnings.append(f"{name} was tested up to {ranges.max_fade_pct:g} % fade, and has passed that")
    return tuple(warnings)
