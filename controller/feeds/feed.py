"""One feed: its last good series, its rate limit and its last error."""

import logging
import math
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple
from urllib.parse import quote, quote_plus

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, SecretStr, ValidationError

from controller.feeds.markets import MARKET_ZONE
from controller.feeds.schedules import Schedule
from controller.feeds.source import FeedError, Quantities, Quantity, Reply, Source
from controller.localtime import iso, local_hour_s
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
HISTORY_DAYS = 7  # the planner estimates unknown prices from these
AHEAD_S = 7 * DAY_S
MAX_INTERVALS = 5000
LONGEST_WAIT_S = DAY_S
WARN_EVERY_S = 6 * HOUR_S


class FeedReport(NamedTuple):
    source: str
    age_s: float | None  # of the last good reply
    covers_until_s: float | None  # None if the present is not covered
    overdue: bool
    error: str | None  # of the last fetch


class Identity(NamedTuple):
    name: str  # prices, prices fallback 1, or forecast
    source: str
    server: str  # a rate limit is kept while this and the source stay the same
    subject: str  # and the series while this does too: the area, or the position and the planes
    secret: SecretStr | None


class _SavedSeries(Reply):
    edges_s: list[float]
    values: list[float | None]


class _Saved(_SavedSeries):
    """Its own edges and values are those of the spot price in EUR/MWh, or of the PV power."""

    version: int
    service: str
    subject: str
    not_before_s: float
    fetched_s: float | None
    error: str | None
    others: dict[Quantity, _SavedSeries] = Field(default_factory=dict)


