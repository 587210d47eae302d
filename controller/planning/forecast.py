"""Load and generation ahead, as scenarios: each is a recent day, bent toward what the last hours showed."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.planning.clock import utc_offset_s, wall_clock
from controller.planning.history import DAYS, QUARTERS_A_DAY, Powers
from controller.series import Floats, Series
from controller.units import DAY_S, QUARTER_S

SCENARIO_DAYS = 21
HALF_LIFE_DAYS = 28
OTHER_KIND_OF_DAY = 0.6
RECENT_QUARTERS = 16
# How quickly the last hours are forgotten, looking back, and how long they tell, looking ahead.
SUN_MEMORY_H, SUN_LASTS_H = 0.5, 8.0
LOAD_MEMORY_H, LOAD_LASTS_H = 0.5, 1.5
DAY_ECHO = 0.25  # the share of an unusually bright or dull day that carries over to the next
DIM_SHARE = 0.05
FIRST_DAY_LOAD_W = 400.0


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


@dataclass(frozen=True)
class Forecaster:
    """Forecasts by quarter-hour from `start_s`, where `past` ends."""

    config: Config
    start_s: float
    past: Powers
    pv_forecast_w: Series | None = None
    foresight: Foresight | None = None

    def forecast(self, slots: int) -> Forecast:
        if self.foresight is None and self.config.strategy.forecast != "persistence":
            return self._from_history(slots)
        usual = self._from_history(slots).mean
        if self.foresight is None:
            load_w, generation_w = self.past
            given = [_days_ago(load_w, 7, slots), _days_ago(generation_w, 1, slots)]
        else:
            given = [series.means(self._edges_s(0, slots)) for series in self.foresight]
        rows = (np.where(np.isnan(row), other, row)[None] for row, other in zip(given, usual, strict=True))
        return Forecast(Powers(*rows), np.ones(1))

    def _edges_s(self, first: int, last: int) -> Floats:
        return self.start_s + QUARTER_S * np.arange(first, last + 1.0)

    def _from_history(self, slots: int) -> Forecast:
        load_w, generation_w = self._filled()
        end = len(load_w)
        seen = ~np.isnan(self.past.load_w).reshape(DAYS, QUARTERS_A_DAY)
        days_ago = 1 + np.flatnonzero(seen.mean(axis=1)[::-1][:SCENARIO_DAYS] > 0.5)
        if not len(days_ago):
            days_ago = np.ones(1, dtype=np.int64)
        lags = QUARTERS_A_DAY * days_ago[:, None]
        # People keep to the clock on the wall, and the sun does not.
        zone = self.config.site.zone
        offsets_s = [utc_offset_s(self.start_s - day * DAY_S, zone) for day in (0, *days_ago.tolist())]
        load_lags = lags + ((np.array(offsets_s[1:]) - offsets_s[0]) // QUARTER_S).astype(int)[:, None]
        ahead, recent = np.arange(slots), np.arange(-RECENT_QUARTERS, 0)
        hours = (ahead + 0.5) / 4
        # A day too recent to fill the horizon repeats.
        sun_at, load_at = end - lags + ahead % lags, end - load_lags + ahead % load_lags

        memory = _memory(LOAD_MEMORY_H)
        now_w, then_w = load_w[recent] @ memory, load_w[end - load_lags + recent] @ memory
        loads_w = load_w[load_at] + (now_w - then_w)[:, None] * np.exp(-hours / LOAD_LASTS_H)
        loads_w = np.maximum(loads_w, load_w.min())

        generations_w = self._with_pv_forecast(generation_w, sun_at)
        if generations_w is None:
            memory = _memory(SUN_MEMORY_H)
            now_w, then_w = generation_w[recent] @ memory, generation_w[end - lags + recent] @ memory
            best_w = generation_w.reshape(DAYS, QUARTERS_A_DAY).max(axis=0).clip(0)
            # As a share of the best seen at that time of day. Near dawn and dusk that says little.
            dim_w = DIM_SHARE * best_w.max() + 1.0
            clearer = (now_w - then_w) / (best_w[recent] @ memory + dim_w)
            days_w = generation_w.reshape(DAYS, QUARTERS_A_DAY).mean(axis=1)
            clearer_day = (days_w[-1] - days_w[-1 - days_ago]) / (best_w.mean() + 1.0)
            best_w, lasting = best_w[ahead % QUARTERS_A_DAY], np.exp(-hours / SUN_LASTS_H)
            bend_w = best_w * (clearer[:, None] * lasting + DAY_ECHO * clearer_day[:, None] * (1 - lasting))
            generations_w = np.clip(generation_w[sun_at] + bend_w, 0.0, np.maximum(best_w, now_w))

        weekday = datetime.fromtimestamp(self.start_s + DAY_S / 4, zone).weekday()  # of the hours ahead
        is_same_kind = ((weekday - days_ago) % 7 >= 5) == (weekday >= 5)
        weights = 0.5 ** (days_ago / HALF_LIFE_DAYS) * np.where(is_same_kind, 1.0, OTHER_KIND_OF_DAY)
        return Forecast(Powers(loads_w, generations_w), weights / weights.sum())

    def _filled(self) -> Powers:
        """The past with each gap taken from the same time on other days, or else from a guess."""
        if not np.isnan(self.past.load_w).any():
            return self.past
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

    def _with_pv_forecast(self, generation_w: Floats, at: np.ndarray) -> Floats | None:
        """The service's forecast plus its error on each past day, which also holds shading and wind."""
        if self.pv_forecast_w is None:
            return None
        end, slots = len(generation_w), at.shape[1]
        told_w = self.pv_forecast_w.means(self._edges_s(-end, slots))
        ahead_w = told_w[end:]
        if np.isnan(ahead_w).all():
            return None
        was_w = generation_w[at]
        errors_w = np.where(np.isnan(self.past.generation_w[at]), np.nan, was_w - told_w[at])
        if np.isnan(self.past.generation_w).all() or np.nanmax(self.past.generation_w) > 0:
            expected_w = np.maximum(ahead_w + np.nan_to_num(errors_w), 0.0)
        else:  # PV is not measured, so the load's history has it already: only the difference is news
            expected_w = ahead_w + errors_w
        return np.asarray(np.where(np.isnan(expected_w), was_w, expected_w))


def _days_ago(past_w: Floats, days: int, slots: int) -> Floats:
    return np.resize(past_w[-days * QUARTERS_A_DAY :], slots)


def _memory(memory_h: float) -> Floats:
    weights = np.exp(np.arange(-RECENT_QUARTERS, 0) / (4 * memory_h))
    return np.asarray(weights / weights.sum())
