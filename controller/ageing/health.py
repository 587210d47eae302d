"""What the estimator has to say about the battery, and how sure it is."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from controller.ageing.capacity import Capacity
from controller.ageing.law import Doses, Law, fades_pct, total_fade_pct, typical_year
from controller.ageing.life import years_to_fade
from controller.ageing.models.model import Range
from controller.ageing.observer import AgeingState
from controller.ageing.usage import DEPTH_EDGES_PCT, Usage, doses_of, mean_temp_c
from controller.config import Config
from controller.units import YEAR_S

LOWEST_HEALTH_PCT = 1.0
# A model made for one cell is this far off for others.
UNMEASURED_PACE = Range(0.4, 2.5)
# Intervals are two standard errors wide each way, and these are added for what the scatter cannot show.
PACE_FLOOR = 0.1
METER_ERROR = 0.02
UNTESTED_SHARE = 0.1  # of the time or the cycling, before it is worth a warning
LAST_DATE_S = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class DepthBin:
    """Cycles deeper than `from_pct`, up to and including `to_pct`. An open swing is half a cycle."""

    from_pct: float
    to_pct: float
    cycles: float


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
    measured_capacity_kwh: float | None  # from full to empty
    measured_capacity_low_kwh: float | None
    measured_capacity_high_kwh: float | None
    measured_swings: int
    measurement: str  # a sentence on how far it has got
    pace: float  # fade over the model's fade
    warnings: tuple[str, ...]
    cycle_histogram: tuple[DepthBin, ...]


def paced_pct(model_fade_pct: float, law: Law, pace: float) -> float:
    """Fade at this pace. What was known at the start is not the model's guess, and stays."""
    return law.known_fade_pct + pace * (model_fade_pct - law.known_fade_pct)


def health_pct(model_fade_pct: float, law: Law, pace: float) -> float:
    return min(max(100 - paced_pct(model_fade_pct, law, pace), LOWEST_HEALTH_PCT), 100.0)


def assess(config: Config, law: Law, state: AgeingState, usage: Usage) -> Health:
    """`usage` is the state's, with all that is still open booked."""
    capacity, new_kwh = state.capacity, config.battery.capacity_kwh
    pace, paces = float(capacity.pace), _pace_range(capacity)
    doses = doses_of(usage, law)
    model_pct = total_fade_pct(law, *doses)
    to_paced = paced_pct(model_pct, law, pace) / model_pct if model_pct > 0 else 1.0
    calendar_pct, cycle_pct = (fade_pct * to_paced for fade_pct in fades_pct(law, *doses))
    low_pct, present_pct, high_pct = (health_pct(model_pct, law, p) for p in (paces.high, pace, paces.low))

    years = float(usage.observed_s) / YEAR_S
    lasts_years = _years_watched_at_end(config, law, usage, doses, pace, paces)
    first_s = float(state.clock.time_s - state.clock.unconfirmed_s) - years * YEAR_S
    earliest, expected, latest = (_date(first_s + last * YEAR_S) for last in lasts_years)
    has_life = math.isfinite(lasts_years[1])

    measured_kwh: list[float | None] = [None, None, None]
    if capacity.suffices:
        kwh_per_pct = new_kwh * float(capacity.start_share) / (100 - law.known_fade_pct)
        middle_kwh = kwh_per_pct * health_pct(model_pct, law, float(capacity.measured_pace))
        error_kwh = math.hypot(kwh_per_pct * (high_pct - low_pct) / 2, METER_ERROR * middle_kwh)
        measured_kwh = [middle_kwh - error_kwh, middle_kwh, middle_kwh + error_kwh]
    return Health(
        model=config.ageing.model,
        basis="measured" if capacity.suffices else "model",
        health_pct=present_pct,
        health_low_pct=low_pct,
        health_high_pct=high_pct,
        calendar_fade_pct=calendar_pct,
        cycle_fade_pct=cycle_pct,
        capacity_kwh=new_kwh * present_pct / 100,
        resistance_rise_pct=_resistance_rise_pct(usage, law),
        age_years=law.start_age_years + years,
        observed_days=years * 365,
        full_cycles=float(usage.full_cycles_by_depth.sum()),
        life_years=(law.start_age_years + lasts_years[1] or None) if has_life else None,
        remaining_life_years=max(lasts_years[1] - years, 0.0) if has_life else None,
        end_of_life_date=expected,
        end_of_life_earliest=earliest,
        end_of_life_latest=latest,
        measured_capacity_kwh=measured_kwh[1],
        measured_capacity_low_kwh=measured_kwh[0],
        measured_capacity_high_kwh=measured_kwh[2],
        measured_swings=int(capacity.swings),
        measurement=_measurement(capacity),
        pace=pace,
        warnings=_warnings(config.ageing.model, law, usage, model_pct),
        cycle_histogram=tuple(
            map(DepthBin, (0.0, *DEPTH_EDGES_PCT), DEPTH_EDGES_PCT, usage.cycles_by_depth.tolist())
        ),
    )


