"""Checks what a source sent, and makes it a Series."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.feeds.source import FeedError, Quantities
from controller.series import Series
from controller.units import DAY_S, HOUR_S, QUARTER_S, YEAR_S

MAX_PRICE = 1e5  # in EUR/MWh, or per kWh in any currency

_SYMBOLS = {"€": "EUR", "£": "GBP", "ZŁ": "PLN", "KČ": "CZK"}
_SHARED_SYMBOLS = ("$", "KR", "KR.")  # of several currencies, so taken to be the site's
_HUNDREDTHS = ("C", "¢", "CT", "CENT", "CENTS", "P", "ØRE", "ÖRE", "ORE", "RP", "GR", "SNT")


def as_quantities(series: Series, unit: str, site_currency: str, final: bool) -> Quantities:
    """Prices in a unit such as EUR/MWh, SEK/kWh or p/kWh. `final` ones hold fees and VAT already."""
    found = re.fullmatch(r"(.+)/([KM])WH", unit.replace(" ", "").upper())
    if not found:
        raise FeedError(f"the prices are in {unit!r}, which is not a currency per kWh or per MWh")
    currency = _SYMBOLS.get(found[1], found[1])
    per_mwh: float = 1000 if found[2] == "K" else 1
    if currency in _HUNDREDTHS:
        currency, per_mwh = site_currency, per_mwh / 100
    elif currency in _SHARED_SYMBOLS:
        currency = site_currency
    if currency == "EUR" and not final:
        return {"price_eur_mwh": _bounded(Series(series.edges_s, series.values * per_mwh))}
    if currency != site_currency:
        raise FeedError(f"the prices are in {currency}, but site.currency is {site_currency}")
    per_kwh = Series(series.edges_s, series.values / (1000 / per_mwh))
    return {"import_per_kwh" if final else "market_per_kwh": _bounded(per_kwh)}


def price_series(starts_s: ArrayLike, ends_s: ArrayLike, prices: Sequence[float | None]) -> Series:
    return _bounded(known_series(starts_s, ends_s, np.array(prices, dtype=np.float64), "prices"))


def _bounded(series: Series) -> Series:
    if np.nanmax(np.abs(series.values)) > MAX_PRICE:
        raise FeedError(f"a price is beyond {MAX_PRICE:,.0f}")
    return series


def known_series(starts_s: ArrayLike, ends_s: ArrayLike, values: ArrayLike, what: str) -> Series:
    """Leaves out NaN. Where intervals overlap, the later in the list wins."""
    starts_s, ends_s, values = (np.asarray(array, dtype=np.float64) for array in (starts_s, ends_s, values))
    if not len(starts_s) == len(ends_s) == len(values):
        raise FeedError(f"the reply has {len(starts_s)} times for {len(values)} values")
    is_known = ~np.isnan(values)
    if not is_known.any():
        raise FeedError(f"found no {what}")
    if not np.all((starts_s > 0) & (starts_s < ends_s) & (ends_s < 200 * YEAR_S)):
        raise FeedError("a time is impossible, or an interval does not end after its start")
    if np.any(ends_s - starts_s > 366 * DAY_S):
        raise FeedError("an interval is longer than a year")
    return Series.from_intervals(starts_s[is_known], ends_s[is_known], values[is_known])


def market_series(starts_s: Sequence[float], prices: Sequence[float | None]) -> Series:
    """From starts alone. A slot is as long as the shorter step beside it, so a missing one stays a gap."""
    distinct_s, positions = np.unique(np.array(starts_s, dtype=np.float64), return_inverse=True)
    steps_s = np.concatenate(([np.inf], np.diff(distinct_s), [np.inf]))
    lengths_s = np.minimum(steps_s[:-1], steps_s[1:])
    lengths_s[lengths_s > HOUR_S] = QUARTER_S
    return price_series(starts_s, (distinct_s + lengths_s)[positions], prices)
