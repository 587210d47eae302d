"""PV forecasts from Open-Meteo and Forecast.Solar."""

from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import Annotated
from urllib.parse import quote

import numpy as np
from pydantic import AwareDatetime, Field

from controller.config import Config
from controller.config.generation import Plane, Pv
from controller.errors import UserError
from controller.feeds.http import endpoint, get
from controller.feeds.slots import known_series
from controller.feeds.source import FeedError, Quantities, Reply, parse_json
from controller.localtime import local_hour_s
from controller.series import Floats, Series
from controller.units import HOUR_S

# A typical crystalline roof: soiling, wiring, mismatch and reflection; warming in the sun; loss when warm.
DC_SHARE = 0.9
CELL_WARMING_K_PER_W_M2 = 0.03
LOSS_PER_K = 0.004
USUAL_AIR_C = 10.0


def sum_of_planes(parts_w: list[Series], peak_kw: float, inverter_kw: float | None) -> Series:
    """The power of all the planes, where each is known, as far as the inverter lets it through."""
    edges_s = np.unique(np.concatenate([part.edges_s for part in parts_w]))
    total_w = np.sum([part.at(edges_s[:-1]) for part in parts_w], axis=0)
    if np.any(total_w > 2000 * peak_kw):
        raise FeedError("the forecast is more than twice the panels' peak power")
    limit_w = np.inf if inverter_kw is None else 1000 * inverter_kw
    return known_series(edges_s[:-1], edges_s[1:], np.clip(total_w, 0, limit_w), "forecast")


class Solar(ABC):
    """Asks for each plane in turn, and adds them up."""

    def __init__(self, config: Config) -> None:
        site, self._settings, self._pv = config.site, config.forecast, config.pv or Pv()
        if site.latitude_deg is None or site.longitude_deg is None:
            raise UserError(
                f"forecast.source {self._settings.source} needs site.latitude_deg and longitude_deg"
            )
        if not self._settings.planes and not (config.pv and config.pv.peak_kw):
            raise UserError(f"forecast.source {self._settings.source} needs [pv] with peak_kw or planes")
        self.planes = self._settings.planes or self._pv.all_planes
        # To a kilometre, which is finer than the forecasts and keeps the address private.
        self.position = f"{site.latitude_deg:.2f}", f"{site.longitude_deg:.2f}"
        self._zone = site.zone
        self._key = self._settings.api_key.get_secret_value() if self._settings.api_key else ""

    @property
    def subject(self) -> str:
        return f"{self.position} {self.planes}"

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        parts = [await self._fetch_plane(plane, now_s) for plane in self.planes]
        peak_kw = sum(plane.peak_kw for plane in self.planes)
        return {"pv_w": sum_of_planes(parts, peak_kw, self._pv.inverter_kw)}

    @abstractmethod
    async def _fetch_plane(self, plane: Plane, now_s: float) -> Series: ...


_Sunlight = Annotated[float, Field(ge=-50, le=2000)]


class _Weather(Reply):
    time: list[datetime]
    global_tilted_irradiance: list[_Sunlight | None] | None = None
    shortwave_radiation: list[_Sunlight | None] | None = None
    temperature_2m: list[Annotated[float, Field(ge=-90, le=70)] | None] | None = None

    def array(self, values: list[float | None] | None) -> Floats:
        if values is not None and len(values) != len(self.time):
            raise FeedError(f"the reply has {len(self.time)} times for {len(values)} values")
        return np.array(values or [None] * len(self.time), dtype=np.float64)


class _Meteo(Reply):
    utc_offset_seconds: float = 0
    minutely_15: _Weather | None = None
    hourly: _Weather | None = None


class OpenMeteo(Solar):
    least_interval_s = 120.0

    async def _fetch_plane(self, plane: Plane, now_s: float) -> Series:
        query = {
            "latitude": self.position[0],
            "longitude": self.position[1],
            "tilt": f"{plane.tilt_deg:g}",
            "azimuth": f"{plane.azimuth_deg - 180:g}",  # 0 is south
            "minutely_15": "global_tilted_irradiance,shortwave_radiation,temperature_2m",
            "timeformat": "unixtime",
            "forecast_days": "4",
            **({"apikey": self._key} if self._key else {}),
        }
        host = "customer-api" if self._key else "api"
        url = endpoint(self._settings.url, f"https://{host}.open-meteo.com/v1/forecast")
        reply = parse_json(_Meteo, await get(url, query, now_s))
        weather = reply.minutely_15 or reply.hourly
        if weather is None:
            raise FeedError("found no forecast")
        # Each value is the mean of the interval that ends at its time.
        ends_s = np.array(
            [
                time.timestamp()
                if time.tzinfo
                else time.replace(tzinfo=UTC).timestamp() - reply.utc_offset_seconds
                for time in weather.time
            ]
        )
        tilted_w_m2 = weather.array(weather.global_tilted_irradiance)
        sun_w_m2 = np.where(np.isnan(tilted_w_m2), weather.array(weather.shortwave_radiation), tilted_w_m2)
        air_c = np.nan_to_num(weather.array(weather.temperature_2m), nan=USUAL_AIR_C)
        warmth = 1 - LOSS_PER_K * (air_c + CELL_WARMING_K_PER_W_M2 * sun_w_m2 - 25)
        power_w = plane.peak_kw * sun_w_m2 * warmth * DC_SHARE * self._pv.inverter_efficiency
        return known_series(
            ends_s - (HOUR_S / 4 if reply.minutely_15 else HOUR_S), ends_s, power_w, "forecast"
        )


class _Yields(Reply):
    watt_hours_period: dict[AwareDatetime, Annotated[float, Field(ge=0, le=1e9)]]


class _Estimate(Reply):
    result: _Yields


class ForecastSolar(Solar):
    @property
    def least_interval_s(self) -> float:
        return 600.0 * len(self.planes)  # half of the 12 requests an hour, leaving some for others at home

    async def _fetch_plane(self, plane: Plane, now_s: float) -> Series:
        server = (self._settings.url or "https://api.forecast.solar").rstrip("/")
        key = [quote(self._key, safe="")] if self._key else []
        facing = f"{plane.tilt_deg:.0f}", f"{plane.azimuth_deg - 180:.0f}"  # 0 is south
        url = "/".join([server, *key, "estimate", *self.position, *facing, f"{plane.peak_kw:g}"])
        yields = parse_json(_Estimate, await get(url, {"time": "utc"}, now_s)).result.watt_hours_period
        # Each is the energy of the interval that ends at its time. A sunrise ends the night, with 0.
        periods = {time.timestamp(): energy_wh for time, energy_wh in yields.items()}
        edges_s = np.array(sorted(periods))
        power_w = np.array([periods[end_s] for end_s in edges_s[1:]]) * HOUR_S / np.diff(edges_s)
        days = known_series(edges_s[:-1], edges_s[1:], power_w, "forecast")
        midnights_s = [
            local_hour_s(days.start_s, self._zone),
            local_hour_s(days.end_s, self._zone, days_later=1),
        ]
        return Series(np.array(midnights_s), np.zeros(1)).updated(days)
