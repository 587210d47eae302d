"""A true loss of capacity by a curve of its own, to test the controller's estimate against."""

import math
from typing import NamedTuple

from controller.config import twin as settings
from controller.kernel import kernel
from controller.units import DAY_S


class FadeCurve(NamedTuple):
    is_fitted: bool = False
    first_year_pct: float = 0.0
    time_exponent: float = 1.0
    per_cycle_pct: float = 0.0
    knee_at_pct: float = math.inf
    knee_factor: float = 1.0


def build_fade_curve(given: settings.Fade | None) -> FadeCurve:
    if given is None:
        return FadeCurve()
    knee_at_pct = math.inf if given.knee_at_pct is None else given.knee_at_pct
    per_cycle_pct = given.per_1000_cycles_pct / 1000
    return FadeCurve(
        True, given.first_year_pct, given.time_exponent, per_cycle_pct, knee_at_pct, given.knee_factor
    )


@kernel
def curve_fade_pct(curve: FadeCurve, age_s: float, full_cycles: float) -> float:
    """A power law in time and a straight line in full cycles, whose sum steepens beyond the knee."""
    calendar_pct = curve.first_year_pct * math.pow(age_s / (365 * DAY_S), curve.time_exponent)
    fade_pct = calendar_pct + curve.per_cycle_pct * full_cycles
    return fade_pct + (curve.knee_factor - 1) * max(fade_pct - curve.knee_at_pct, 0.0)
