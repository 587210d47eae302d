"""Load and generation ahead, as scenarios: each is a recent day, bent toward what the last hours showed."""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.config import Config
from controller.planning.clock import utc_offset_s, wall_clock
from controller.planning.history import DAYS, QUARTERS_A_DAY, Powers
from controller.planning.wishes import Away
from controller.series import Floats, Series
from controller.units import DAY_S, QUARTER_S

SCENARIO_DAYS = 21
HALF_LIFE_DAYS = 28
OTHER_KIND_OF_DAY = 0.6
RECENT_QUARTERS = 16
# How quickly the last hours are forgotten, looking back, and how long they tell, looking ahead.
MEMORY_H, SUN_LASTS_H, LOAD_LASTS_H = 0.5, 8.0, 1.5
DAY_ECHO = 0.25  # the share of an unusually bright or dull day that carries over to the next
DIM_SHARE = 0.05
FIRST_DAY_LOAD_W = 400.0
MOST_TRUSTED_H = 4
BASE_LOAD_QUANTILE = 0.1  # what an empty house is taken to draw, until that has been seen
# A change is lasting once the days since it differ from those before by this many standard errors.
CHANGE_ERRORS = 3.0
LEAST_DAYS_CHANGED, LEAST_DAYS_BEFORE = 2, 5
LEAST_SCATTER_SHARE = 0.03  # of the mean day

_MEMORY = np.exp(np.arange(-RECENT_QUARTERS, 0) / (4 * MEMORY_H))
_MEMORY /= _MEMORY.sum()


class Foresight(NamedTuple):
    """What will really happen. Only the twin has it."""

    load_w: Series
    generation_w: Series


class Forecast(NamedTuple):
    scenarios: Powers  # a row for each
    weights: Floats  # add up to 1

    @property
    def mean(self) -> Powers:
        return Powers(self.weights @ self.scenarios.load_w, self.weights @ self.scenarios.generation_w)


class _Lookup(NamedTuple):
    """Where in the past each scenario finds its quarter-hours. A row for each scenario."""

    ahead: NDArray[np.intp]
    recent: NDArray[np.intp]  # the hours that led up to them


