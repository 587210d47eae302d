"""Octopus Energy's unit rates for import and export in Great Britain, with VAT. They need no key."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import AwareDatetime

from controller.config import Config
from controller.config.feeds import PriceSource
from controller.errors import UserError
from controller.feeds.http import endpoint, get
from controller.feeds.markets import end_of_tomorrow_s
from controller.feeds.slots import price_series
from controller.feeds.source import FeedError, Quantities, Reply, parse_json
from controller.series import Series

# Agile's day is the coupled market's, 23:00 to 23:00 in London. It comes out between 16:00 and 20:00 there.
PUBLICATION_HOUR, OVERDUE_HOUR = 17, 21
PAGE_SIZE = 1500
MOST_PAGES = 10


class _Rate(Reply):
    value_inc_vat: float  # pence per kWh
    valid_from: AwareDatetime | None
    valid_to: AwareDatetime | None  # None until further notice
    payment_method: Literal["DIRECT_DEBIT", "NON_DIRECT_DEBIT"] | None = None


class _Page(Reply):
    next: str | None = None
    results: list[_Rate]


class Octopus:
    least_interval_s = 65.0

    def __init__(self, config: Config, settings: PriceSource) -> None:
        if config.site.currency != "GBP":
            raise UserError('prices from octopus are in pounds; set site.currency = "GBP"')
        self._settings = settings

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        quantities: Quantities = {}
        if self._settings.import_tariff:
            quantities["import_per_kwh"] = await self._rates(self._settings.import_tariff, now_s, from_s)
        if self._settings.export_tariff:
            quantities["export_per_kwh"] = await self._rates(self._settings.export_tariff, now_s, from_s)
        return quantities

    async def _rates(self, tariff: str, now_s: float, from_s: float) -> Series:
        until_s = end_of_tomorrow_s(now_s)
        try:
            rates = await self._all_pages(tariff, now_s, from_s, until_s)
            # Some tariffs list each period twice, by way of payment. Most customers pay by direct debit.
            rates = [rate for rate in rates if rate.payment_method != "NON_DIRECT_DEBIT"] or rates
            spans = [
                (
                    max(rate.valid_from.timestamp(), from_s) if rate.valid_from else from_s,
                    min(rate.valid_to.timestamp(), until_s) if rate.valid_to else until_s,
                    rate.value_inc_vat / 100,
                )
                for rate in rates
            ]
            spans = sorted(span for span in spans if span[0] < span[1])
            return price_series(*([span[part] for span in spans] for part in range(3)))
        except FeedError as error:
            raise FeedError(f"{tariff}: {error}", error.retry_at_s) from None

    async def _all_pages(self, tariff: str, now_s: float, from_s: float, until_s: float) -> list[_Rate]:
        product = tariff.removeprefix("E-1R-")[:-2]  # without the region's letter
        server = endpoint(self._settings.url, "https://api.octopus.energy/v1").rstrip("/")
        url = f"{server}/products/{product}/electricity-tariffs/{tariff}/standard-unit-rates/"
        query = {"period_from": _utc(from_s), "period_to": _utc(until_s), "page_size": str(PAGE_SIZE)}
        rates: list[_Rate] = []
        for number in range(1, MOST_PAGES + 1):  # by number, so that no reply can send us to another host
            page = parse_json(_Page, await get(url, query | {"page": str(number)}, now_s))
            rates += page.results
            if page.next is None:
                return rates
        raise FeedError(f"the reply has more than {MOST_PAGES} pages")


def _utc(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
