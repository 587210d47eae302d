"""An Amber Electric customer's prices in Australia: the present one and a forecast, with fees and GST."""

from urllib.parse import quote

from pydantic import AwareDatetime, Field

from controller.config import Config
from controller.config.feeds import PriceSource
from controller.errors import UserError
from controller.feeds.http import endpoint, get
from controller.feeds.slots import price_series
from controller.feeds.source import FeedError, Quantities, Reply, parse_json
from controller.series import Series
from controller.units import DAY_S

# The market fixes each five minutes' price some 30 s into them. The second request is for when it is late.
ASK_AT_S = (40.0, 100.0)
INTERVALS = 288  # a day, for a site that is billed by five minutes


class _Site(Reply):
    id: str
    status: str = "active"


class _Sites(Reply):
    items: list[_Site]


class _Prediction(Reply):
    predicted: float


class _Interval(Reply):
    type: str
    channel: str = Field(alias="channelType")
    start: AwareDatetime = Field(alias="startTime")
    end: AwareDatetime = Field(alias="endTime")
    cents_per_kwh: float = Field(alias="perKwh")
    prediction: _Prediction | None = Field(default=None, alias="advancedPrice")

    @property
    def cost_per_kwh(self) -> float:
        """Amber's own forecast where it has one, as it advises, and otherwise the market operator's."""
        if self.type == "ForecastInterval" and self.prediction is not None:
            return self.prediction.predicted / 100
        return self.cents_per_kwh / 100


class _Intervals(Reply):
    items: list[_Interval]


class Amber:
    least_interval_s = 30.0

    def __init__(self, config: Config, settings: PriceSource) -> None:
        if config.site.currency != "AUD":
            raise UserError('prices from amber are in Australian dollars; set site.currency = "AUD"')
        self._server = endpoint(settings.url, "https://api.amber.com.au/v1").rstrip("/")
        self._token, self._site_id = settings.token, settings.home_id

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        self._site_id = self._site_id or await self._only_site(now_s)
        query = {"next": str(INTERVALS), "previous": str(INTERVALS if now_s - from_s > DAY_S else 2)}
        path = f"sites/{quote(self._site_id, safe='')}/prices/current"
        intervals = parse_json(_Intervals, await self._list(path, query, now_s)).items
        quantities: Quantities = {"import_per_kwh": _series(intervals, "general", 1)}
        if any(interval.channel == "feedIn" for interval in intervals):
            quantities["export_per_kwh"] = _series(
                intervals, "feedIn", -1
            )  # it states a cost, so pay is negative
        return quantities

    async def _only_site(self, now_s: float) -> str:
        sites = parse_json(_Sites, await self._list("sites", {}, now_s)).items
        active = [site.id for site in sites if site.status == "active"]
        if not active:
            raise FeedError("found no prices: this account has no active site")
        if len(active) > 1:
            raise FeedError(f"set prices.home_id to one of {', '.join(active)}")
        return active[0]

    async def _list(self, path: str, query: dict[str, str], now_s: float) -> bytes:
        """Its replies are bare lists; this gives them a name."""
        return b'{"items":%b}' % await get(f"{self._server}/{path}", query, now_s, self._token)


def _series(intervals: list[_Interval], channel: str, sign: int) -> Series:
    own = [interval for interval in intervals if interval.channel == channel]
    own.sort(key=lambda interval: interval.type != "ForecastInterval")  # so that a fixed price wins
    starts_s = [interval.start.timestamp() // 60 * 60 for interval in own]  # it starts each a second late
    ends_s = [interval.end.timestamp() for interval in own]
    return price_series(starts_s, ends_s, [sign * interval.cost_per_kwh for interval in own])
