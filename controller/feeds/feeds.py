"""The feeds that a configuration asks for, as one part of the service."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from controller.config import Config
from controller.config.feeds import Prices
from controller.feeds.entsoe import Entsoe
from controller.feeds.feed import Feed, FeedReport, Identity
from controller.feeds.markets import Awattar, EnergiDataService, EnergyCharts
from controller.feeds.price_file import PriceFile
from controller.feeds.schedules import FileSchedule, ForecastSchedule, MarketSchedule
from controller.feeds.solar import ForecastSolar, OpenMeteo
from controller.feeds.source import Source
from controller.series import Series

POLL_EVERY_S = 2.0

_MARKETS: dict[str, Callable[[Prices], Source]] = {
    "energi_data_service": EnergiDataService,
    "entsoe": Entsoe,
    "energy_charts": EnergyCharts,
    "awattar": Awattar,
}


class Feeds:
    """Spot prices come in EUR/MWh and PV in W. `save` stores `dump()`; it is awaited around each request."""

    def __init__(
        self,
        config: Config,
        on_prices: Callable[[Series], None],
        on_pv_forecast: Callable[[Series], None],
        save: Callable[[], Awaitable[None]] | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._save, self._clock = save, clock
        self._feeds: list[Feed] = []
        if config.prices.source != "mqtt":
            self._feeds.append(_price_feed(config, on_prices))
        if config.forecast.source != "mqtt":
            self._feeds.append(_forecast_feed(config, on_pv_forecast))

    async def run(self) -> None:
        while True:
            await self.poll()
            await asyncio.sleep(POLL_EVERY_S)

    async def poll(self) -> None:
        """Fetches whatever is due."""
        await asyncio.gather(*(feed.poll(self._clock(), self._save) for feed in self._feeds))

    def report(self) -> dict[str, FeedReport]:
        return {feed.identity.name: feed.report(self._clock()) for feed in self._feeds}

    def dump(self) -> dict[str, Any]:
        return {feed.identity.name: feed.dump() for feed in self._feeds}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Hands what was cached to the callbacks."""
        for feed in self._feeds:
            if feed.identity.name in saved:
                feed.restore(saved[feed.identity.name])


def _price_feed(config: Config, deliver: Callable[[Series], None]) -> Feed:
    prices = config.prices
    identity = Identity("prices", prices.source, prices.url or "", prices.area or "", prices.token)
    if prices.source == "file" and prices.path is not None:
        file = PriceFile(prices.path, config.site.zone)
        return Feed(identity._replace(subject=str(prices.path)), file, FileSchedule(file), deliver)
    return Feed(identity, _MARKETS[prices.source](prices), MarketSchedule(), deliver)


def _forecast_feed(config: Config, deliver: Callable[[Series], None]) -> Feed:
    forecast = config.forecast
    source = OpenMeteo(config) if forecast.source == "open_meteo" else ForecastSolar(config)
    subject = f"{source.position} {source.planes}"
    identity = Identity("forecast", forecast.source, forecast.url or "", subject, forecast.api_key)
    return Feed(identity, source, ForecastSchedule(), deliver)
