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
from controller.ageing.capacity import WITH_FIXED_LOSSES, Capacity, months_measured
from controller.ageing.law import Law, total_fade_pct
from controller.ageing.learnt import LearntBattery
from controller.ageing.swings import ANCHORED
from controller.series import Floats
from controller.units import YEAR_S

# What a month's swings share, such as the season's power and temperature, does not average out.
ANCHORED_ERROR, SHORT_ERROR = 0.004, 0.006
SWING_VARIANCE = 1.5  # times that of the count, as the SoC at its ends is uncertain too
LEVEL_SPREAD = 0.5
SERIES_SPREAD = 0.03  # between the kinds of swing, which in a new battery measure the same capacity
# The prior weight, the spread of the pace about 1, and the bend's size after a year (times the root of 3).
STIFFNESSES = ((0.5, 0.6, 0.003), (0.35, 0.6, 0.012), (0.14, 0.6, 0.05), (0.01, 5.0, 0.2))
# A BMS that counts against a fixed capacity only echoes it. These are the prior weights that no swing does
# so, and that only the short ones do. The rest is for a BMS that never finds the real ends.
ALL_FOLLOW, SHORT_ECHO = 0.5, 0.45
KEPT_APART = 24  # months; older ones are merged into half years, but for the first

PACE, BEND, SLOPE, LEVEL = range(4)


class TrendFit(NamedTuple):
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
    unseen_pct: float  # the most fade that a law gives before the first measurement
    last_years: float
    # One entry for each hypothesis.
    places: NDArray[np.intp]  # its law
    weights: Floats
    bend_sizes: Floats
    means: Floats  # of pace, bend, slope and level at the last measurement
    covariances: Floats

    def at(self, years: float, laws_fade_pct: Floats) -> TrendFit:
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
        return TrendFit(
            self.weights, 100 - health_pct, health_pct * np.sqrt(np.abs(variance)), capacities_kwh
        )


def fit_trend(capacity: Capacity, law: Law, learnt: LearntBattery) -> Trend | None:
    if capacity.size == 0:
        return None
    rows = _merged(capacity.periods[: capacity.size])
    series, years = rows[:, columns.SERIES], rows[:, columns.OBSERVED_S] / rows[:, columns.WEIGHT] / YEAR_S
    is_anchored, last = series % WITH_FIXED_LOSSES == ANCHORED, float(years.max())
    measured = -np.log(np.maximum(_capacities_kwh(rows, learnt) / law.capacity_kwh, 0.01))
    errors = np.where(is_anchored, ANCHORED_ERROR, SHORT_ERROR)
    variances = errors**2 + SWING_VARIANCE / rows[:, columns.XX]
    # In a used battery, a BMS may still assume the capacity that it had when new.
    apart = SERIES_SPREAD**2 + (max(total_fade_pct(member, 0.0, 0.0) for member in law.members) / 100) ** 2
    unfaded = LEVEL_SPREAD**2 + apart * np.equal.outer(series, series) + np.diag(variances)

    # The first axis of what follows runs over the hypotheses.
    guesses = [(ALL_FOLLOW, 1.0), (SHORT_ECHO, 0.0)][: 1 + is_anchored.any()]
    hypotheses = [
        (prior * stiffness_prior / law.size, short_follows, place, pace_spread, bend_size)
        for (prior, short_follows), place, (stiffness_prior, pace_spread, bend_size) in product(
            guesses, range(law.size), STIFFNESSES
        )
    ]
    priors, short_follows, places, pace_spreads, bend_sizes = np.array(hypotheses).T[:, :, None]
    follows, places = np.maximum(is_anchored, short_follows), places.ravel().astype(np.intp)
    laws_pct = np.array([_fades_pct(rows, law, place) for place in range(law.size)])
    declines = follows * _decline(laws_pct, law)[places]
    paced, bent = pace_spreads * declines, bend_sizes * follows
    earlier, later = np.minimum.outer(years, years), np.maximum.outer(years, years)
    # The covariances of the points, of pace, bend, slope and level with the points, and of those four.
    among = unfaded + _outer(paced) + _outer(bent) * earlier**2 * (3 * later - earlier) / 6
    across = np.zeros((*declines.shape, 4))
    across[..., PACE] = pace_spreads * paced
    across[..., BEND] = bend_sizes * bent * years**2 * (3 * last - years) / 6
    across[..., SLOPE] = bend_sizes * bent * years**2 / 2
    across[..., LEVEL] = LEVEL_SPREAD**2 + apart * (series == series[is_anchored].min(initial=np.inf))
    within = np.zeros((len(places), 4, 4))
    within[:, PACE, PACE], within[:, LEVEL, LEVEL] = pace_spreads.ravel() ** 2, LEVEL_SPREAD**2 + apart
    walk = np.array([[last**3 / 3, last**2 / 2], [last**2 / 2, last]])
    within[:, BEND:LEVEL, BEND:LEVEL] = bend_sizes[:, :, None] ** 2 * walk

    known = np.concatenate((across, (measured - declines)[:, :, None]), axis=2)
    products = known.transpose(0, 2, 1) @ np.linalg.solve(among, known)
    misfits = np.append(
        products[:, -1, -1] + np.linalg.slogdet(among)[1],
        measured @ np.linalg.solve(unfaded, measured) + np.linalg.slogdet(unfaded)[1],
    )
    weights = np.append(priors, 1 - priors.sum()) * np.exp((misfits.min() - misfits) / 2)
    weights /= weights.sum()
    return Trend(
        law,
        months=months_measured(capacity),
        is_anchored=bool(is_anchored.any()),
        echo_weight=float(weights[-1]),
        unseen_pct=float(laws_pct.min(axis=1).max()) - law.known_fade_pct,
        last_years=last,
        places=places,
        weights=weights[:-1],
        bend_sizes=bend_sizes.ravel(),
        means=np.eye(4)[PACE] + products[:, :-1, -1],
        covariances=within - products[:, :-1, :-1],
    )


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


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
    return np.asarray(100 * np.where(has_losses, out_kwh, from_cells_kwh) / rows[:, columns.XX])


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