def _pace_range(capacity: Capacity) -> Range:
    low, high = UNMEASURED_PACE
    if capacity.suffices:
        error = math.hypot(2 * capacity.pace_error, PACE_FLOOR * capacity.measured_pace)
        low, high = max(capacity.measured_pace - error, 0.05), capacity.measured_pace + error
    return Range(float(min(low, capacity.pace)), float(max(high, capacity.pace)))


def _years_watched_at_end(
    config: Config, law: Law, usage: Usage, doses: Doses, pace: float, paces: Range
) -> tuple[float, float, float]:
    """From the first sample to the end of life: at the least, as expected, and at the most."""
    years = float(usage.observed_s) / YEAR_S
    if years == 0:
        return math.nan, math.nan, math.nan

    def at(yearly: Doses, pace: float) -> float:
        known_pct = law.known_fade_pct
        return years_to_fade(law, yearly, known_pct + (config.ageing.end_of_life_fade_pct - known_pct) / pace)

    uses = [Doses(doses.calendar / years, doses.cycle / years)]
    if years < 1:  # the seasons not yet seen may be more like typical use
        typical = typical_year(law, mean_temp_c(usage, law))
        uses.append(Doses(*(dose + (1 - years) * usual for dose, usual in zip(doses, typical, strict=True))))
    return (
        min(at(use, paces.high) for use in uses),
        at(uses[0], pace),
        max(at(use, paces.low) for use in uses),
    )


def _date(time_s: float) -> str | None:
    return datetime.fromtimestamp(time_s, UTC).date().isoformat() if 0 <= time_s < LAST_DATE_S else None


def _resistance_rise_pct(usage: Usage, law: Law) -> float | None:
    if not law.model.has_resistance:
        return None
    calendar_pct = usage.resistance_calendar_dose**law.model.resistance_calendar_exponent
    return float(calendar_pct + usage.resistance_cycle_pct)


def _measurement(capacity: Capacity) -> str:
    if capacity.suffices and capacity.is_anchored:
        return "measured on discharges from full to empty"
    if capacity.suffices:
        return "measured on deep discharges that stop short of full or empty, so it relies on the BMS's SoC"
    if capacity.is_echo:
        return "not enough data: the capacity never changes, so SoC may only echo what the BMS assumes"
    if capacity.swings == 0:
        return "not enough data: it takes discharges from full to empty, with the battery's power measured"
    return "not enough data: the deep discharges so far show no clear trend"


def _warnings(name: str, law: Law, usage: Usage, model_fade_pct: float) -> tuple[str, ...]:
    model, time_s, cycles = law.model, usage.observed_s, usage.full_cycles_by_depth.sum()
    checks = (
        (usage.untested_temp_s, time_s, "the time", model.temp_c, "{:g} to {:g} °C"),
        (usage.untested_soc_s, time_s, "the time", model.soc_pct, "{:g} to {:g} % SoC"),
        (usage.untested_depth_cycles, cycles, "the cycling", model.depth_pct, "depths of {:g} to {:g} %"),
        (usage.untested_c_rate_cycles, cycles, "the cycling", model.c_rate, "{:g} to {:g} C"),
    )
    warnings = [
        f"{name} was tested at {words.format(*tested)}; {100 * outside / whole:.0f} % of {what} was outside"
        for outside, whole, what, tested, words in checks
        if outside > UNTESTED_SHARE * whole
    ]
    if model_fade_pct > model.max_fade_pct:
        warnings.append(f"{name} was tested up to {model.max_fade_pct:g} % fade, and has passed that")
    return tuple(warnings)
