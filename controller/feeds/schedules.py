"""When a feed is due, and when it is overdue."""

import random
from typing import Protocol

from controller.feeds.markets import MARKET_ZONE
from controller.feeds.price_file import PriceFile
from controller.localtime import local_hour_s
from controller.units import HOUR_S

PUBLICATION_HOUR = 13
OVERDUE_HOUR = 15
FIRST_RETRY_S = 120.0
SLOWEST_RETRY_S = 1200.0
FORECAST_OVERDUE_S = 6 * HOUR_S
LIVE_EVERY_S = 300.0
LIVE_OVERDUE_S = 1800.0


class Progress(Protocol):
    fetched_s: float | None  # when a fetch last succeeded
    tried_s: float | None  # since this process started
    failures: int  # in a row

    def covers_until_s(self, now_s: float) -> float:
        """The end of what is known from now on without a gap."""


class Schedule(Protocol):
    def is_due(self, feed: Progress, now_s: float) -> bool: ...

    def is_overdue(self, feed: Progress, now_s: float) -> bool: ...


def _may_retry(feed: Progress, now_s: float) -> bool:
    if feed.tried_s is None:
        return True
    wait_s = FIRST_RETRY_S * 2 ** min(feed.failures - 1, 10) if feed.failures else SLOWEST_RETRY_S
    return not 0 <= now_s - feed.tried_s < min(wait_s, SLOWEST_RETRY_S)


def _needed_until_s(now_s: float, hour: float) -> float:
    """The end of today or, from this hour on, of tomorrow."""
    return local_hour_s(
        now_s, MARKET_ZONE, days_later=2 if now_s >= local_hour_s(now_s, MARKET_ZONE, hour) else 1
    )


class MarketSchedule:
    """Asks only while prices that should be out are missing. The hours are Central European."""

    def __init__(
        self, publication_hour: float = PUBLICATION_HOUR, overdue_hour: float = OVERDUE_HOUR
    ) -> None:
        self._hour = publication_hour + random.uniform(0, 0.25)  # so that not every home asks at once
        self._overdue_hour = overdue_hour

    def is_due(self, feed: Progress, now_s: float) -> bool:
        return feed.covers_until_s(now_s) < _needed_until_s(now_s, self._hour) and _may_retry(feed, now_s)

    def is_overdue(self, feed: Progress, now_s: float) -> bool:
        return feed.covers_until_s(now_s) < _needed_until_s(now_s, self._overdue_hour)


class FileSchedule:
    """Reads the file when it changes, and hourly because only the days around now are kept."""

    def __init__(self, file: PriceFile) -> None:
        self._file = file
        self._signature: tuple[int, ...] | None = None

    def is_due(self, feed: Progress, now_s: float) -> bool:
        before, self._signature = self._signature, self._file.signature()
        return self._signature != before or feed.tried_s is None or abs(now_s - feed.tried_s) >= HOUR_S

    def is_overdue(self, feed: Progress, now_s: float) -> bool:
        # The file may be for any market, so only running out is late.
        return feed.covers_until_s(now_s) <= now_s


class LiveSchedule:
    """For prices that change all day: asks at these seconds into every five minutes."""

    def __init__(self, *offsets_s: float) -> None:
        self._offsets_s = offsets_s

    def is_due(self, feed: Progress, now_s: float) -> bool:
        if feed.failures or feed.tried_s is None:
            return _may_retry(feed, now_s)
        latest_s = max(now_s - (now_s - offset_s) % LIVE_EVERY_S for offset_s in self._offsets_s)
        return not latest_s <= feed.tried_s <= now_s

    def is_overdue(self, feed: Progress, now_s: float) -> bool:
        is_old = feed.fetched_s is None or now_s - feed.fetched_s > LIVE_OVERDUE_S
        return is_old or feed.covers_until_s(now_s) <= now_s


class ForecastSchedule:
    def __init__(self, every_s: float = HOUR_S) -> None:
        self._every_s = max(every_s, HOUR_S)

    def is_due(self, feed: Progress, now_s: float) -> bool:
        is_fresh = feed.fetched_s is not None and 0 <= now_s - feed.fetched_s < self._every_s
        return not is_fresh and _may_retry(feed, now_s)

    def is_overdue(self, feed: Progress, now_s: float) -> bool:
        return feed.fetched_s is None or now_s - feed.fetched_s > max(FORECAST_OVERDUE_S, 2.5 * self._every_s)
