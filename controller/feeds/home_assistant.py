"""Prices and PV forecasts that Home Assistant's integrations have fetched already."""

import math
import re
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.config import Config
from controller.config.feeds import PriceSource
from controller.devices.home_assistant.connection import Connection, connect
from controller.devices.home_assistant.states import EntityState, States, no_such
from controller.devices.home_assistant.timetables import FORECAST_KEYS, PRICE_KEYS, Row, timetable
from controller.devices.transport import DeviceError
from controller.errors import UserError
from controller.feeds.slots import as_quantities, known_series
from controller.feeds.source import FeedError, Quantities
from controller.series import Floats, Series
from controller.units import HOUR_S

PERIODS_END_AT_THEIR_TIME = ("forecast_solar",)  # in the Energy dashboard; the others' start there
FINAL_PRICE_KEYS = ("value_inc_vat", "total", "per_kwh")  # Octopus's, Tibber's and Amber's hold fees and VAT
NAMED_WITH_VAT = re.compile(r"sensor\.nordpool_[km]wh_\w+_0\d*[1-9]\d*")  # as in _025, for 25 %


class HomeAssistantSource:
    least_interval_s = 60.0

    def __init__(self, config: Config, section: str, entities: Sequence[str]) -> None:
        if config.device.home_assistant is None:
            raise UserError(
                f'{section}.source = "home_assistant" needs [device.home_assistant] with url and token'
            )
        self._settings, self._entities, self._zone = config.device.home_assistant, entities, config.site.zone

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[Connection]:
        try:
            async with connect(self._settings) as connection:
                yield connection
        except DeviceError as error:
            raise FeedError(str(error)) from None

    async def _states(self) -> list[EntityState]:
        states = States()
        async with self._connected() as connection:
            states.update(await connection.first_event("subscribe_entities", entity_ids=list(self._entities)))
            if missing := [entity for entity in self._entities if entity not in states]:
                existing = [state["entity_id"] for state in await connection.ask("get_states")]
                raise FeedError(no_such(missing[0], existing))
        return [states[entity] for entity in self._entities]


class HomeAssistantPrices(HomeAssistantSource):
    def __init__(self, config: Config, prices: PriceSource) -> None:
        super().__init__(config, "prices", prices.entities)
        self._currency, self._is_final = config.site.currency, prices.includes_fees
        for entity in filter(NAMED_WITH_VAT.fullmatch, prices.entities):
            if config.tariff.vat_pct and not prices.includes_fees:
                raise UserError(
                    f"{entity} holds VAT already, and tariff.vat_pct would add it again; "
                    "use a Nord Pool sensor without VAT, or set prices.includes_fees = true"
                )

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        return prices_of(await self._states(), self._zone, self._currency, self._is_final)


class HomeAssistantForecast(HomeAssistantSource):
    def __init__(self, config: Config) -> None:
        super().__init__(config, "forecast", config.forecast.entities)

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        if self._entities:
            return {"pv_w": forecast_of(await self._states(), self._zone)}
        async with self._connected() as connection:
            forecasts = await connection.ask("energy/solar_forecast")
            domains = {
                entry["entry_id"]: entry["domain"] for entry in await connection.ask("config_entries/get")
            }
        return {"pv_w": dashboard_forecast(forecasts, domains, self._zone)}


def prices_of(states: Sequence[EntityState], zone: ZoneInfo, currency: str, is_final: bool) -> Quantities:
    """Today's and tomorrow's may be two entities, of which the second is empty until the afternoon."""
    found: Quantities = {}
    for state in states:
        tables = timetable(state.attributes, PRICE_KEYS)
        # Where a published price and a guess overlap, the later table wins.
        for name in sorted(tables, key=lambda name: "forecast" not in name.lower()):
            if not np.isnan([row.value for row in tables[name]]).all():
                series, first = _series(tables[name], zone, "prices"), tables[name][0]
                final = is_final or first.key in FINAL_PRICE_KEYS
                for quantity, part in as_quantities(series, _unit(state, first), currency, final).items():
                    found[quantity] = found[quantity].updated(part) if quantity in found else part
    if not found:
        raise FeedError(f"{states[0].entity} has no list of times and prices among its attributes")
    return found


