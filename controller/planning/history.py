"""What the site has done, by quarter-hour: a few weeks of power, each month's peak, the last full charge."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.config import Config
from controller.control.quarters import Quarter
from controller.planning.clock import month_key, utc_offset_s
from controller.planning.hidden_sun import HiddenSun
from controller.planning.tariff import peak_rates
from controller.planning.wishes import Away
from controller.series import SAME_INSTANT_S, Floats, Series
from controller.units import DAY_S, HOUR_S, QUARTER_S

DAYS = 28
SPAN_S = DAYS * DAY_S
QUARTERS_A_DAY = 96
MONTHS_KEPT = 3
LEAST_SEEN_S = 60.0
FULL_PCT = 99.0
FULL_FOR_S = HOUR_S
AWAY_NEWS_SHARE = 0.5  # the weight of the latest day in the empty house's load


class Powers(NamedTuple):
    """Means by quarter-hour, along the last axis."""

    load_w: Floats
    generation_w: Floats

    @property
    def net_w(self) -> Floats:
        return self.load_w - self.generation_w


class Peaks(NamedTuple):
    import_w: float = 0.0
    export_w: float = 0.0


class History:
    def __init__(self, config: Config) -> None:
        self._config, self._zone = config, config.site.zone
        self._peak_interval_s = max(config.tariff.peak_interval_s, QUARTER_S)
        self._days: dict[int, Floats] = {}  # by UTC day: a row of load and one of generation
        self._peaks: dict[str, Peaks] = {}
        self._window_peaks_w: dict[str, dict[str, float]] = {}  # by month and rate
        self._has_demand_windows = config.tariff.has_demand_windows
        self._hidden_sun = HiddenSun(config)
        self._latest: Quarter | None = None
        self.away: Away | None = None
        self.away_load_w = np.full(QUARTERS_A_DAY, np.nan)  # by UTC time of day
        self._interval_start_s = math.nan
        self._interval_grid_j: dict[float, float] = {}
        self._full_since_s = math.inf
        self.last_full_s = math.nan

    def add(self, quarter: Quarter, pv_forecast_w: Series | None = None) -> None:
        """Learns the usual load and the weather, so neither an empty house nor throttled PV as they are.

        Adding the latest one again changes nothing.
        """
        if quarter == self._latest:
            return
        self._latest = quarter
        if quarter.seen_s >= LEAST_SEEN_S:
            generation_w = self._hidden_sun.available_w(quarter, pv_forecast_w)
            for later in range(max(math.ceil(quarter.seen_s / QUARTER_S - 0.1), 1)):
                start_s, load_w = quarter.start_s + later * QUARTER_S, quarter.load_w
                if self.away and self.away.start_s <= start_s < self.away.end_s:
                    self._note_away(start_s, load_w)
                    load_w = self._load_a_week_before_w(start_s)
                self.put(start_s, load_w, generation_w)
        self._note_peak(quarter)
        is_full = quarter.first_soc_pct >= FULL_PCT
        self._full_since_s = min(self._full_since_s, quarter.start_s) if is_full else math.inf
        if quarter.start_s - self._full_since_s >= FULL_FOR_S:
            self.last_full_s = quarter.start_s

    def put(self, start_s: float, load_w: float, generation_w: float) -> None:
        day, quarter = divmod(round(start_s / QUARTER_S), QUARTERS_A_DAY)
        if day not in self._days:
            self._days[day] = np.full((2, QUARTERS_A_DAY), np.nan)
            # By count and not by age, so that one stray timestamp cannot empty it.
            if len(self._days) > DAYS + 2:
                del self._days[max(self._days, key=lambda kept: abs(kept - day))]
        self._days[day][:, quarter] = load_w, generation_w

    def _note_away(self, start_s: float, load_w: float) -> None:
        quarter = round(start_s / QUARTER_S) % QUARTERS_A_DAY
        before_w = self.away_load_w[quarter]
        news_share = 1.0 if math.isnan(before_w) else AWAY_NEWS_SHARE
        self.away_load_w[quarter] = news_share * load_w + (1 - news_share) * np.nan_to_num(before_w)

    def _load_a_week_before_w(self, start_s: float) -> float:
        """Standing in for the days away, it keeps the usual week in the history however long they last."""
        day, quarter = divmod(round(start_s / QUARTER_S), QUARTERS_A_DAY)
        return float(self._days[day - 7][0, quarter]) if day - 7 in self._days else math.nan

    def _note_peak(self, quarter: Quarter) -> None:
        """Time that was not seen counts as nothing, so the peak is never above the meter's."""
        interval_s = self._peak_interval_s
        start_s = quarter.start_s
        if interval_s > QUARTER_S:
            start_s -= (start_s + utc_offset_s(start_s, self._zone)) % interval_s
        if start_s != self._interval_start_s:
            self._interval_start_s, self._interval_grid_j = start_s, {}
        self._interval_grid_j[quarter.start_s] = quarter.grid_w * min(quarter.seen_s, interval_s)
        mean_w = sum(self._interval_grid_j.values()) / interval_s
        month = month_key(quarter.start_s, self._zone)
        before = self._peaks.pop(month, Peaks())
        self._peaks[month] = Peaks(max(before.import_w, mean_w), max(before.export_w, -mean_w))
        if len(self._peaks) > MONTHS_KEPT:
            self._window_peaks_w.pop(oldest := next(iter(self._peaks)), None)
            del self._peaks[oldest]
        if self._has_demand_windows:
            rate = _rate_key(peak_rates(self._config, np.array([start_s, start_s + interval_s]))[0])
            peaks_w = self._window_peaks_w.setdefault(month, {})
            peaks_w[rate] = max(peaks_w.get(rate, 0.0), mean_w)

    def month_peaks(self, time_s: float) -> Peaks:
        return self._peaks.get(month_key(time_s + SAME_INSTANT_S, self._zone), Peaks())

    def window_peaks_w(self, time_s: float) -> dict[float, float]:
        """Under a tariff with demand windows, this month's highest import at each rate."""
        peaks_w = self._window_peaks_w.get(month_key(time_s + SAME_INSTANT_S, self._zone), {})
        return {float(rate): peak_w for rate, peak_w in peaks_w.items()}

    def before(self, time_s: float) -> Powers:
        """A copy of the `DAYS` days up to the start of this quarter-hour, with NaN for gaps."""
        today, quarter = divmod(int((time_s + SAME_INSTANT_S) // QUARTER_S), QUARTERS_A_DAY)
        gap = np.full((2, QUARTERS_A_DAY), np.nan)
        days = np.concatenate([self._days.get(day, gap) for day in range(today - DAYS, today + 1)], axis=1)
        return Powers(*days[:, quarter : quarter + DAYS * QUARTERS_A_DAY])

    def dump(self) -> dict[str, Any]:
        days = {f"day/{day}": rows.round(1).tolist() for day, rows in self._days.items()}
        return days | {
            "peaks": dict(self._peaks),
            "window_peaks_w": {month: dict(peaks_w) for month, peaks_w in self._window_peaks_w.items()},
            "away_load_w": self.away_load_w.round(1).tolist(),
            "last_full_s": self.last_full_s,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, rows in saved.items():
            if key.startswith("day/"):
                self._days[int(key.removeprefix("day/"))] = np.array(rows, dtype=np.float64)
        self._peaks = {month: Peaks(*peaks) for month, peaks in saved.get("peaks", {}).items()}
        self._window_peaks_w = {month: dict(w) for month, w in saved.get("window_peaks_w", {}).items()}
        self.away_load_w[:] = saved.get("away_load_w", math.nan)
        self.last_full_s = saved.get("last_full_s", math.nan)


def _rate_key(per_kw: float) -> str:
    return repr(float(per_kw))
