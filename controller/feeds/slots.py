"""Checks what a source sent, and makes it a Series."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.feeds.source import FeedError
from controller.series import Series
from controller.units import DAY_S, HOUR_S, QUARTER_S, YEAR_S

MAX_PRICE_EUR_MWH = 1e5


def price_series(starts_s: ArrayLike, ends_s: ArrayLike, prices_eur_mwh: Sequence[float | None]) -> Series:
    series = known_series(starts_s, ends_s, np.array(prices_eur_mwh, dtype=np.float64), "prices")
    if np.nanmax(np.abs(series.values)) > MAX_PRICE_EUR_MWH:
        raise FeedError(f"a price is beyond {MAX_PRICE_EUR_MWH:,.0f} EUR/MWh")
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


def market_series(starts_s: Sequence[float], prices_eur_mwh: Sequence[float | None]) -> Series:
    """From starts alone. A slot is as long as the shorter step beside it, so a missing one stays a gap."""
    distinct_s, positions = np.unique(np.array(starts_s, dtype=np.float64), return_inverse=True)
    steps_s = np.concatenate(([np.inf], np.diff(distinct_s), [np.inf]))
    lengths_s = np.minimum(steps_s[:-1], steps_s[1:])
    lengths_s[lengths_s > HOUR_S] = QUARTER_S
    return price_series(starts_s, (distinct_s + lengths_s)[positions], prices_eur_mwh)
