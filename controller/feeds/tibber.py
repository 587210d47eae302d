"""A Tibber customer's own prices, with taxes and Tibber's fees, from its GraphQL API."""

from pydantic import AwareDatetime, Field

from controller.config import Config
from controller.config.feeds import PriceSource
from controller.feeds.http import endpoint, post
from controller.feeds.slots import market_series
from controller.feeds.source import FeedError, Quantities, Reply, parse_json

QUERY = """{ viewer { homes { id currentSubscription { priceInfo(resolution: QUARTER_HOURLY) {
  today { startsAt total energy currency }
  tomorrow { startsAt total energy currency }
} } } } }"""


class _Price(Reply):
    start: AwareDatetime = Field(alias="startsAt")
    total: float | None
    energy: float | None = None  # the spot price
    currency: str


class _PriceInfo(Reply):
    today: list[_Price | None]
    tomorrow: list[_Price | None]


class _Subscription(Reply):
    price_info: _PriceInfo | None = Field(alias="priceInfo")


class _Home(Reply):
    id: str
    subscription: _Subscription | None = Field(alias="currentSubscription")


class _Viewer(Reply):
    homes: list[_Home | None]


class _Data(Reply):
    viewer: _Viewer | None


class _Error(Reply):
    message: str


class _Answer(Reply):
    data: _Data | None = None
    errors: list[_Error] = Field(default_factory=list)


class Tibber:
    least_interval_s = 65.0

    def __init__(self, config: Config, settings: PriceSource) -> None:
        self._settings, self._currency = settings, config.site.currency

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        settings = self._settings
        url = endpoint(settings.url, "https://api.tibber.com/v1-beta/gql")
        info = self._price_info(parse_json(_Answer, await post(url, {"query": QUERY}, now_s, settings.token)))
        prices = [price for price in (*info.today, *info.tomorrow) if price is not None]
        for price in prices:
            if price.currency != self._currency:
                raise FeedError(f"the prices are in {price.currency}, but site.currency is {self._currency}")
        starts_s = [price.start.timestamp() for price in prices]
        paid = [None if price.total is None else price.total + settings.grid_fee_per_kwh for price in prices]
        quantities: Quantities = {"import_per_kwh": market_series(starts_s, paid)}
        if all(price.energy is not None for price in prices):  # for an export price that follows the market
            quantities["market_per_kwh"] = market_series(starts_s, [price.energy for price in prices])
        return quantities

    def _price_info(self, answer: _Answer) -> _PriceInfo:
        """GraphQL reports errors with status 200, beside whatever it could answer."""
        homes = answer.data.viewer.homes if answer.data and answer.data.viewer else []
        priced = {
            home.id: home.subscription.price_info
            for home in homes
            if home and home.subscription and home.subscription.price_info
        }
        wanted = [info for home_id, info in priced.items() if self._settings.home_id in (None, home_id)]
        if len(wanted) == 1:
            return wanted[0]
        if answer.errors:
            raise FeedError(f"Tibber says: {answer.errors[0].message}")
        if not priced:
            raise FeedError("found no prices: no home on this account has a running contract")
        raise FeedError(f"set prices.home_id to one of {', '.join(priced)}")
