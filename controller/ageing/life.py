"""How long a battery lasts at a given use, and where a used one starts."""

import math
from statistics import fmean

from controller.ageing.law import (
    TYPICAL_FULL_CYCLES_A_YEAR,
    Doses,
    Law,
    Member,
    fades_pct,
    places_of,
    total_fade_pct,
    typical_year,
)
from controller.config.ageing import Ageing

# A battery said to be faded but unused still needs a past to scale.
SHORTEST_PAST_YEARS = 0.01


def years_to_fade(member: Member, yearly: Doses, fade_pct: float) -> float:
    """Years from the member's start until the fade is reached, if every year adds these doses."""
    if total_fade_pct(member, 0.0, 0.0) >= fade_pct:
        return 0.0
    model, start = member.model, member.start
    calendar_alone = (fade_pct / member.calendar_scale) ** (1 / model.calendar_exponent) - start.calendar
    cycle_alone = (fade_pct / member.cycle_scale) ** (1 / model.cycle_exponent) - start.cycle
    years: float = min(
        calendar_alone / yearly.calendar if yearly.calendar > 0 else math.inf,
        cycle_alone / yearly.cycle if yearly.cycle > 0 else math.inf,
    )
    if model.takes_larger or math.isinf(years):
        return years
    # In log time the sum is convex, so Newton's method from the later side cannot overshoot.
    while True:
        calendar, cycle = yearly.calendar * years, yearly.cycle * years
        calendar_pct, cycle_pct = fades_pct(member, calendar, cycle)
        slope = model.calendar_exponent * calendar_pct * _share(calendar, start.calendar)
        slope += model.cycle_exponent * cycle_pct * _share(cycle, start.cycle)
        excess_pct = calendar_pct + cycle_pct - fade_pct
        if not excess_pct > 1e-10:
            return years
        years *= math.exp(-excess_pct / slope)


def _share(added: float, start: float) -> float:
    return added / (added + start) if added > 0 else 0.0


def with_past(law: Law, ageing: Ageing) -> Law:
    """Starts a new battery's laws from the age, cycles or health given. Typical use fills in the rest."""
    pasts = [_past(member, ageing) for member in law.members]
    return law._replace(
        places=places_of([member for member, _ in pasts]),
        start_age_years=fmean(years for _, years in pasts),
        known_fade_pct=100 - (ageing.initial_health_pct or 100.0),
    )


def _past(member: Member, ageing: Ageing) -> tuple[Member, float]:
    """The member with its start, and the battery's age in years."""
    years, cycles, health_pct = ageing.initial_age_years, ageing.initial_cycles, ageing.initial_health_pct
    typical = typical_year(member, ageing.assumed_temp_c)
    if years is None and cycles is None:
        years = 0.0 if health_pct is None else years_to_fade(member, typical, 100 - health_pct)
    elif years is None:
        years = (cycles or 0.0) / TYPICAL_FULL_CYCLES_A_YEAR
    cycled_years = years if cycles is None else cycles / TYPICAL_FULL_CYCLES_A_YEAR
    start = Doses(typical.calendar * years, typical.cycle * cycled_years)
    if health_pct is not None:
        # Stretch that past until the model agrees with the known health.
        start = Doses(max(start.calendar, typical.calendar * SHORTEST_PAST_YEARS), start.cycle)
        stretch = years_to_fade(member, start, 100 - health_pct)
        start = Doses(start.calendar * stretch, start.cycle * stretch)
    return member._replace(start=start), years
