"""From measured swings to the pace at which this battery fades, against the model's.

The swings of a period give one capacity by total least squares (Plett 2011). A line through those
capacities, against the model's fade, gives the pace. The line's height is left free, so that only the
*decline* counts: a gain error, a wrong efficiency or a gross figure for the capacity is not taken for fade.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.ageing.law import Law, total_fade_pct
from controller.ageing.swings import ANCHORED, SHORT, Swing
from controller.ageing.usage import Usage, booked_fade_pct
from controller.kernel import clamp, kernel
from controller.series import Floats
from controller.units import DAY_S

PERIOD_FADE_PCT = 0.5  # a period lasts while the model fades this much
PERIODS = 96
# A period's row: weighted sums over its swings, of SoC range x, energy y and the doses at the time.
WEIGHT, XX, XY, YY, CALENDAR_DOSE, CYCLE_DOSE = range(6)
SOC_TO_COUNT_VARIANCE = 0.5
# What a period's swings share, such as the season's power and temperature, does not average out.
PERIOD_ERRORS = (0.004, 0.006)  # by kind of swing

PRIOR_PACE_ERROR = 0.75
MIN_PERIODS = 3
MAX_PACE_ERROR = 0.3
# A capacity that hardly declines is the BMS's own assumption, echoed.
MIN_PACE = 0.25
MAX_CORRECTION_PCT_S = 0.1 / DAY_S


@dataclass(slots=True)
class Capacity:
    periods: Floats = field(default_factory=lambda: np.zeros((2, PERIODS, 6)))  # by kind of swing
    swings: int = 0
    # From the latest fit.
    suffices: bool = False
    is_anchored: bool = False
    is_echo: bool = False
    measured_pace: float = 1.0
    pace_error: float = PRIOR_PACE_ERROR
    start_share: float = math.nan  # the line's height, as a share of the configured capacity
    pace: float = 1.0  # follows `measured_pace` slowly


@kernel
def total_least_squares(xx: float, xy: float, yy: float, variance_ratio: float) -> float:
    """The slope of y = slope * x from weighted sums, where x has `variance_ratio` times y's variance."""
    difference = variance_ratio * yy - xx
    return (difference + math.sqrt(difference**2 + 4 * variance_ratio * xy**2)) / (2 * variance_ratio * xy)


@kernel
def add_swing(capacity: Capacity, usage: Usage, law: Law, swing: Swing, kind: int) -> None:
    faded_pct = booked_fade_pct(usage, law) - total_fade_pct(law, 0.0, 0.0)
    rows, at = capacity.periods, min(int(faded_pct / PERIOD_FADE_PCT), PERIODS - 1)
    range_pct, energy_pct, weight = swing.top_pct - swing.bottom_pct, swing.deepest_pct, 1 / swing.variance
    rows[kind, at, WEIGHT] += weight
    rows[kind, at, XX] += weight * range_pct**2
    rows[kind, at, XY] += weight * range_pct * energy_pct
    rows[kind, at, YY] += weight * energy_pct**2
    rows[kind, at, CALENDAR_DOSE] += weight * usage.calendar_dose
    rows[kind, at, CYCLE_DOSE] += weight * usage.cycle_dose
    capacity.swings += 1


@kernel
def fit(capacity: Capacity, law: Law) -> None:
    capacity.suffices = capacity.is_echo = False
    capacity.measured_pace, capacity.pace_error = 1.0, PRIOR_PACE_ERROR
    for kind in (ANCHORED, SHORT):
        if not capacity.suffices:
            _fit_kind(capacity, law, kind)


@kernel
def _fit_kind(capacity: Capacity, law: Law, kind: int) -> None:
    """Fits `share = height - slope * fade` by weighted least squares, a point for each period."""
    rows, points = capacity.periods[kind], 0
    total = fades = shares = fades_2 = products = shares_2 = 0.0
    for at in range(PERIODS):
        swings = rows[at, WEIGHT]
        if swings > 0:
            share = total_least_squares(rows[at, XX], rows[at, XY], rows[at, YY], SOC_TO_COUNT_VARIANCE)
            fade = total_fade_pct(law, rows[at, CALENDAR_DOSE] / swings, rows[at, CYCLE_DOSE] / swings)
            fade -= law.known_fade_pct
            weight = 1 / ((1 + SOC_TO_COUNT_VARIANCE * share**2) / rows[at, XX] + PERIOD_ERRORS[kind] ** 2)
            points += 1
            total += weight
            fades += weight * fade
            shares += weight * share
            fades_2 += weight * fade**2
            products += weight * fade * share
            shares_2 += weight * share**2
    if points < MIN_PERIODS:
        return
    spread = fades_2 - fades**2 / total
    if spread <= 0:
        return
    slope = (fades * shares / total - products) / spread
    height = (shares + slope * fades) / total
    scatter = (shares_2 - shares**2 / total - slope**2 * spread) / (points - 2)
    to_pace = (100 - law.known_fade_pct) / height
    pace, error = slope * to_pace, math.sqrt(max(scatter, 1.0) / spread) * abs(to_pace)
    if error > MAX_PACE_ERROR * max(pace, 1.0):
        return
    if pace < max(MIN_PACE, 2 * error):
        capacity.is_echo = pace < MIN_PACE
        return
    trust = PRIOR_PACE_ERROR**2 / (PRIOR_PACE_ERROR**2 + error**2)
    capacity.suffices, capacity.is_anchored, capacity.start_share = True, kind == ANCHORED, height
    capacity.measured_pace, capacity.pace_error = 1 + trust * (pace - 1), error


@kernel
def follow_measurement(capacity: Capacity, usage: Usage, law: Law, elapsed_s: float) -> None:
    """Moves the pace no faster than the planner should see the capacity move."""
    if capacity.pace != capacity.measured_pace:
        most = MAX_CORRECTION_PCT_S * elapsed_s / max(booked_fade_pct(usage, law) - law.known_fade_pct, 1.0)
        capacity.pace = clamp(capacity.measured_pace, capacity.pace - most, capacity.pace + most)
