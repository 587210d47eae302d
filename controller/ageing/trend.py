"""Draws the fade through the measured capacities, and weighs the laws by how well each fits them.

With z = -ln(capacity), and F the same for a law's own health, each month's swings give one point

    z = level + pace * F + bend(t) + error

The level is free, so only the *decline* counts: a gain error or a gross figure for the capacity is no fade.
The bend is an integrated random walk, which lets the fade leave the law's shape, as it does at a knee.
That makes a Gaussian process. One is solved for each law, each stiffness, and each guess at whether the
BMS's SoC follows the capacity. Their likelihoods are the weights (Bayesian model averaging).
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.ageing import capacity as columns
from controller.ageing.capacity import WITH_FIXED_LOSSES, Capacity
from controller.ageing.law import Law, total_fade_pct
from controller.ageing.learnt import LearntBattery
from controller.ageing.swings import ANCHORED, SHORT
from controller.series import Floats
from controller.units import YEAR_S

# What a month's swings share, such as the season's power and temperature, does not average out.
PERIOD_ERRORS = {ANCHORED: 0.004, SHORT: 0.006}
LEVEL_SPREAD = 0.5
# The prior weight, the spread of the pace about 1, and the bend's size after a year (times the root of 3).
STIFFNESSES = ((0.5, 0.6, 0.003), (0.35, 0.6, 0.012), (0.14, 0.6, 0.05), (0.01, 5.0, 0.2))
# A BMS that counts against a fixed capacity only echoes it. Prior weights, for the kinds that do not.
FOLLOWING = ((0.5, (ANCHORED, SHORT)), (0.45, (ANCHORED,)))
ALL_ECHO = 0.05
KEPT_APART = 24  # months; older ones are merged into half years, but for the first

PACE, BEND, SLOPE, LEVEL = range(4)


class Fit(NamedTuple):
    """For each hypothesis in which the measurements show the fade."""

    weights: Floats  # with the weight of an echo, they add up to 1
    fades_pct: Floats
    errors_pct: Floats
    capacities_kwh: Floats  # from full to empty; NaN without such swings


@dataclass(frozen=True)
class Trend:
    law: Law
    months: int
    is_anchored: bool  # by swings from full to empty
    echo_weight: float
    last_years: float
    # One entry for each hypothesis.
    places: NDArray[np.intp]  # its law
    weights: Floats
    bend_sizes: Floats
    means: Floats  # of pace, bend, slope and level at the last measurement
    covariances: Floats

    def at(self, years: float, laws_fade_pct: Floats) -> Fit:
        """The fit after so many years of watching, when the laws alone give these fades."""
        since = max(years - self.last_years, 0.0)
        factors = np.zeros_like(self.means)
        factors[:, PACE] = _decline(laws_fade_pct, self.law)[self.places]
        factors[:, BEND], factors[:, SLOPE] = 1, since
        decline = np.clip(np.sum(factors * self.means, axis=1), 0.0, 5.0)
        variance = np.einsum("hi,hij,hj->h", factors, self.covariances, factors)
        variance += self.bend_sizes**2 * since**3 / 3
        health_pct = (100 - self.law.known_fade_pct) * np.exp(-decline)
        level = self.means[:, LEVEL] if self.is_anchored else np.nan
        capacities_kwh = self.law.capacity_kwh * np.exp(-level - decline)
        return Fit(self.weights, 100 - health_pct, health_pct * np.sqrt(np.abs(variance)), capacities_kwh)


def fit_trend(capacity: Capacity, law: Law, learnt: LearntBattery) -> Trend | None:
    if capacity.size == 0:
        return None
    rows = _merged(capacity.periods[: capacity.size])
    series, weight = rows[:, columns.SERIES], rows[:, columns.WEIGHT]
    kinds, years = series % WITH_FIXED_LOSSES, rows[:, columns.OBSERVED_S] / weight / YEAR_S
    measured = -np.log(np.maximum(_capacities_kwh(rows, learnt) / law.capacity_kwh, 0.01))
    errors = np.where(kinds == ANCHORED, PERIOD_ERRORS[ANCHORED], PERIOD_ERRORS[SHORT])
    unfaded = LEVEL_SPREAD**2 * np.equal.outer(series, series) + np.diag(
        errors**2 + 1.5 / rows[:, columns.XX]
    )
    earlier, later, last = np.minimum.outer(years, years), np.maximum.outer(years, years), float(years.max())
    walk = earlier**2 * (3 * later - earlier) / 6
    declines = [_decline(_fades_pct(rows, law, place), law) for place in range(law.size)]
    is_full_range = series == series[kinds == ANCHORED].min(initial=np.inf)

    places, sizes, log_weights, means, covariances = [], [], [], [], []
    echo_prior = ALL_ECHO
    for prior, following in FOLLOWING:
        follows = np.isin(kinds, following).astype(float)
        if not follows.any():
            echo_prior += prior
            continue
        for place, (stiffness_prior, pace_spread, size) in product(range(law.size), STIFFNESSES):
            decline = declines[place] * follows
            among = unfaded + pace_spread**2 * np.outer(decline, decline)
            among += size**2 * walk * np.outer(follows, follows)
            # How pace, bend, slope and level vary with the points, and with each other.
            across = np.column_stack(
                (
                    pace_spread**2 * decline,
                    size**2 * follows * years**2 * (3 * last - years) / 6,
                    size**2 * follows * years**2 / 2,
                    LEVEL_SPREAD**2 * is_full_range,
                )
            )
            within = np.diag([pace_spread**2, 0.0, 0.0, LEVEL_SPREAD**2])
            within[BEND:LEVEL, BEND:LEVEL] = size**2 * np.array(
                [[last**3 / 3, last**2 / 2], [last**2 / 2, last]]
            )
            solved = np.linalg.solve(among, np.column_stack((measured - decline, across)))
            places.append(place)
            sizes.append(size)
            log_weights.append(
                np.log(prior * stiffness_prior / law.size) + _log_likelihood(among, measured - decline)
            )
            means.append(np.array([1.0, 0, 0, 0]) + across.T @ solved[:, 0])
            covariances.append(within - across.T @ solved[:, 1:])
    log_weights.append(np.log(echo_prior) + _log_likelihood(unfaded, measured))
    weights = np.exp(np.array(log_weights) - max(log_weights))
    weights /= weights.sum()
    return Trend(
        law,
        months=len(np.unique(rows[:, columns.NUMBER])),
        is_anchored=bool(is_full_range.any()),
        echo_weight=float(weights[-1]),
        last_years=last,
        places=np.array(places),
        weights=weights[:-1],
        bend_sizes=np.array(sizes),
        means=np.array(means),
        covariances=np.array(covariances),
    )


def _log_likelihood(covariance: Floats, residuals: Floats) -> float:
    return float(-(residuals @ np.linalg.solve(covariance, residuals) + np.linalg.slogdet(covariance)[1]) / 2)


def _decline(fade_pct: Floats, law: Law) -> Floats:
    return -np.log(np.maximum(100 - fade_pct, 1.0) / (100 - law.known_fade_pct))


def _fades_pct(rows: Floats, law: Law, place: int) -> Floats:
    doses = rows[:, [columns.CALENDAR_DOSES + place, columns.CYCLE_DOSES + place]] / rows[:, [columns.WEIGHT]]
    return np.array([total_fade_pct(law.places[place], *each) for each in doses.tolist()])


def _capacities_kwh(rows: Floats, learnt: LearntBattery) -> Floats:
    """The energy that left the cells over 100 points of SoC, by least squares."""
    out_kwh = rows[:, columns.OUT_KWH]
    from_cells_kwh = (
        out_kwh * (1 + learnt.discharge_loss)
        - rows[:, columns.IN_KWH] * (1 - learnt.charge_loss)
        + rows[:, columns.HOURS] * learnt.standby_w / 1000
        + rows[:, columns.SQUARES_KW2_H] * learnt.square_loss_per_w * 1000
    )
    has_losses = rows[:, columns.SERIES] >= WITH_FIXED_LOSSES
    return 100 * np.where(has_losses, out_kwh, from_cells_kwh) / rows[:, columns.XX]


def _merged(rows: Floats) -> Floats:
    """Bounds the work, which grows with the cube of the points."""
    numbers = rows[:, columns.NUMBER]
    is_old = (numbers < numbers.max() - KEPT_APART) & (numbers >= 6)
    keys = np.column_stack((rows[:, columns.SERIES], np.where(is_old, numbers // 6 * 6, numbers)))
    groups, group_of = np.unique(keys, axis=0, return_inverse=True)
    merged = np.zeros((len(groups), rows.shape[1]))
    np.add.at(merged, group_of.ravel(), rows)
    merged[:, [columns.SERIES, columns.NUMBER]] = groups
    return merged
