"""The prices of the days ahead, with estimates for those that are not published yet."""

from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from controller.config import Config
from controller.planning.clock import wall_clock
from controller.planning.tariff import SlotPrices, slot_prices
from controller.series import Floats, Series
from controller.units import DAY_S, QUARTER_S

DAYS_USED = 14
HALF_LIFE_DAYS = 4.0
OTHER_KIND_OF_DAY = 0.3  # the weight of a working day for a weekend, and the reverse


@dataclass(frozen=True)
class PriceTable:
    """By quarter-hour, for all the plans of one UTC day. Worked out when first asked for."""

    config: Config
    spot_eur_mwh: Series | None
    start_s: float

    @property
    def _edges_s(self) -> Floats:
        return self.start_s + QUARTER_S * np.arange(3 * 96 + 1.0)

    @cached_property
    def known(self) -> SlotPrices:
        return slot_prices(self.config, self.spot_eur_mwh, self._edges_s)

    @cached_property
    def estimated(self) -> SlotPrices:
        """The known prices with their gaps filled; still NaN if there is nothing to go by."""
        if (spot := self.spot_eur_mwh) is None:
            return self.known
        estimates = _estimates(spot, self._edges_s, self.config.site.zone)
        filled = slot_prices(self.config, estimates, self._edges_s)
        is_known = ~np.isnan(self.known.import_per_kwh) & ~np.isnan(spot.means(self._edges_s))
        return SlotPrices(*np.where(is_known, self.known, filled))


def _estimates(spot_eur_mwh: Series, edges_s: Floats, zone: ZoneInfo) -> Series:
    """The prices of these quarter-hours. A gap takes a mean of the same local time on recent days."""
    prices = spot_eur_mwh.means(edges_s)
    missing = np.isnan(prices)
    past_edges_s = np.arange(edges_s[0] - DAYS_USED * DAY_S, edges_s[-1] + 1, QUARTER_S)
    past = spot_eur_mwh.means(past_edges_s)
    known = ~np.isnan(past)
    if not (missing.any() and known.any()):
        return Series(edges_s, prices)
    clock = wall_clock(past_edges_s[:-1], zone)
    quarter, is_weekend = (clock.hour * 4).astype(int), clock.weekday >= 5
    recency = known * 0.5 ** ((past_edges_s[-1] - past_edges_s[1:]) / (HALF_LIFE_DAYS * DAY_S))
    past = np.where(known, past, 0.0)
    ahead = slice(-len(prices), None)
    for weekend in (False, True):
        weights = recency * np.where(is_weekend == weekend, 1.0, OTHER_KIND_OF_DAY)
        sums, counts = np.bincount(quarter, weights * past, 96), np.bincount(quarter, weights, 96)
        profile = np.divide(sums, counts, out=np.full(96, sums.sum() / counts.sum()), where=counts > 0)
        prices = np.where(missing & (is_weekend[ahead] == weekend), profile[quarter[ahead]], prices)
    return Series(edges_s, prices)