class Feed:
    def __init__(
        self,
        identity: Identity,
        source: Source,
        schedule: Schedule,
        deliver: Callable[[Quantities], None],
        history_days: int = HISTORY_DAYS,
    ) -> None:
        self._history_days = history_days
        self._usual_quantity: Quantity = "pv_w" if identity.name == "forecast" else "price_eur_mwh"
        self.identity, self._source, self._schedule, self._deliver = identity, source, schedule, deliver
        self._label = f"{identity.name} from {identity.source}"
        self.series: Quantities = {}
        self._not_before_s = 0.0
        self._error: str | None = None
        self._warned_s = -math.inf
        self._has_had_its_turn = False
        self.fetched_s: float | None = None
        self.tried_s: float | None = None
        self.failures = 0

    async def poll(self, now_s: float, save: Callable[[], Awaitable[None]] | None) -> None:
        """Fetches if that is due and allowed."""
        # A Pi without a battery-backed clock can start on any date.
        self._not_before_s = min(self._not_before_s, now_s + LONGEST_WAIT_S)
        if now_s >= self._not_before_s and self._schedule.is_due(self, now_s):
            self.tried_s, self._not_before_s = now_s, now_s + self._source.least_interval_s
            # Saved before the request too, so that a service that keeps crashing cannot get the home banned.
            save = save if self._source.least_interval_s else None
            if save is not None:
                await save()
            await self._fetch(now_s)
            if save is not None:
                await save()
        self._has_had_its_turn = True
        self._warn_if_overdue(now_s)

    def covers_until_s(self, now_s: float) -> float:
        """The end of what is known of every quantity from now on without a gap."""
        return min((_covers_until_s(series, now_s) for series in self.series.values()), default=now_s)

    def knows(self, times_s: Floats) -> NDArray[np.bool_]:
        known = np.full(len(times_s), bool(self.series))
        for series in self.series.values():
            known &= ~np.isnan(series.at(times_s))
        return known

    def report(self, now_s: float) -> FeedReport:
        until_s = self.covers_until_s(now_s)
        has_been_asked = self._has_had_its_turn or self._error is not None
        return FeedReport(
            source=self.identity.source,
            age_s=None if self.fetched_s is None else max(now_s - self.fetched_s, 0.0),
            covers_until_s=until_s if until_s > now_s else None,
            overdue=has_been_asked and self._schedule.is_overdue(self, now_s),
            error=self._error,
        )

    def dump(self) -> dict[str, Any]:
        others = {quantity: _saved(series) for quantity, series in self.series.items()}
        usual = others.pop(self._usual_quantity, _SavedSeries(edges_s=[], values=[]))
        return _Saved(
            version=FORMAT_VERSION,
            service=self._service,
            subject=self.identity.subject,
            not_before_s=self._not_before_s,
            fetched_s=self.fetched_s,
            error=self._error,
            edges_s=usual.edges_s,
            values=usual.values,
            others=others,
        ).model_dump()

    def restore(self, plain: Mapping[str, Any]) -> None:
        try:
            saved = _Saved.model_validate(plain)
        except ValidationError:
            log.warning("the saved %s cannot be read, and will be fetched again", self.identity.name)
            return
        if (saved.version, saved.service) != (FORMAT_VERSION, self._service):
            return
        self._not_before_s, self._error = saved.not_before_s, saved.error
        if saved.subject != self.identity.subject:
            return
        for quantity, one in {self._usual_quantity: saved, **saved.others}.items():
            if len(one.edges_s) == len(one.values) + 1 > 1:
                self.series[quantity] = Series(np.array(one.edges_s), np.array(one.values, dtype=np.float64))
        if self.series:
            self.fetched_s = saved.fetched_s
            self._deliver(self.series)

    @property
    def _service(self) -> str:
        return self._cleaned(f"{self.identity.source} {self.identity.server}")

    async def _fetch(self, now_s: float) -> None:
        oldest_s = local_hour_s(now_s, MARKET_ZONE, days_later=-self._history_days)
        is_current = self.covers_until_s(now_s) > now_s
        try:
            fresh = await self._source.fetch(
                now_s, local_hour_s(now_s, MARKET_ZONE) if is_current else oldest_s
            )
            self._accept(fresh, oldest_s, now_s)
        except FeedError as error:
            self.failures += 1
            self._not_before_s = max(self._not_before_s, min(error.retry_at_s, now_s + LONGEST_WAIT_S))
            before, self._error = self._error, self._cleaned(str(error))
            if self._error != before or self.failures == 1:
                log.warning("%s: %s", self._label, self._error)
        else:
            self.fetched_s, self._error, self.failures = now_s, None, 0
            log.info("%s: known until %s", self._label, iso(min(one.end_s for one in fresh.values())))

    def _accept(self, fresh: Quantities, oldest_s: float, now_s: float) -> None:
        near = {quantity: series.between(oldest_s, now_s + AHEAD_S) for quantity, series in fresh.items()}
        near = {quantity: series for quantity, series in near.items() if len(series.values)}
        if any(len(series.values) > MAX_INTERVALS for series in near.values()):
            raise FeedError(f"more than {MAX_INTERVALS} intervals in the two weeks around now")
        if (
            near
        ):  # a quantity that the source has stopped giving is forgotten, or it would be overdue for ever
            self.series = {
                quantity: _merged(self.series.get(quantity), series, oldest_s)
                for quantity, series in near.items()
            }
        # A series of another time is passed on too, since the measurements may be a replay of that time.
        self._deliver(near or fresh)
        last = max(fresh.values(), key=lambda series: series.end_s)
        if last.end_s <= now_s or not near:
            raise FeedError(f"it covers only {iso(last.start_s)} to {iso(last.end_s)}")

    def _warn_if_overdue(self, now_s: float) -> None:
        if not self._schedule.is_overdue(self, now_s):
            self._warned_s = -math.inf
        elif abs(now_s - self._warned_s) >= WARN_EVERY_S:
            self._warned_s = now_s
            until_s = self.covers_until_s(now_s)
            known = (
                f"known until {iso(until_s)}" if until_s > now_s else "and nothing is known for the present"
            )
            log.warning("%s: overdue, %s", self._label, known)

    def _cleaned(self, text: str) -> str:
        """One short line without the secret, which servers like to quote back."""
        if secret := self.identity.secret and self.identity.secret.get_secret_value():
            for spelling in (secret, quote(secret, safe=""), quote_plus(secret), quote(secret)):
                text = text.replace(spelling, "***")
        return "".join(letter if letter.isprintable() else " " for letter in text[:300])


def _covers_until_s(series: Series, now_s: float) -> float:
    if not series.start_s <= now_s < series.end_s:
        return now_s
    coming = series.between(now_s, math.inf)
    return max(float(coming.edges_s[np.argmax(np.append(np.isnan(coming.values), True))]), now_s)


def _merged(known: Series | None, newer: Series, oldest_s: float) -> Series:
    merged = newer if known is None else known.updated(newer).between(oldest_s, math.inf)
    return merged if len(merged.values) <= MAX_INTERVALS else newer


def _saved(series: Series) -> _SavedSeries:
    values = [None if math.isnan(value) else value for value in series.values.tolist()]
    return _SavedSeries(edges_s=series.edges_s.tolist(), values=values)
