"""Day-ahead prices from Nord Pool's data portal, which gives one delivery day for each request."""

from pydantic import AwareDatetime, Field

from controller.config import Config
from controller.config.feeds import PriceSource
from controller.feeds.http import endpoint, get
from controller.feeds.markets import MARKET_ZONE, market_date
from controller.feeds.slots import as_quantities, price_series
from controller.feeds.source import FeedError, Quantities, Reply, parse_json
from controller.localtime import local_hour_s
from controller.units import DAY_S

AREA_NAMES = {"DE-LU": "GER", "RO": "TEL"}
CURRENCIES = ("DKK", "NOK", "PLN", "RON", "SEK")  # besides the euro, at its own rate of the day


class _Entry(Reply):
    start: AwareDatetime = Field(alias="deliveryStart")
    end: AwareDatetime = Field(alias="deliveryEnd")
    prices: dict[str, float | None] = Field(alias="entryPerArea")


class _Day(Reply):
    currency: str
    entries: list[_Entry] = Field(alias="multiAreaEntries")


class NordPool:
    least_interval_s = 65.0

    def __init__(self, config: Config, settings: PriceSource) -> None:
        self._url = endpoint(settings.url, "https://dataportal-api.nordpoolgroup.com/api/DayAheadPrices")
        self._area = AREA_NAMES.get(settings.area or "", settings.area or "")
        self._site_currency = config.site.currency
        takes_its_rate = config.site.currency in CURRENCIES and config.tariff.currency_per_eur is None
        self._currency = config.site.currency if takes_its_rate else "EUR"

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        days_back = round((local_hour_s(now_s, MARKET_ZONE) - from_s) / DAY_S)
        entries: list[_Entry] = []
        for days_later in (0, 1, *range(-1, -days_back - 1, -1)):
            try:
                entries += await self._day(now_s, days_later)
            except FeedError:
                if not (days_back and entries):
                    raise
                break  # today's prices are new, and are worth more than the days that are missing
            if not entries:
                break
        series = price_series(
            [entry.start.timestamp() for entry in entries],
            [entry.end.timestamp() for entry in entries],
            [entry.prices.get(self._area) for entry in entries],
        )
        return as_quantities(series, f"{self._currency}/MWh", self._site_currency, final=False)

    async def _day(self, now_s: float, days_later: int) -> list[_Entry]:
        query = {
            "date": market_date(local_hour_s(now_s, MARKET_ZONE, days_later=days_later)),
            "market": "DayAhead",
            "deliveryArea": self._area,
            "currency": self._currency,
        }
        body = await get(self._url, query, now_s)
        if not body:  # not yet published
            return []
        day = parse_json(_Day, body)
        if day.currency != self._currency:
            raise FeedError(f"the prices are in {day.currency}, not {self._currency}")
        return day.entries
