"""How long a battery lasts if its use repeats."""

import math


def years_to_fade(
    fade_pct: float, calendar_pct: float, calendar_exponent: float, cycle_pct: float, cycle_exponent: float
) -> float:
    """Solves `calendar * L^a + cycle * L^b = fade`, given the two fades of one year."""
    # In log L the sum is convex, so Newton's method from the later side cannot overshoot.
    terms = [
        (pct, z) for pct, z in ((calendar_pct, calendar_exponent), (cycle_pct, cycle_exponent)) if pct > 0
    ]
    years = min((fade_pct / pct) ** (1 / z) for pct, z in terms)
    while True:
        calendar, cycle = calendar_pct * years**calendar_exponent, cycle_pct * years**cycle_exponent
        excess = (calendar + cycle - fade_pct) / (calendar_exponent * calendar + cycle_exponent * cycle)
        years *= math.exp(-excess)
        if not excess > 1e-7:
            return float(years)
