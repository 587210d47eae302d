"""Caching, schedules, rate limits and secrets, on a clock that the tests move."""

import asyncio
import json
import logging
from datetime import datetime

import pytest

from controller.feeds import http
from controller.localtime import iso

CHARTS = {"prices.source": "energy_charts", "prices.area": "DK1"}
SOLAR = {"forecast.source": "forecast_solar", "pv.peak_kw": 5}
HOUR_S = 3600


def days(count):
    """Hourly prices from the start of 2026-01-10, in the shape of both Energy-Charts and aWATTar."""
    first_s = datetime.fromisoformat("2026-01-10T00:00+01:00").timestamp()
    starts_s = [first_s + HOUR_S * hour for hour in range(24 * count)]
    slots = [
        {"start_timestamp": s * 1e3, "end_timestamp": s * 1e3 + 3.6e6, "marketprice": 50} for s in starts_s
    ]
    return json.dumps({"unix_seconds": starts_s, "price": [50] * len(starts_s), "data": slots})


async def test_prices_are_asked_for_only_while_some_are_missing_and_warn_when_overdue(home, caplog):
    await home.fetch(CHARTS, "2026-01-10T08:00+01:00", days(1))
    await home.wait(4.9 * HOUR_S)
    assert len(home.requests) == 1
    await home.wait(2 * HOUR_S)
    assert 5 <= len(home.requests) - 1 <= 6
    assert not home.report.overdue
    assert "overdue" not in caplog.text

    await home.wait(HOUR_S)
    assert home.report.overdue
    assert caplog.text.count("overdue, known until 2026-01-10T23:00:00Z") == 1

    home.serve(days(2))
    await home.wait(1200)
    asked = len(home.requests)
    await home.wait(20 * HOUR_S, every_s=600)
    assert (len(home.requests), home.report.overdue) == (asked, False)
    assert iso(home.prices[-1].end_s) == "2026-01-11T23:00:00Z"


@pytest.mark.parametrize("settings", [CHARTS, SOLAR])
async def test_nothing_is_overdue_before_it_has_been_asked_for(home, settings):
    home.set_clock("2026-01-10T08:00Z")
    home.serve("", status=503)
    home.start(settings)
    assert not home.report.overdue
    await home.feeds.poll()
    assert home.report.overdue


async def test_a_restart_serves_the_cache_and_asks_for_nothing(home):
    await home.fetch(CHARTS, "2026-01-10T14:00+01:00", days(2))
    home.start(CHARTS)
    await home.wait(HOUR_S)
    assert (len(home.requests), home.report.age_s) == (1, HOUR_S)
    assert [list(series.values) for series in home.prices] == [[50] * 48] * 2


async def test_the_cache_of_another_area_is_dropped_but_its_rate_limit_holds(home):
    await home.fetch(CHARTS, "2026-01-10T14:00+01:00", days(2))
    home.start({**CHARTS, "prices.area": "DK2"})
    await home.wait(60)
    assert (len(home.prices), len(home.requests)) == (1, 1)
    await home.wait(60)
    assert home.requests[-1].query["bzn"] == "DK2"


async def test_a_damaged_cache_is_fetched_again(home):
    await home.fetch(CHARTS, "2026-01-10T14:00+01:00", days(2))
    home.saved["prices"]["edges_s"] = "junk"
    home.start(CHARTS)
    await home.feeds.poll()
    assert len(home.requests) == 2


async def test_the_last_good_forecast_outlasts_an_outage_and_a_restart(home, capture):
    await home.fetch(SOLAR, "2024-04-26T18:00Z", capture("forecast_solar_public"))
    await home.server.close()
    await home.wait(7 * HOUR_S, every_s=1800)
    home.start(SOLAR)
    assert list(home.forecasts[-1].values) == list(home.forecasts[0].values)
    assert (len(home.forecasts), home.report.age_s, home.report.overdue) == (2, 7 * HOUR_S, True)
    assert home.report.error.startswith("cannot reach 127.0.0.1")


