from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.devices.home_assistant.states import EntityState
from controller.feeds.home_assistant import dashboard_forecast, forecast_of, prices_of
from controller.feeds.source import FeedError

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


def test_final_prices_in_two_entities_of_which_one_is_still_empty():
    today, tomorrow = entity(rates=rows("start", "value_inc_vat", end="end")), entity(rates=[])
    assert values(prices_of([today, tomorrow], ZONE, "GBP", True)["import_per_kwh"], "12:00") == [0.1]


@pytest.mark.parametrize(
    ("state", "line"),
    [
        (entity("EUR/kWh", today=[0.1, 0.2]), "has no list of times and prices"),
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
