"""The feeds that a configuration asks for, as one part of the service."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from controller.config import Config
from controller.feeds.catalogue import forecast_feed, price_feed, require_exchange_rate
from controller.feeds.feed import Feed, FeedReport
from controller.feeds.source import Quantities, Quantity
from controller.localtime import iso
from controller.series import Series

POLL_EVERY_S = 2.0


class Feeds:
    """Fetches prices and forecasts, and hands them on.

    `on_prices` gets spot prices in EUR/MWh, and `on_pv_forecast` gets W. `on_site_prices` gets prices per
    kWh in the site's currency, by the names in `Quantity`. `save` stores `dump()`, around each request.
    """

    def __init__(
        self,
        config: Config,
        on_prices: Callable[[Series], None],
        on_pv_forecast: Callable[[Series], None],
        save: Callable[[], Awaitable[None]] | None = None,
        clock: Callable[[], float] = time.time,
        on_site_prices: Callable[[Quantities], None] = lambda _: None,
    ) -> None:
        self._on_prices, self._on_site_prices = on_prices, on_site_prices
        self._save, self._clock = save, clock
        self._prices: list[Feed] = []  # the first choice, then its fallbacks
        self._forecasts: list[Feed] = []
        if config.prices.source != "mqtt":
            require_exchange_rate(config)
            for rank, settings in enumerate((config.prices, *config.prices.fallback)):
                name = f"prices fallback {rank}" if rank else "prices"
                self._prices.append(price_feed(name, config, settings, partial(self._pass_on_prices, rank)))
        if config.forecast.source != "mqtt":
            self._forecasts.append(forecast_feed(config, lambda fresh: on_pv_forecast(fresh["pv_w"])))
        self._feeds = self._prices + self._forecasts

    async def run(self) -> None:
        while True:
            await self.poll()
            await asyncio.sleep(POLL_EVERY_S)

    async def poll(self) -> None:
        """Fetches whatever is due."""
        await asyncio.gather(self._poll_in_order(self._prices), self._poll_in_order(self._forecasts))

    async def try_all(self) -> dict[str, FeedReport]:
        """Asks every source once, so that a broken fallback is found before it is needed."""
        await asyncio.gather(*(feed.poll(self._clock(), None) for feed in self._feeds))
        return {feed.identity.name: feed.report(self._clock()) for feed in self._feeds}

    def report(self) -> dict[str, FeedReport]:
        """A fallback is left out while it is not needed."""
        return dict([*self._needed(self._prices), *self._needed(self._forecasts)])

    def sources_in_use(self) -> dict[str, str | None]:
        """For the status: who gives the present price and forecast. None if nobody has them."""
        chains = {"price_source": self._prices, "forecast_source": self._forecasts}
        in_use = {key: self._in_use(chain) for key, chain in chains.items() if chain}
        return {key: feed.identity.source if feed else None for key, feed in in_use.items()}

    def price_now(self) -> list[tuple[Quantity, float]]:
        feed, now_s = self._in_use(self._prices), np.array([self._clock()])
        return [(quantity, float(one.at(now_s)[0])) for quantity, one in feed.series.items()] if feed else []

    def warnings(self) -> list[str]:
        lines = []
        for name, report in self.report().items():
            if report.overdue:
                lines.append(
                    f"overdue {name} from {report.source}: {report.error or 'nothing newer is published'}"
                )
            elif name.startswith("prices fallback") and report.covers_until_s:
                lines.append(f"{report.source} stands in, with prices until {iso(report.covers_until_s)}")
        return lines

    def dump(self) -> dict[str, Any]:
        return {feed.identity.name: feed.dump() for feed in self._feeds}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Hands what was cached to the callbacks."""
        for feed in self._feeds:
            if feed.identity.name in saved:
                feed.restore(saved[feed.identity.name])

    async def _poll_in_order(self, chain: list[Feed]) -> None:
        for feed in chain:
            await feed.poll(self._clock(), self._save)
            if not feed.report(self._clock()).overdue:
                return

    def _needed(self, chain: list[Feed]) -> Iterator[tuple[str, FeedReport]]:
        for feed in chain:
            report = feed.report(self._clock())
            yield feed.identity.name, report
            if not report.overdue:
                return

    def _in_use(self, chain: list[Feed]) -> Feed | None:
        now_s = self._clock()
        return next((feed for feed in chain if feed.covers_until_s(now_s) > now_s), None)

    def _pass_on_prices(self, rank: int, fresh: Quantities) -> None:
        wanted = {quantity: _where_unknown(one, self._prices[:rank]) for quantity, one in fresh.items()}
        wanted = {quantity: one for quantity, one in wanted.items() if not np.isnan(one.values).all()}
        if "price_eur_mwh" in wanted:
            self._on_prices(wanted.pop("price_eur_mwh"))
        if wanted:
            self._on_site_prices(wanted)


def _where_unknown(series: Series, preferred: list[Feed]) -> Series:
    """A fallback fills gaps, and never replaces a price from a source that comes before it."""
    for feed in preferred:
        edges_s = np.unique(np.concatenate([series.edges_s, *(one.edges_s for one in feed.series.values())]))
        edges_s = edges_s[(series.start_s <= edges_s) & (edges_s <= series.end_s)]
        series = Series(edges_s, np.where(feed.knows(edges_s[:-1]), np.nan, series.at(edges_s[:-1])))
    return series