async def test_a_reply_from_the_past_does_not_count_as_fresh(home, capture):
    await home.fetch(SOLAR, "2024-04-29T10:00Z", capture("forecast_solar_public"))
    assert (home.report.age_s, home.report.covers_until_s) == (None, None)
    assert "covers only" in home.report.error


@pytest.mark.parametrize(
    ("status", "retry_after", "wait_s"),
    [
        (429, "7200", 7200),
        (503, "Sat, 10 Jan 2026 10:00:00 GMT", 7200),
        (429, "soon", 3600),
        (429, "9" * 400, 86400),
    ],
    ids=["seconds", "date", "junk", "for ever"],
)
async def test_retry_after_is_obeyed_across_restarts(home, status, retry_after, wait_s):
    home.set_clock("2026-01-10T08:00Z")
    home.serve("", status, {"Retry-After": retry_after})
    home.start(CHARTS)
    await home.feeds.poll()
    home.start(CHARTS)
    await home.wait(wait_s - 600, every_s=600)
    assert len(home.requests) == 1
    await home.wait(600, every_s=600)
    assert len(home.requests) == 2


async def test_forecast_solar_says_in_its_body_when_to_retry(home, capture):
    await home.fetch(SOLAR, "2024-04-27T00:00+02:00", capture("forecast_solar_429"), 429)
    await home.wait(168 * 60)
    assert len(home.requests) == 1
    await home.wait(60)
    assert len(home.requests) == 2


@pytest.mark.parametrize(
    ("settings", "period_s", "most"),
    [({"prices.source": "awattar", "prices.area": "AT"}, 24 * HOUR_S, 100), (SOLAR, HOUR_S, 12)],
)
async def test_a_service_that_keeps_restarting_stays_inside_the_limit(home, settings, period_s, most):
    await home.fetch(settings, "2026-01-10T08:00Z", "", 500)
    for _ in range(200):
        home.start(settings)
        await home.wait(period_s / 200, every_s=period_s / 200)
    assert most / 3 < len(home.requests) <= most


async def test_a_request_counts_even_if_the_service_dies_during_it(home):
    home.set_clock("2026-01-10T08:00Z")
    home.start(CHARTS)
    running = asyncio.create_task(home.feeds.run())
    while not home.saved:
        await asyncio.sleep(0)
    running.cancel()
    assert (home.saved["prices"]["not_before_s"], home.requests) == (home.now_s + 65, [])


async def test_a_clock_that_was_years_ahead_blocks_for_a_day_at_most(home):
    await home.fetch(CHARTS, "2036-01-10T08:00Z", "", 500)
    home.set_clock("2026-01-10T08:00Z")
    await home.wait(25 * HOUR_S, every_s=HOUR_S)
    assert len(home.requests) == 2


async def test_a_silent_server_times_out(home, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_S", 0.05)
    writers = []
    async with await asyncio.start_server(lambda _, writer: writers.append(writer), "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        await home.fetch({**CHARTS, "prices.url": url}, "2026-01-10T08:00Z", "")
        for writer in writers:
            writer.close()
    assert home.report.error == "no answer within 0.05 s"


@pytest.mark.parametrize("status", [200, 401])
@pytest.mark.parametrize(
    "settings",
    [
        {"prices.source": "entsoe", "prices.area": "DK1", "prices.token": "s3c/ret"},
        {**SOLAR, "forecast.api_key": "s3c/ret"},
    ],
)
async def test_a_secret_that_the_server_quotes_back_goes_nowhere(home, caplog, settings, status):
    caplog.set_level(logging.DEBUG, "controller")
    body = "<a><Reason><text>bad token s3c/ret\nin ?token=s3c%2Fret</text></Reason></a>"
    await home.fetch(settings, "2026-01-10T08:00Z", body, status)
    ours = [record.getMessage() for record in caplog.records if record.name.startswith("controller")]
    assert home.report.error in ours[0]
    assert "s3c" not in f"{ours} {home.report} {home.saved}"
    assert "\n" not in home.report.error
