"""What the site has done, by quarter-hour: a few weeks of power, each month's peak, the last full charge."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.config import Config
from controller.control.quarters import Quarter
from controller.planning.clock import month_key, utc_offset_s
from controller.series import SAME_INSTANT_S, Floats
from controller.units import DAY_S, HOUR_S, QUARTER_S

DAYS = 28
SPAN_S = DAYS * DAY_S
QUARTERS_A_DAY = 96
MONTHS_KEPT = 3
LEAST_SEEN_S = 60.0
FULL_PCT = 99.0
FULL_FOR_S = HOUR_S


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
        self._zone = config.site.zone
        self._peak_interval_s = max(config.tariff.peak_interval_s, QUARTER_S)
        self._days: dict[int, Floats] = {}  # by UTC day: a row of load and one of generation
        self._peaks: dict[str, Peaks] = {}
        self._interval_start_s = math.nan
        self._interval_grid_j: dict[float, float] = {}
        self._full_since_s = math.inf
        self.last_full_s = math.nan

    def add(self, quarter: Quarter) -> None:
        """Adding the latest one again changes nothing."""
        if quarter.seen_s >= LEAST_SEEN_S:
            for later in range(max(math.ceil(quarter.seen_s / QUARTER_S - 0.1), 1)):
                self.put(quarter.start_s + later * QUARTER_S, quarter.load_w, quarter.generation_w)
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

    def _note_peak(self, quarter: Quarter) -> None:
        """Time that was not seen counts as nothing, so the peak is never above the meter's."""
        interval_s = self._peak_interval_s
        start_s = quarter.start_s - (quarter.start_s + utc_offset_s(quarter.start_s, self._zone)) % interval_s
        if start_s != self._interval_start_s:
            self._interval_start_s, self._interval_grid_j = start_s, {}
        self._interval_grid_j[quarter.start_s] = quarter.grid_w * min(quarter.seen_s, interval_s)
        mean_w = sum(self._interval_grid_j.values()) / interval_s
        month = month_key(quarter.start_s, self._zone)
        before = self._peaks.pop(month, Peaks())
        self._peaks[month] = Peaks(max(before.import_w, mean_w), max(before.export_w, -mean_w))
        if len(self._peaks) > MONTHS_KEPT:
            del self._peaks[next(iter(self._peaks))]

    def month_peaks(self, time_s: float) -> Peaks:
        return self._peaks.get(month_key(time_s + SAME_INSTANT_S, self._zone), Peaks())

    def before(self, time_s: float) -> Powers:
        """A copy of the `DAYS` days up to the start of this quarter-hour, with NaN for gaps."""
        today, quarter = divmod(int((time_s + SAME_INSTANT_S) // QUARTER_S), QUARTERS_A_DAY)
        gap = np.full((2, QUARTERS_A_DAY), np.nan)
        days = np.concatenate([self._days.get(day, gap) for day in range(today - DAYS, today + 1)], axis=1)
        return Powers(*days[:, quarter : quarter + DAYS * QUARTERS_A_DAY])

    def dump(self) -> dict[str, Any]:
        days = {f"day/{day}": rows.round(1).tolist() for day, rows in self._days.items()}
        return days | {"peaks": dict(self._peaks), "last_full_s": self.last_full_s}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, rows in saved.items():
            if key.startswith("day/"):
                self._days[int(key.removeprefix("day/"))] = np.array(rows, dtype=np.float64)
        self._peaks = {month: Peaks(*peaks) for month, peaks in saved.get("peaks", {}).items()}
        self.last_full_s = saved.get("last_full_s", math.nan)
