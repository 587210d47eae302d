"""Day-ahead prices from the ENTSO-E Transparency Platform."""

import asyncio
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from controller.config.feeds import EIC_CODES, PriceSource
from controller.feeds.http import endpoint, get
from controller.feeds.markets import end_of_tomorrow_s
from controller.feeds.slots import price_series
from controller.feeds.source import FeedError, Quantities
from controller.series import Series

MAX_SLOTS = 10_000
RESOLUTIONS_S = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}


class _Slot(NamedTuple):
    length_s: int
    start_s: float
    price_eur_mwh: float


@dataclass(frozen=True)
class Entsoe:
    settings: PriceSource
    least_interval_s = 10.0

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        area, token = self.settings.area or "", self.settings.token
        query = {
            "securityToken": token.get_secret_value() if token else "",
            "documentType": "A44",
            "in_Domain": EIC_CODES.get(area, area),
            "out_Domain": EIC_CODES.get(area, area),
            "contract_MarketAgreement.type": "A01",
            "periodStart": f"{datetime.fromtimestamp(from_s, UTC):%Y%m%d%H%M}",
            "periodEnd": f"{datetime.fromtimestamp(end_of_tomorrow_s(now_s), UTC):%Y%m%d%H%M}",
        }
        body = await get(endpoint(self.settings.url, "https://web-api.tp.entsoe.eu/api"), query, now_s)
        return {"price_eur_mwh": await asyncio.to_thread(parse_document, body)}


def parse_document(body: bytes) -> Series:
    slots: list[_Slot] = []
    try:
        document = fromstring(body, forbid_dtd=True)
        if reason := document.findtext("{*}Reason/{*}text"):
            raise FeedError(f"found no prices: {reason}")
        for series in filter(_is_day_ahead, document.findall("{*}TimeSeries")):
            unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
            if unit != "EUR/MWH":
                raise FeedError(f"the prices are in {unit}, not EUR/MWh")
            for period in series.findall("{*}Period"):
                slots += _slots(period, _text(series, "curveType") == "A03", MAX_SLOTS - len(slots))
    except (ParseError, ValueError, LookupError, OverflowError) as error:
        raise FeedError(f"the reply is not understood ({error})") from None
    slots.sort(key=lambda slot: -slot.length_s)  # so that the finer wins where two resolutions overlap
    return price_series(
        [slot.start_s for slot in slots],
        [slot.start_s + slot.length_s for slot in slots],
        [slot.price_eur_mwh for slot in slots],
    )


def _text(element: Element, name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()


def _is_day_ahead(series: Element) -> bool:
    """Germany and Austria have a second auction, with other prices, which can be the only one in a reply."""
    auction = _text(series, "classificationSequence_AttributeInstanceComponent.position")
    return auction in ("", "1") and _text(series, "contract_MarketAgreement.type") in ("", "A01")


def _slots(period: Element, omits_repeats: bool, most: int) -> list[_Slot]:
    start_s, end_s = (datetime.fromisoformat(_text(period, edge)).timestamp() for edge in ("start", "end"))
    length_s = RESOLUTIONS_S[_text(period, "resolution")]
    count = round((end_s - start_s) / length_s)
    if count > most:
        raise FeedError(f"the reply has more than {MAX_SLOTS} prices")
    points = period.findall("{*}Point")
    prices = {int(_text(point, "position")): float(_text(point, "price.amount")) for point in points}
    slots, price = [], None
    for index in range(count):
        price = prices.get(index + 1, price if omits_repeats else None)
        if price is not None:
            slots.append(_Slot(length_s, start_s + index * length_s, price))
    return slots