@dataclass(frozen=True)
class Forecaster:
    """Forecasts by quarter-hour from `start_s`, where `past` ends."""

    config: Config
    start_s: float
    past: Powers
    pv_forecast_w: Series | None = None
    foresight: Foresight | None = None
    away: Away | None = None
    away_load_w: Floats | None = None  # by UTC time of day; NaN where it has not been seen

    def forecast(self, slots: int) -> Forecast:
        if self.foresight is None and self.config.strategy.forecast != "persistence":
            return self._with_away(self._from_history(slots))
        usual = self._from_history(slots).mean
        if self.foresight is None:
            load_w, generation_w = self.past
            given = [_days_ago(load_w, 7, slots), _days_ago(generation_w, 1, slots)]
        else:
            given = [series.means(self._edges_s(0, slots)) for series in self.foresight]
        rows = (np.where(np.isnan(row), other, row)[None] for row, other in zip(given, usual, strict=True))
        return self._with_away(Forecast(Powers(*rows), np.ones(1)))

    def trusted_hours(self, tolerance_kwh: float) -> int:
        """For how many hours from now the net energy has scattered by less than this over the past days."""
        soon = Powers(*(w.reshape(DAYS, -1)[:, : 4 * MOST_TRUSTED_H] for w in self.past))
        running_kwh = soon.net_w.cumsum(axis=1)[:, 3::4] / 4000
        running_kwh = running_kwh[~np.isnan(running_kwh[:, -1])]
        if len(running_kwh) < LEAST_DAYS_BEFORE:
            return 0
        return int(np.logical_and.accumulate(running_kwh.std(axis=0) < tolerance_kwh).sum())

    def _edges_s(self, first: int, last: int) -> Floats:
        return self.start_s + QUARTER_S * np.arange(first, last + 1.0)

    def _from_history(self, slots: int) -> Forecast:
        load_w, generation_w = self.past
        days_ago = tuple(range(1, SCENARIO_DAYS + 1))
        seen_days = list(range(DAYS))
        if math.isnan(load_w.sum()):
            is_seen = (~np.isnan(load_w)).reshape(DAYS, QUARTERS_A_DAY).sum(axis=1) > QUARTERS_A_DAY / 2
            seen_days = np.flatnonzero(is_seen).tolist()
            days_ago = tuple(DAYS - day for day in reversed(seen_days) if DAYS - day <= SCENARIO_DAYS) or (1,)
            load_w, generation_w = self._filled()
        lags = tuple(QUARTERS_A_DAY * days for days in days_ago)

        loads_w = _loads_w(_since_change(load_w, seen_days), _lookup(self._wall_clock_lags(lags), slots))
        generations_w = self._with_pv_forecast(generation_w, _lookup(lags, slots))
        if generations_w is None:
            generation_w = _since_change(generation_w, seen_days, scales=True)
            generations_w = _generations_w(generation_w, _lookup(lags, slots), days_ago)
        # The kind of day is that of the hours ahead.
        weekday = datetime.fromtimestamp(self.start_s + DAY_S / 4, self.config.site.zone).weekday()
        return Forecast(Powers(loads_w, generations_w), _weights(days_ago, weekday))

    def _wall_clock_lags(self, lags: tuple[int, ...]) -> tuple[int, ...]:
        """People keep to the clock on the wall, and the sun does not."""

        def shift(lag: int) -> int:
            return int(utc_offset_s(self.start_s - lag * QUARTER_S, self.config.site.zone) // QUARTER_S)

        now = shift(0)
        return lags if shift(lags[-1]) == now else tuple(lag + shift(lag) - now for lag in lags)

    def _filled(self) -> Powers:
        """The past with each gap taken from the same time on other days, or else from a guess."""
        seen_w = self.past.load_w[~np.isnan(self.past.load_w)]
        guesses_w = Powers(
            np.array(seen_w.mean() if len(seen_w) else FIRST_DAY_LOAD_W), self._guessed_sun_w()
        )
        filled = []
        for past_w, guess_w in zip(self.past, guesses_w, strict=True):
            days_w = past_w.reshape(DAYS, QUARTERS_A_DAY)
            counts = (~np.isnan(days_w)).sum(axis=0)
            usual_w = np.where(counts > 0, np.nansum(days_w, axis=0) / np.maximum(counts, 1), guess_w)
            filled.append(np.where(np.isnan(days_w), usual_w, days_w).ravel())
        return Powers(*filled)

    def _guessed_sun_w(self) -> Floats:
        """From now on: a middling day for the configured array, or the present generation fading."""
        peak_w = 0.0 if self.config.pv is None else 1000 * self.config.pv.peak_kw
        hour = wall_clock(self._edges_s(0, QUARTERS_A_DAY - 1), self.config.site.zone).hour
        middling_w = 0.35 * peak_w * np.cos((hour - 12.5) * np.pi / 12)
        fading_w = np.nan_to_num(self.past.generation_w[-1]) * np.exp(-np.arange(QUARTERS_A_DAY) / 12)
        return np.asarray(np.maximum(middling_w, fading_w).clip(0))

    def _with_pv_forecast(self, generation_w: Floats, at: _Lookup) -> Floats | None:
        """The service's forecast plus its error on each past day, which also holds shading and wind."""
        if self.pv_forecast_w is None:
            return None
        end, slots = len(generation_w), at.ahead.shape[1]
        told_w = self.pv_forecast_w.means(self._edges_s(-end, slots))
        told_w, ahead_w = told_w[:end], told_w[end:]
        if np.isnan(ahead_w).all():
            return None
        measured_w = self.past.generation_w
        errors_w = measured_w - told_w
        if np.isnan(measured_w).all() or np.nanmax(measured_w) > 0:
            errors_w = np.nan_to_num(errors_w)
            best_w = np.fmax(_best_w(generation_w), np.fmax.reduce(told_w.reshape(DAYS, QUARTERS_A_DAY)))
            clearer = _clearer_now(errors_w, at, best_w)
            bend_w = np.outer(clearer, np.resize(best_w, slots) * _fading(SUN_LASTS_H, slots))
            most_w = np.maximum(np.resize(best_w, slots), ahead_w)
            expected_w = np.clip(ahead_w + errors_w[at.ahead] + bend_w, 0.0, most_w)
        else:  # PV is not measured, so the load's history has it already: only the difference is news
            expected_w = ahead_w + errors_w[at.ahead]
        return np.asarray(np.where(np.isnan(expected_w), generation_w[at.ahead], expected_w))

    def _with_away(self, forecast: Forecast) -> Forecast:
        if self.away is None or self.away_load_w is None or self.away.end_s <= self.start_s:
            return forecast
        loads_w, generations_w = forecast.scenarios
        starts_s = self._edges_s(0, loads_w.shape[1] - 1)
        seen_w = self.away_load_w[(starts_s // QUARTER_S).astype(int) % QUARTERS_A_DAY]
        base_w = np.quantile(loads_w[loads_w > 0], BASE_LOAD_QUANTILE) if (loads_w > 0).any() else 0.0
        empty_w = np.where(np.isnan(seen_w), np.minimum(loads_w, base_w), seen_w)
        is_away = (self.away.start_s <= starts_s) & (starts_s < self.away.end_s)
        return Forecast(Powers(np.where(is_away, empty_w, loads_w), generations_w), forecast.weights)


def _loads_w(past_w: Floats, at: _Lookup) -> Floats:
    higher_w = past_w[-RECENT_QUARTERS:] @ _MEMORY - past_w[at.recent] @ _MEMORY
    loads_w = past_w[at.ahead] + higher_w[:, None] * _fading(LOAD_LASTS_H, at.ahead.shape[1])
    return np.asarray(np.maximum(loads_w, past_w.min()))


def _generations_w(past_w: Floats, at: _Lookup, days_ago: tuple[int, ...]) -> Floats:
    slots, best_w = at.ahead.shape[1], _best_w(past_w)
    days_w = past_w.reshape(DAYS, QUARTERS_A_DAY).sum(axis=1)[::-1]
    clearer_day = (days_w[0] - days_w.take(days_ago)) / (best_w.sum() + QUARTERS_A_DAY)
    clearer = np.array((_clearer_now(past_w, at, best_w), DAY_ECHO * clearer_day))
    lasting, best_w = _fading(SUN_LASTS_H, slots), best_w.take(np.arange(slots), mode="wrap")
    bend_w = clearer.T @ np.array((best_w * lasting, best_w * (1 - lasting)))
    most_w = np.maximum(best_w, past_w[-RECENT_QUARTERS:] @ _MEMORY)
    return np.asarray(np.minimum(np.maximum(past_w[at.ahead] + bend_w, 0.0), most_w))


def _best_w(generation_w: Floats) -> Floats:
    """The most that was generated at each time of day, from now on."""
    return np.asarray(generation_w.reshape(DAYS, QUARTERS_A_DAY).max(axis=0, initial=0.0))


def _clearer_now(past_w: Floats, at: _Lookup, best_w: Floats) -> Floats:
    """How much the last hours exceed each scenario's own, as a share of the best seen at this time of day."""
    dim_w = DIM_SHARE * best_w.max() + 1.0  # near dawn and dusk such a share says little
    more_w = past_w[-RECENT_QUARTERS:] @ _MEMORY - past_w[at.recent] @ _MEMORY
    return np.asarray(more_w / (best_w[-RECENT_QUARTERS:] @ _MEMORY + dim_w))


def _since_change(past_w: Floats, seen_days: list[int], scales: bool = False) -> Floats:
    """The past, with the days before a lasting change made like those since: shifted, or else scaled."""
    days_w = past_w.reshape(DAYS, QUARTERS_A_DAY)
    totals = days_w.sum(axis=1).tolist()
    before, belief = _change_point([totals[day] for day in seen_days])
    if belief == 0:
        return past_w
    first_new = seen_days[before]
    old_w, new_w = days_w[seen_days[:before]].mean(axis=0), days_w[seen_days[before:]].mean(axis=0)
    days_w = days_w.copy()
    if scales and new_w.sum() < old_w.sum():
        days_w[:first_new] *= 1 + belief * (max(new_w.sum(), 0.0) / max(old_w.sum(), 1.0) - 1)
    else:
        days_w[:first_new] = np.maximum(days_w[:first_new] + belief * (new_w - old_w), past_w.min())
    return days_w.ravel()


def _change_point(totals: list[float]) -> tuple[int, float]:
    """How many days came before the likeliest step in these totals, and the share of it to believe.

    The step is the split with the largest two-sample t statistic, and it is shrunk as by James and Stein.
    """
    count, whole = len(totals), sum(totals)
    if count < LEAST_DAYS_BEFORE + LEAST_DAYS_CHANGED:
        return 0, 0.0
    mean, sums = whole / count, list(accumulate(totals, initial=0.0))
    explained, before = max(
        ((sums[days] - days * mean) ** 2 * count / (days * (count - days)), days)
        for days in range(LEAST_DAYS_BEFORE, count - LEAST_DAYS_CHANGED + 1)
    )
    # One odd day, however odd, is no lasting change: each of the last days must lie on the new side.
    old, new = sums[before] / before, (whole - sums[before]) / (count - before)
    if any(abs(total - new) >= abs(total - old) for total in totals[-LEAST_DAYS_CHANGED:]):
        return 0, 0.0
    scatter = (sum(total * total for total in totals) - count * mean**2 - explained) / (count - 2)
    chance = CHANGE_ERRORS**2 * max(scatter, (LEAST_SCATTER_SHARE * mean) ** 2)
    return (before, 1 - chance / explained) if explained > chance else (0, 0.0)


@lru_cache(maxsize=8)
def _lookup(lags: tuple[int, ...], slots: int) -> _Lookup:
    """A day too recent to fill the horizon repeats."""
    back = np.array(lags)[:, None]
    firsts = DAYS * QUARTERS_A_DAY - back
    return _Lookup(firsts + np.arange(slots) % back, firsts + np.arange(-RECENT_QUARTERS, 0))


@lru_cache(maxsize=8)
def _weights(days_ago: tuple[int, ...], weekday: int) -> Floats:
    ages = np.array(days_ago)
    is_same_kind = ((weekday - ages) % 7 >= 5) == (weekday >= 5)
    weights = 0.5 ** (ages / HALF_LIFE_DAYS) * np.where(is_same_kind, 1.0, OTHER_KIND_OF_DAY)
    return np.asarray(weights / weights.sum())


@lru_cache(maxsize=8)
def _fading(lasts_h: float, slots: int) -> Floats:
    return np.exp(-(np.arange(slots) + 0.5) / (4 * lasts_h))


def _days_ago(past_w: Floats, days: int, slots: int) -> Floats:
    return np.resize(past_w[-days * QUARTERS_A_DAY :], slots)
