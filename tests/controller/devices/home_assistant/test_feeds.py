from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from controller.devices.home_assistant.states import EntityState
from controller.errors import UserError
from controller.feeds.home_assistant import (
    HomeAssistantForecast,
    HomeAssistantPrices,
    dashboard_forecast,
    forecast_of,
    prices_of,
)
from controller.feeds.source import FeedError
from tests.support.sites import site_config

ZONE = ZoneInfo("Europe/Berlin")


def at(clock):
    return f"2026-01-10T{clock}:00+01:00"


def values(series, *clocks):
    return series.at(np.array([datetime.fromisoformat(at(clock)).timestamp() for clock in clocks])).tolist()


def entity(unit=None, **attributes):
    return EntityState("sensor.x", "1", {"unit_of_measurement": unit, **attributes})


def rows(start, value, prices=(0.1, -0.02), end=None, time=at):
    ends = [{end: time(clock)} if end else {} for clock in ("12:15", "12:30")]
    return [
        {start: time(clock), value: price, **more}
        for clock, price, more in zip(("12:00", "12:15"), prices, ends, strict=True)
    ]


@pytest.mark.parametrize(
    "state",
    [
        entity("EUR/kWh", today=[0.1], raw_today=rows("start", "value", end="end"), raw_tomorrow=[]),
        entity("EUR/kWh", raw_today=rows("start", "value", (10, -2), "end"), price_in_cents=True),
        entity(
            "EUR/MWh", raw_today=rows("hour", "price", (100, -20)), forecast=rows("hour", "price", (5, 5))
        ),
        entity("€/kWh", prices=rows("time", "price", time=lambda clock: f"2026-01-10 {clock}:00")),
        entity("ct/kWh", data=rows("start_time", "price_per_kwh", ("10", "-2"), "end_time")),
        entity(
            "EUR/kWh", raw_today=rows("start", "value"), raw_tomorrow=rows("start", "value", (None, None))
        ),
    ],
)
def test_the_shapes_of_price_entities(state):
    series = prices_of([state], ZONE, "EUR", is_final=False)["price_eur_mwh"]
    assert values(series, "11:59", "12:00", "12:29", "12:30") == pytest.approx(
        [np.nan, 100, -20, np.nan], nan_ok=True
    )


@pytest.mark.parametrize("is_final", [True, False])
def test_octopus_s_rates_hold_vat_whatever_the_owner_says_and_tomorrow_s_may_be_empty(is_final):
    today, tomorrow = entity(rates=rows("start", "value_inc_vat", end="end")), entity(rates=[])
    assert values(prices_of([today, tomorrow], ZONE, "GBP", is_final)["import_per_kwh"], "12:00") == [0.1]


def test_amber_s_intervals_hold_fees_and_start_a_second_late():
    late = [
        row | {"start_time": row["start_time"].replace(":00+", ":01+")}
        for row in rows("start_time", "per_kwh", end="end_time")
    ]
    series = prices_of([entity("$/kWh", forecasts=late)], ZONE, "AUD", is_final=False)["import_per_kwh"]
    assert (series.values.tolist(), np.diff(series.edges_s).tolist()) == ([0.1, -0.02], [900, 900])


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M"])
def test_a_day_when_the_clocks_change_has_each_price_once(day, hours, spelling):
    first_s = datetime.fromisoformat(day).replace(tzinfo=ZONE).timestamp()
    starts = [datetime.fromtimestamp(first_s + 900 * slot, ZONE) for slot in range(4 * hours)]
    listed = [{"time": start.strftime(spelling), "price": slot} for slot, start in enumerate(starts)]
    series = prices_of([entity("EUR/MWh", prices=listed)], ZONE, "EUR", is_final=False)["price_eur_mwh"]
    assert (series.values.tolist(), set(np.diff(series.edges_s))) == (list(range(4 * hours)), {900})


def test_a_nord_pool_sensor_whose_name_shows_vat_does_not_get_it_again():
    def source(vat_in_name, changes):
        prices = {"source": "home_assistant", "entities": [f"sensor.nordpool_kwh_fi_eur_3_10_{vat_in_name}"]}
        home = {"url": "http://127.0.0.1:9", "token": "t"}
        config = site_config({"prices": prices, "device.home_assistant": home, **changes})
        return HomeAssistantPrices(config, config.prices)

    with pytest.raises(UserError, match="holds VAT already"):
        source("0255", {"tariff.vat_pct": 25.5})
    assert source("0", {"tariff.vat_pct": 25.5})
    assert source("0255", {"tariff.vat_pct": 25.5, "prices.includes_fees": True})


@pytest.mark.parametrize("status", [429, 503])
async def test_a_home_assistant_that_limits_requests_is_a_failed_fetch(status):
    async def answer(request):
        return web.Response(status=status)

    async with RawTestServer(answer, host="127.0.0.1") as server:
        home = {"url": str(server.make_url("")), "token": "t"}
        config = site_config({"forecast.source": "home_assistant", "device.home_assistant": home})
        with pytest.raises(FeedError, match=f"status {status}"):
            await HomeAssistantForecast(config).fetch(0, 0)


@pytest.mark.parametrize(
    ("state", "line"),
    [
        (entity("EUR/kWh", today=[0.1, 0.2]), "has no list of times and prices"),
        (entity("EUR/kWh", raw_today=[], raw_tomorrow=[]), "has no list of times and prices"),
        (entity(prices=rows("start", "price")), "has no unit"),
        (entity("SEK/kWh", prices=rows("start", "price")), "site.currency is EUR"),
    ],
)
def test_prices_that_cannot_be_used(state, line):
    with pytest.raises(FeedError, match=line):
        prices_of([state], ZONE, "EUR", is_final=False)


def test_forecasts_of_two_roofs_are_added_but_not_two_views_of_one():
    halves = [
        {"period_start": at(clock), "pv_estimate": kw} for clock, kw in [("12:00", 1.0), ("12:30", 2.0)]
    ]
    east = entity(
        "kWh", detailedHourly=[{"period_start": at("12:00"), "pv_estimate": 1.5}], detailedForecast=halves
    )
    west = entity("kWh", watts={at("12:00"): 100, at("12:15"): 200})
    assert values(forecast_of([east, west], ZONE), "12:00", "12:15", "12:45") == [1100, 1200, 2000]


def test_the_dashboards_periods_end_or_start_at_their_time():
    forecasts = {"a": {"wh_hours": {at("08:30"): 0, at("09:00"): 100, at("10:00"): 600, at("15:00"): 0}}}
    assert values(dashboard_forecast(forecasts, {"a": "forecast_solar"}, ZONE), "08:45", "09:30") == [
        200,
        600,
    ]
    assert values(dashboard_forecast(forecasts, {"a": "solcast_solar"}, ZONE), "09:15", "10:30", "12:00") == [
        200,
        600,
        0,
    ]
    with pytest.raises(FeedError, match="has no solar forecast"):
        dashboard_forecast({}, {}, ZONE)
