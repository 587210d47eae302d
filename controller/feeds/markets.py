"""Day-ahead prices from the services that answer in JSON."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from pydantic import Field

from controller.config.feeds import PriceSource
from controller.feeds.http import endpoint, get
from controller.feeds.slots import market_series, price_series
from controller.feeds.source import FeedError, Quantities, Reply, parse_json
from controller.localtime import local_hour_s

# The coupled market's days are Central European, in Lisbon and Helsinki too.
MARKET_ZONE = ZoneInfo("Europe/Brussels")


def end_of_tomorrow_s(now_s: float) -> float:
    return local_hour_s(now_s, MARKET_ZONE, days_later=2)


def market_date(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, MARKET_ZONE).date().isoformat()


def _check_unit(unit: str) -> None:
    # Energy-Charts has spelled it in several ways, among them "No Unit".
    if unit.replace(" ", "").lower() not in ("eur/mwh", "eur/megawatt_hour", "€/mwh", "nounit", ""):
        raise FeedError(f"the prices are in {unit}, not EUR/MWh")


class _Record(Reply):
    time_utc: datetime = Field(alias="TimeUTC")
    area: str = Field(alias="PriceArea")
    price_eur_mwh: float | None = Field(alias="DayAheadPriceEUR")


class _Records(Reply):
    records: list[_Record]


@dataclass(frozen=True)
class EnergiDataService:
    settings: PriceSource
    least_interval_s = 65.0  # one request a minute

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        area = "DE" if self.settings.area == "DE-LU" else self.settings.area
        query = {
            "start": market_date(from_s),
            "end": market_date(end_of_tomorrow_s(now_s)),
            "filter": json.dumps({"PriceArea": [area]}, separators=(",", ":")),
            "sort": "TimeUTC asc",
            "limit": "0",
        }
        url = endpoint(self.settings.url, "https://api.energidataservice.dk/dataset/DayAheadPrices")
        records = [
            one for one in parse_json(_Records, await get(url, query, now_s)).records if one.area == area
        ]
        starts_s = [one.time_utc.replace(tzinfo=one.time_utc.tzinfo or UTC).timestamp() for one in records]
        return {"price_eur_mwh": market_series(starts_s, [one.price_eur_mwh for one in records])}


class _Chart(Reply):
    unix_seconds: list[float]
    price: list[float | None]
    unit: str = ""


@dataclass(frozen=True)
class EnergyCharts:
    settings: PriceSource
    least_interval_s = 65.0

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        # In Unix seconds: it reads a date in the area's own time, in which Finland's day ends an hour early.
        last_s = end_of_tomorrow_s(now_s) - 1
        query = {"bzn": self.settings.area or "", "start": f"{from_s:.0f}", "end": f"{last_s:.0f}"}
        url = endpoint(self.settings.url, "https://api.energy-charts.info/price")
        chart = parse_json(_Chart, await get(url, query, now_s))
        _check_unit(chart.unit)
        return {"price_eur_mwh": market_series(chart.unix_seconds, chart.price)}


class _Slot(Reply):
    start_timestamp: float
    end_timestamp: float
    marketprice: float | None
    unit: str = ""


class _MarketData(Reply):
    data: list[_Slot]


@dataclass(frozen=True)
class Awattar:
    settings: PriceSource
    least_interval_s = 900.0  # 100 requests a day

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        country = "at" if self.settings.area == "AT" else "de"
        query = {"start": f"{from_s * 1000:.0f}", "end": f"{end_of_tomorrow_s(now_s) * 1000:.0f}"}
        url = endpoint(self.settings.url, f"https://api.awattar.{country}/v1/marketdata")
        slots = parse_json(_MarketData, await get(url, query, now_s)).data
        for slot in slots:
            _check_unit(slot.unit)
        series = price_series(
            [slot.start_timestamp / 1000 for slot in slots],
            [slot.end_timestamp / 1000 for slot in slots],
            [slot.marketprice for slot in slots],
        )
        return {"price_eur_mwh": series}
