"""What PV would have made while it was throttled, so that forecasts do not learn curtailment as weather."""

import math
from collections import deque
from datetime import datetime, timedelta

import numpy as np

from controller.config import Config
from controller.control.quarters import Quarter
from controller.planning.clock import utc_offset_s
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S, QUARTER_S

QUARTERS_COMPARED = 12
LEAST_LIGHT_SHARE = 0.25  # a glimmer at dawn says little about noon
USUAL_LATITUDE_DEG = 50.0
EARTH_TILT_DEG = 23.44


class HiddenSun:
    """Clear-sky persistence: the sky is taken to stay as clear as in the last hours of free generation."""

    def __init__(self, config: Config) -> None:
        self._site = config.site
        self._peak_w = 0.0 if config.pv is None else 1000 * (config.pv.inverter_kw or config.pv.peak_kw)
        self._is_wind_only = config.wind is not None and self._peak_w == 0
        self._most_seen_w = 0.0
        self._free: deque[tuple[float, float]] = deque(maxlen=QUARTERS_COMPARED)  # start and generation

    def available_w(self, quarter: Quarter, pv_forecast_w: Series | None) -> float:
        """The quarter-hour's generation had nothing turned it down. Never less than was measured."""
        made_w = quarter.generation_w
        self._most_seen_w = max(self._most_seen_w, made_w)
        if quarter.throttled_share <= 0:
            if made_w > 0:
                self._free.append((quarter.start_s, made_w))
            return made_w
        if not self._free or self._is_wind_only:
            return made_w
        starts_s, free_w = np.array(self._free).T
        middles_s = np.append(starts_s, quarter.start_s) + QUARTER_S / 2
        shape = None if pv_forecast_w is None else pv_forecast_w.at(middles_s)
        if shape is None or np.isnan(shape).any():
            shape = self._sun_height(middles_s)
        likely_w = shape[-1] * free_w.sum() / max(shape[:-1].sum(), LEAST_LIGHT_SHARE * shape[-1], 1e-9)
        likely_w = min(likely_w, self._peak_w or 2 * self._most_seen_w)
        return made_w + quarter.throttled_share * max(float(likely_w) - made_w, 0.0)

    def _sun_height(self, times_s: Floats) -> Floats:
        """The sine of the sun's elevation, roughly. With no location, the time zone's meridian stands in."""
        site, moment = self._site, datetime.fromtimestamp(times_s[-1], self._site.zone)
        if site.longitude_deg is not None:
            ahead_s = site.longitude_deg / 360 * DAY_S
        else:
            ahead_s = utc_offset_s(times_s[-1], site.zone) - (moment.dst() or timedelta()).total_seconds()
        hour_angle = 2 * np.pi * (times_s + ahead_s - 12 * HOUR_S) / DAY_S
        season = -math.cos(2 * math.pi * (moment.timetuple().tm_yday + 10) / 365.25)
        declination = math.radians(EARTH_TILT_DEG * season)
        latitude = math.radians(USUAL_LATITUDE_DEG if site.latitude_deg is None else site.latitude_deg)
        height = math.sin(latitude) * math.sin(declination)
        return np.maximum(height + math.cos(latitude) * math.cos(declination) * np.cos(hour_angle), 0.0)
