"""The prices of the days ahead, with estimates for those that are not published yet."""

from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.config import Config
from controller.planning.clock import wall_clock
from controller.planning.tariff import SitePrices, SlotPrices, peak_rates, slot_prices
from controller.series import Floats, Series
from controller.units import DAY_S, QUARTER_S

DAYS_USED = 14
HALF_LIFE_DAYS = 4.0
OTHER_KIND_OF_DAY = 0.3  # the weight of a working day for a weekend, and the reverse
LEVEL_MEMORY_H, LEVEL_LASTS_H = 4.0, 24.0
TABLE_QUARTERS = 3 * 96
SHORTEST_SLOT_S = 60.0


@dataclass(frozen=True)
class PriceTable:
    """By slot, for all the plans of one UTC day. Worked out when first asked for."""

    config: Config
    spot_eur_mwh: Series | None
    site: SitePrices
    start_s: float

    @cached_property
    def edges_s(self) -> Floats:
        """A slot ends at each quarter-hour, and wherever a price changes within one."""
        edges_s = self.start_s + QUARTER_S * np.arange(TABLE_QUARTERS + 1.0)
        markets = [] if self.config.tariff.hourly_spot else [self.spot_eur_mwh, self.site.market_per_kwh]
        for series in filter(None, [*markets, self.site.import_per_kwh, self.site.export_per_kwh]):
            part = series.between(self.start_s, float(edges_s[-1]))
            changes_s = part.edges_s[1:-1][np.abs(np.diff(part.values)) > 0]
            edges_s = np.union1d(edges_s, (changes_s / SHORTEST_SLOT_S).round() * SHORTEST_SLOT_S)
        return edges_s

    @cached_property
    def known(self) -> SlotPrices:
        return slot_prices(self.config, self.spot_eur_mwh, self.edges_s, self.site)

    @cached_property
    def estimated(self) -> SlotPrices:
        """The known prices with their gaps filled; still NaN if there is nothing to go by."""
        edges_s, zone = self.edges_s, self.config.site.zone
        given = (self.spot_eur_mwh, *self.site)
        if not any(given):
            return self.known
        spot, *site = (series and _with_estimates(series, edges_s, zone) for series in given)
        bought, sold = slot_prices(self.config, spot, edges_s, SitePrices(*site))
        # A published price, even a fallback market's, comes before an estimate.
        has_market = self._is_given(self.spot_eur_mwh) | self._is_given(self.site.market_per_kwh)
        is_bought = ~np.isnan(self.known.import_per_kwh)
        is_sold = is_bought & (has_market | self._is_given(self.site.export_per_kwh))
        return SlotPrices(*np.where([is_bought, is_sold], self.known, [bought, sold]))

    @cached_property
    def is_firm(self) -> NDArray[np.bool_]:
        """A row for import and one for export: False where the price is an estimate."""
        return np.asarray(np.equal(self.known, self.estimated) | np.isnan(self.estimated))

    @cached_property
    def peak_rates(self) -> Floats:
        return peak_rates(self.config, self.edges_s)

    def _is_given(self, series: Series | None) -> NDArray[np.bool_]:
        if series is None:
            return np.zeros(len(self.edges_s) - 1, dtype=bool)
        return np.asarray(~np.isnan(series.means(self.edges_s)))


def _with_estimates(series: Series, edges_s: Floats, zone: ZoneInfo) -> Series:
    """The prices of these slots. A gap takes a mean of the same local time on recent days, shifted."""
    prices = series.means(edges_s)
    missing = np.isnan(prices)
    past_edges_s = np.arange(edges_s[0] - DAYS_USED * DAY_S, edges_s[-1] + 1, QUARTER_S)
    past = series.means(past_edges_s)
    known = ~np.isnan(past)
    if not (missing.any() and known.any()):
        return Series(edges_s, prices)
    clock = wall_clock(past_edges_s[:-1], zone)
    quarter, is_weekend = (clock.hour * 4).astype(int), clock.weekday >= 5
    recency = known * 0.5 ** ((past_edges_s[-1] - past_edges_s[1:]) / (HALF_LIFE_DAYS * DAY_S))
    past, habitual = np.where(known, past, 0.0), np.where(known, _without_spikes(past), 0.0)
    usual = np.empty(len(past))
    ahead = ((edges_s[:-1] - past_edges_s[0]) // QUARTER_S).astype(int)
    for weekend in (False, True):
        weights = recency * np.where(is_weekend == weekend, 1.0, OTHER_KIND_OF_DAY)
        sums, counts = np.bincount(quarter, weights * habitual, 96), np.bincount(quarter, weights, 96)
        profile = np.divide(sums, counts, out=np.full(96, sums.sum() / counts.sum()), where=counts > 0)
        usual = np.where(is_weekend == weekend, profile[quarter], usual)
    # Wind and demand change slowly, so what set the last known hours apart fades only by and by.
    # A median, since a spike says nothing about the hours after it.
    last = int(np.flatnonzero(known)[-1])
    memory = known[: last + 1] * np.exp(np.arange(-last, 1) / (4 * LEVEL_MEMORY_H))
    unusual = np.quantile((past - usual)[: last + 1], 0.5, weights=memory, method="inverted_cdf")
    estimates = usual[ahead] + unusual * np.exp(-np.abs(ahead - last) / (4 * LEVEL_LASTS_H))
    return Series(edges_s, np.where(missing, estimates, prices))


def _without_spikes(prices: Floats) -> Floats:
    """Whole days of quarter-hours, each time's dearest day cut to the next: one day does not make a habit."""
    days = prices.reshape(-1, 96)
    second_dearest = np.sort(np.where(np.isnan(days), -np.inf, days), axis=0)[-2]
    return np.minimum(days, np.where(second_dearest > -np.inf, second_dearest, np.inf)).ravel()
