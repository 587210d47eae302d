"""Measured weather with made-up detail down to 200 ms. Each row keeps its mean."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.kernel import clamp, kernel
from controller.series import Floats, Series
from controller.units import DAY_S
from twin.compiler import compiled
from twin.inputs.fluctuation import CLOUDS, GUSTS, under_clouds_w_m2, with_gusts_m_s
from twin.inputs.sun import Place, sun_at
from twin.inputs.ticks import FINEST_TICK_S, KNOT_S, Measured, Ticks, held_means, interpolated

TWILIGHT_W_M2 = 5.0  # added to the clear sky, so that light measured at dusk has a share of it
# Rows this short show passing clouds themselves, so those that hardly change are left smooth.
SHOWS_CLOUDS_S = 300.0
CLOUDY_CHANGE = 0.15  # of the clear-sky index, from row to row
MOST_LIFT = 0.6  # of a row's middle against its ends; what more it needs is spread evenly


@dataclass(frozen=True)
class RefinedIrradiance:
    measured: Measured
    seed: int
    place: Place

    def detail_s(self, step_s: float) -> float:
        return FINEST_TICK_S

    def means(self, ticks: Ticks) -> Floats:
        rows, whole = _rows_around(self.measured.series, ticks)
        knots = Ticks(rows.start_s, rows.end_s - rows.start_s, 0, 1).knots()
        clear_w_m2 = sun_at(self.place, knots.middles_s()).clear_sky_w_m2() + TWILIGHT_W_M2
        index = rows.values / Series.regular(knots.start_s, KNOT_S, clear_w_m2).means(rows.edges_s)
        middles_s = _middles_s(rows)
        times_s = np.union1d(middles_s, knots.middles_s())
        clear_w_m2 = np.interp(times_s, knots.middles_s(), clear_w_m2)
        smooth_index = np.interp(times_s, middles_s, index)
        clouds = CLOUDS.faster_than(self.measured.step_s)
        ghi_w_m2 = under_clouds_w_m2(clouds, self.seed, times_s, clear_w_m2, smooth_index, whole)
        if self.measured.step_s <= SHOWS_CLOUDS_S:
            changes = np.abs(np.diff(index, prepend=index[0], append=index[-1]))
            cloudy = np.minimum(np.maximum(changes[:-1], changes[1:]) / CLOUDY_CHANGE, 1.0)
            smooth_w_m2 = interpolated(times_s, clear_w_m2 * smooth_index, whole)
            ghi_w_m2 = smooth_w_m2 + (ghi_w_m2 - smooth_w_m2) * interpolated(middles_s, cloudy, whole)
        return _with_means_of(rows, ghi_w_m2, whole)[ticks.first - whole.first :][: ticks.size]


@dataclass(frozen=True)
class RefinedWind:
    measured: Measured
    seed: int

    def detail_s(self, step_s: float) -> float:
        return FINEST_TICK_S

    def means(self, ticks: Ticks) -> Floats:
        rows, whole = _rows_around(self.measured.series, ticks)
        gusts = GUSTS.faster_than(self.measured.step_s)
        speed_m_s = with_gusts_m_s(gusts, self.seed, _middles_s(rows), rows.values, whole)
        return _with_means_of(rows, speed_m_s, whole)[ticks.first - whole.first :][: ticks.size]


def _middles_s(rows: Series) -> Floats:
    return (rows.edges_s[:-1] + rows.edges_s[1:]) / 2


def _rows_around(series: Series, ticks: Ticks) -> tuple[Series, Ticks]:
    """The rows under the ticks with two neighbours each side, and the ticks widened to whole rows."""
    first = max(int(np.searchsorted(series.edges_s, ticks.start_s, side="right")) - 3, 0)
    edges_s = series.edges_s[first : max(int(np.searchsorted(series.edges_s, ticks.end_s)), first) + 3]
    # A row that fills a long gap is cut at each midnight, which bounds the work for any tick.
    midnights_s = np.arange(ticks.start_s // DAY_S - 3, ticks.end_s // DAY_S + 5) * DAY_S
    is_long = np.append(np.diff(edges_s) > 1.1 * DAY_S, False)
    cuts_s = midnights_s[is_long[np.searchsorted(edges_s, midnights_s) - 1]]
    edges_s = np.union1d(edges_s, cuts_s)
    rows = Series(edges_s, np.maximum(series.at(edges_s[:-1]), 0.0))
    under = rows.between(ticks.start_s, ticks.end_s)
    start, end = (round((edge_s - ticks.origin_s) / ticks.tick_s) for edge_s in (under.start_s, under.end_s))
    whole = ticks._replace(first=min(start, ticks.first), last=max(end, ticks.last))
    return rows.between(midnights_s[0], midnights_s[-1]), whole


def _with_means_of(rows: Series, values: Floats, ticks: Ticks) -> Floats:
    """Scales each row's ticks to its mean: most in the middle and not at all at its ends, to make no jump."""
    bounds = np.clip(np.rint((rows.edges_s - ticks.origin_s) / ticks.tick_s) - ticks.first, 0, ticks.size)
    result = held_means(rows, ticks)
    compiled(_rescale)(bounds.astype(np.int64), rows.values, values, result)
    return result


def _rescale(bounds: NDArray[np.int64], means: Floats, values: Floats, result: Floats) -> None:
    for row in range(len(means)):
        given, scaled = values[bounds[row] : bounds[row + 1]], result[bounds[row] : bounds[row + 1]]
        count = len(given)
        total = arched = 0.0
        for index in range(count):
            total += given[index]
            arched += given[index] * _arch(index, count)
        if total > 0:
            lift = clamp((means[row] * count - total) / arched, -MOST_LIFT, MOST_LIFT)
            rest = means[row] * count / (total + lift * arched)
            for index in range(count):
                scaled[index] = given[index] * (1 + lift * _arch(index, count)) * rest


@kernel
def _arch(index: int, count: int) -> float:
    share = (index + 0.5) * (1 / count)
    return 4 * share * (1 - share)
