"""PV forecasts from Solcast, for the roofs that the owner has described on its site."""

import math
from datetime import timedelta
from typing import Annotated

from pydantic import AwareDatetime, Field

from controller.config import Config
from controller.feeds.http import get
from controller.feeds.slots import known_series
from controller.feeds.solar import sum_of_planes
from controller.feeds.source import FeedError, Quantities, Reply, parse_json
from controller.series import Series
from controller.units import DAY_S

HOURS_AHEAD = 72


class _Period(Reply):
    pv_estimate: Annotated[float, Field(ge=0, le=1e6)]  # the mean kW of the period
    period_end: AwareDatetime
    period: timedelta = timedelta(minutes=30)


class _Forecasts(Reply):
    forecasts: list[_Period]


class Solcast:
    def __init__(self, config: Config) -> None:
        self._settings, self._pv = config.forecast, config.pv
        self.subject = " ".join(config.forecast.rooftop_ids)
        self.least_interval_s = DAY_S / (self._settings.requests_per_day // len(self._settings.rooftop_ids))

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        parts = [await self._fetch_roof(roof, now_s) for roof in self._settings.rooftop_ids]
        return {"pv_w": sum_of_planes(parts, math.inf, self._pv.inverter_kw if self._pv else None)}

    async def _fetch_roof(self, roof: str, now_s: float) -> Series:
        server = (self._settings.url or "https://api.solcast.com.au").rstrip("/")
        query = {"format": "json", "hours": str(HOURS_AHEAD)}
        try:
            body = await get(f"{server}/rooftop_sites/{roof}/forecasts", query, now_s, self._settings.api_key)
        except FeedError as error:
            # It also answers 429 when it is merely busy. The day's allowance returns at midnight UTC.
            if "daily limit" in str(error):
                error.retry_at_s = (now_s // DAY_S + 1) * DAY_S
            raise
        periods = parse_json(_Forecasts, body).forecasts
        ends_s = [one.period_end.timestamp() for one in periods]
        starts_s = [one.period_end.timestamp() - one.period.total_seconds() for one in periods]
        return known_series(starts_s, ends_s, [1000 * one.pv_estimate for one in periods], "forecast")