def forecast_of(states: Sequence[EntityState], zone: ZoneInfo) -> Series:
    """In W. The entities are added, so they may be days, roofs or both."""
    parts = []
    for state in states:
        if not (tables := timetable(state.attributes, FORECAST_KEYS)):
            raise FeedError(f"{state.entity} has no list of times and powers among its attributes")
        rows = max(tables.values(), key=len)  # the finest, and of equals the first, which is the total
        series = _series(rows, zone, "forecast")
        parts.append(Series(series.edges_s, series.values * (1000 if rows[0].key == "pv_estimate" else 1)))
    return _total(parts)


def dashboard_forecast(forecasts: Mapping[str, Any], domains: Mapping[str, str], zone: ZoneInfo) -> Series:
    """In W, from the Wh in each period of each forecast that the Energy dashboard shows."""
    parts = []
    for entry, forecast in forecasts.items():
        if len(rows := timetable(forecast, ("wh_hours",)).get("wh_hours", [])) < 2:
            continue
        rows.sort(key=lambda row: _time_s(row.start, zone))
        times_s, energies_wh = (
            np.array([_time_s(row.start, zone) for row in rows]),
            np.array([row.value for row in rows]),
        )
        if domains.get(entry) in PERIODS_END_AT_THEIR_TIME:
            starts_s, ends_s, energies_wh = times_s[:-1], times_s[1:], energies_wh[1:]
        else:
            starts_s, ends_s = times_s, times_s + _lengths_s(times_s)
        # Nights are left out, and are no gaps.
        series = known_series(
            starts_s, ends_s, energies_wh * HOUR_S / np.maximum(ends_s - starts_s, 1), "forecast"
        )
        parts.append(Series(series.edges_s, np.nan_to_num(series.values)))
    if not parts:
        raise FeedError(
            "Home Assistant's Energy dashboard has no solar forecast; add one, or set forecast.entities"
        )
    return _total(parts)


def _unit(state: EntityState, row: Row) -> str:
    if row.key == "value_inc_vat":  # Octopus Energy's event entities have no unit
        return "GBP/kWh"
    if not state.unit:
        raise FeedError(f"{state.entity} has no unit; it needs one such as EUR/kWh")
    # Nord Pool's may name the currency while it counts hundredths.
    return (
        f"c/{state.unit.rpartition('/')[2]}" if state.attributes.get("price_in_cents") is True else state.unit
    )


def _time_s(time: datetime, zone: ZoneInfo, after_s: float = -math.inf) -> float:
    """An hour that the clock shows twice is the second time round if the first is already past."""
    first_s, second_s = (time.replace(tzinfo=time.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1))
    return max(first_s, second_s) if first_s <= after_s else first_s


def _series(rows: Sequence[Row], zone: ZoneInfo, what: str) -> Series:
    starts_s, start_s = np.empty(len(rows)), -math.inf
    for place, row in enumerate(rows):
        start_s = starts_s[place] = _time_s(row.start, zone, start_s) // 60 * 60  # Amber's are a second late
    ends_s = starts_s + _lengths_s(starts_s)
    for place, row in enumerate(rows):
        if row.end and (end_s := _time_s(row.end, zone, starts_s[place])) > starts_s[place]:
            ends_s[place] = end_s
    return known_series(starts_s, ends_s, [row.value for row in rows], what)


def _lengths_s(starts_s: Floats) -> Floats:
    """The shorter step beside each start, and an hour at most, so that a missing period stays a gap."""
    distinct_s, places = np.unique(starts_s, return_inverse=True)
    steps_s = np.concatenate(([HOUR_S], np.minimum(np.diff(distinct_s), HOUR_S), [HOUR_S]))
    lengths_s: Floats = np.minimum(steps_s[:-1], steps_s[1:])[places]
    return lengths_s


def _total(parts: Sequence[Series]) -> Series:
    edges_s = np.unique(np.concatenate([part.edges_s for part in parts]))
    values = np.array([part.at(edges_s[:-1]) for part in parts])
    return Series(edges_s, np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0)))
