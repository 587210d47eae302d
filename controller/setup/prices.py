"""Today's prices as a configuration makes them, for `check` and the set-up."""

import time
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.feeds.feed import FeedReport
from controller.feeds.feeds import Feeds
from controller.feeds.source import Quantities
from controller.localtime import local_hour_s
from controller.planning.tariff import SitePrices, SlotPrices, slot_prices
from controller.series import Floats, Series
from controller.units import QUARTER_S


class Fetched(NamedTuple):
    reports: dict[str, FeedReport]
    spot_eur_mwh: Series | None = None
    site: SitePrices = SitePrices()


async def fetch(config: Config) -> Fetched:
    """One request to each source of prices and forecasts."""
    known: dict[str, Series] = {}

    def note(name: str, series: Series) -> None:
        known[name] = known[name].updated(series) if name in known else series

    def note_site(quantities: Quantities) -> None:
        for name, series in quantities.items():
            note(name, series)

    feeds = Feeds(config, lambda series: note("spot", series), lambda _: None, on_site_prices=note_site)
    reports = await feeds.try_all()
    return Fetched(reports, known.pop("spot", None), SitePrices(**known))


def todays_prices(config: Config, fetched: Fetched) -> tuple[Floats, SlotPrices]:
    """The edges of the local day's quarter-hours, and what a kWh costs and earns between them."""
    start_s, end_s = (local_hour_s(time.time(), config.site.zone, days_later=days) for days in (0, 1))
    edges_s = np.arange(start_s, end_s + 1, QUARTER_S)
    return edges_s, slot_prices(config, fetched.spot_eur_mwh, edges_s, fetched.site)
