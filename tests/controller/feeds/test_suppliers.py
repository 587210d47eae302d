"""Nord Pool, Tibber, Octopus, Amber and Solcast, played by a local server in their documented shapes.

The values are invented. A price is a function of its time, so that a shifted one shows.
"""

import json
import random
import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from aiohttp import web

from controller.errors import UserError
from controller.localtime import iso

OSLO = ZoneInfo("Europe/Oslo")
AGILE, OUTGOING = "E-1R-AGILE-24-10-01-C", "E-1R-OUTGOING-VAR-24-10-26-C"
NORD_POOL = {"prices.source": "nord_pool", "prices.area": "DE"}
TIBBER = {"prices.source": "tibber", "prices.token": "s3cret", "site.currency": "NOK"}
OCTOPUS = {"prices.source": "octopus", "prices.import_tariff": AGILE.lower(), "site.currency": "GBP"}
AMBER = {"prices.source": "amber", "prices.token": "s3cret", "site.currency": "AUD"}
SOLCAST = {"forecast.source": "solcast", "forecast.api_key": "s3cret", "forecast.rooftop_ids": ["ab-12"]}
CLOCK_CHANGES = [("2026-03-28T22:00+01:00", 23), ("2026-10-24T22:00+02:00", 25)]


def value(time_s):
    return time_s % 86_400 / 900 - 10


def assert_each_price_is_at_its_time(series, scale):
    np.testing.assert_allclose(series.values, scale * value(series.edges_s[:-1]), atol=1e-9)


def market_day_s(date, step_s):
    midnight = datetime.fromisoformat(str(date)).replace(tzinfo=OSLO)
    return range(int(midnight.timestamp()), int((midnight + timedelta(days=1)).timestamp()), step_s)


def nord_pool(published_until="9999"):
    def answer(request):
        query = request.query
        if query["date"] > published_until:
            return web.Response(status=204)
        entries = [
            {
                "deliveryStart": iso(s),
                "deliveryEnd": iso(s + 900),
                "entryPerArea": {query["deliveryArea"]: value(s)},
            }
            for s in market_day_s(query["date"], 900)
        ]
        states = [{"state": "Final", "areas": [query["deliveryArea"]]}]
        day = {"deliveryDateCET": query["date"], "version": 3, "market": "DayAhead", "exchangeRate": 1}
        return day | {"currency": query["currency"], "multiAreaEntries": entries, "areaStates": states}

    return answer


def tibber_home(home_id, today, days=2):
    def day(date):
        starts = [datetime.fromtimestamp(s, OSLO) for s in market_day_s(date, 900)]
        return [
            {
                "startsAt": start.isoformat(timespec="milliseconds"),
                "total": value(start.timestamp()) / 10,
                "energy": value(start.timestamp()) / 20,
                "currency": "NOK",
            }
            for start in starts
        ]

    date = datetime.fromisoformat(today).date()
    info = {"today": day(date) if days else [], "tomorrow": day(date + timedelta(days=1)) if days > 1 else []}
    return {"id": home_id, "currentSubscription": {"priceInfo": info}}


def tibber(*homes):
    return lambda _: {"data": {"viewer": {"homes": list(homes)}}}


def octopus(published_until="9999", page_size=1500):
    def answer(request):
        query = request.query
        first_s, end_s = (
            int(datetime.fromisoformat(query[key]).timestamp()) for key in ("period_from", "period_to")
        )
        rates = [
            {
                "value_exc_vat": value(s) / 1.05,
                "value_inc_vat": value(s),
                "valid_from": iso(s),
                "valid_to": iso(s + 1800),
            }
            for s in reversed(range(first_s, end_s, 1800))
            if iso(s) < published_until
        ]
        if OUTGOING in request.path:
            rate = {"value_exc_vat": 15, "valid_from": "2024-10-25T23:00:00Z", "valid_to": None}
            rates = [
                rate | {"value_inc_vat": 15, "payment_method": "DIRECT_DEBIT"},
                rate | {"value_inc_vat": 99, "payment_method": "NON_DIRECT_DEBIT"},
            ]
        page = int(query.get("page", 1))
        following = str(request.url.update_query(page=page + 1)) if page * page_size < len(rates) else None
        return {
            "count": len(rates),
            "next": following,
            "results": rates[(page - 1) * page_size :][:page_size],
        }

    return answer


def amber(
    home, sites=(("01OLD", "closed"), ("01HOME", "active")), channels=("general", "feedIn", "controlledLoad")
):
    def interval(start_s, channel):
        kind = "Actual" if start_s + 300 <= home.now_s else "Current" if start_s <= home.now_s else "Forecast"
        cents = {"general": 1, "feedIn": -0.5, "controlledLoad": 7}[channel] * value(start_s)
        band = {"advancedPrice": {"low": cents - 5, "predicted": cents, "high": cents + 5}}
        return {
            "type": f"{kind}Interval",
            "duration": 5,
            "startTime": iso(start_s + 1),
            "endTime": iso(start_s + 300),
            "channelType": channel,
            "spotPerKwh": 3.0,
            "perKwh": 1500 if kind == "Forecast" else cents,
            **(band if kind == "Forecast" else {}),
        }

    def answer(request):
        if request.path == "/v1/sites":
            return [{"id": site_id, "status": status, "nmi": "3052282872"} for site_id, status in sites]
        steps = range(-int(request.query["previous"]), int(request.query["next"]) + 1)
        return [interval((home.now_s // 300 + step) * 300, channel) for channel in channels for step in steps]

    return answer


def solcast(home):
    def answer(request):
        first_s = int(home.now_s // 1800 + 1) * 1800
        ends = [
            datetime.fromtimestamp(first_s + 1800 * n, UTC) for n in range(2 * int(request.query["hours"]))
        ]
        return {
            "forecasts": [
                {
                    "pv_estimate": (value(end.timestamp() - 1800) + 10) / 100,
                    "pv_estimate10": 0,
                    "period_end": f"{end:%Y-%m-%dT%H:%M:%S}.0000000Z",
                    "period": "PT30M",
                }
                for end in ends
            ]
        }

    return answer


@pytest.mark.parametrize(("time", "hours"), CLOCK_CHANGES)
async def test_nord_pool_gives_the_past_week_and_a_day_when_the_clocks_change(home, time, hours):
    await home.fetch(NORD_POOL, time, nord_pool())
    assert len(home.prices[0].values) == 4 * (8 * 24 + hours)
    assert_each_price_is_at_its_time(home.prices[0], 1)
    assert home.requests[0].path == "/api/DayAheadPrices"
    query = {"date": time[:10], "market": "DayAhead", "deliveryArea": "GER", "currency": "EUR"}
    assert (dict(home.requests[0].query), home.report.overdue) == (query, False)


async def test_nord_pool_has_no_content_until_tomorrow_is_published(home):
    await home.fetch(NORD_POOL, "2026-01-10T12:00+01:00", nord_pool("2026-01-10"))
    assert (iso(home.report.covers_until_s), home.report.error) == ("2026-01-10T23:00:00Z", None)
    home.serve(nord_pool())
    await home.wait(7200, every_s=600)
    assert (iso(home.report.covers_until_s), len(home.requests)) == ("2026-01-11T23:00:00Z", 9 + 2)


async def test_nord_pool_gives_kronor_unless_the_owner_has_set_a_rate(home):
    sweden = {**NORD_POOL, "prices.area": "SE3", "site.currency": "SEK"}
    await home.fetch(sweden, "2026-01-10T14:00+01:00", nord_pool())
    assert_each_price_is_at_its_time(home.site_prices[0]["market_per_kwh"], 1e-3)
    await home.fetch({**sweden, "tariff.currency_per_eur": 11}, "2026-01-10T14:00+01:00", nord_pool())
    assert (len(home.site_prices), len(home.prices), home.requests[-1].query["currency"]) == (1, 1, "EUR")


async def test_nord_pool_s_history_is_not_worth_losing_today_for(home):
    def answer(request):
        return nord_pool()(request) if request.query["date"] >= "2026-01-09" else web.Response(status=401)

    await home.fetch(NORD_POOL, "2026-01-10T14:00+01:00", answer)
    assert (len(home.prices[0].values), home.report.error) == (3 * 96, None)


@pytest.mark.parametrize(("time", "hours"), CLOCK_CHANGES)
async def test_tibber_s_total_is_the_import_price(home, time, hours):
    moved_out = {"id": "old", "currentSubscription": None}
    await home.fetch(TIBBER, time, tibber(moved_out, tibber_home("a1", time)))
    (given,) = home.site_prices
    assert (len(given["import_per_kwh"].values), home.prices) == (4 * (24 + hours), [])
    assert set(np.diff(given["import_per_kwh"].edges_s)) == {900}
    assert_each_price_is_at_its_time(given["import_per_kwh"], 0.1)
    assert_each_price_is_at_its_time(given["market_per_kwh"], 0.05)
    assert (home.requests[0].path, home.authorization) == ("/v1-beta/gql", "Bearer s3cret")
    assert "priceInfo(resolution: QUARTER_HOURLY)" in json.loads(home.posted)["query"]


async def test_tibber_with_two_homes_needs_to_be_told_which(home):
    two = tibber(tibber_home("a1", "2026-01-10", days=1), tibber_home("b2", "2026-01-10"))
    await home.fetch(TIBBER, "2026-01-10T14:00+01:00", two)
    assert home.report.error == "set prices.home_id to one of a1, b2"
    await home.fetch(
        {**TIBBER, "prices.home_id": "b2", "prices.grid_fee_per_kwh": 0.4}, "2026-01-10T14:00Z", two
    )
    assert iso(home.report.covers_until_s) == "2026-01-11T23:00:00Z"
    assert dict(home.feeds.price_now())["import_per_kwh"] == pytest.approx(value(home.now_s) / 10 + 0.4)


@pytest.mark.parametrize(("time", "hours"), CLOCK_CHANGES)
async def test_octopus_gives_import_and_export_in_pounds_over_several_pages(home, time, hours):
    await home.fetch({**OCTOPUS, "prices.export_tariff": OUTGOING}, time, octopus(page_size=100))
    (given,) = home.site_prices
    assert len(given["import_per_kwh"].values) == 2 * (8 * 24 + hours)
    assert_each_price_is_at_its_time(given["import_per_kwh"], 0.01)
    assert list(given["export_per_kwh"].values) == [0.15]
    assert given["export_per_kwh"].end_s == given["import_per_kwh"].end_s
    assert (
        home.requests[0].path
        == f"/v1/products/AGILE-24-10-01/electricity-tariffs/{AGILE}/standard-unit-rates/"
    )
    assert (len(home.requests), home.authorization) == (5 + 1, None)


async def test_octopus_is_not_asked_before_four_in_london_and_is_not_late_before_eight(home):
    await home.fetch(OCTOPUS, "2026-01-10T08:00Z", octopus("2026-01-10T23"))
    await home.wait(7.9 * 3600, every_s=360)
    assert len(home.requests) == 1
    await home.wait(4 * 3600, every_s=360)
    assert (len(home.requests) > 5, home.report.overdue) == (True, False)
    await home.wait(720, every_s=360)
    assert home.report.overdue


@pytest.mark.parametrize("time", ["2026-04-05T01:32+11:00", "2026-10-04T01:32+10:00"])
async def test_amber_gives_five_minutes_without_gaps_and_pay_for_export_as_positive(home, time):
    await home.fetch({**AMBER, "site.timezone": "Australia/Sydney"}, time, amber(home))
    (given,) = home.site_prices
    assert set(np.diff(given["import_per_kwh"].edges_s)) == {300}
    assert home.report.covers_until_s == home.now_s + 86_400 + 180
    assert_each_price_is_at_its_time(given["import_per_kwh"], 0.01)
    assert_each_price_is_at_its_time(given["export_per_kwh"], 0.005)
    assert (home.requests[1].path, home.authorization) == ("/v1/sites/01HOME/prices/current", "Bearer s3cret")


async def test_amber_is_asked_soon_after_each_price_is_fixed(home):
    await home.fetch(
        {**AMBER, "prices.home_id": "01HOME"}, "2026-01-10T08:00Z", amber(home, channels=["general"])
    )
    asked_at_s = []
    for _ in range(30):
        await home.wait(20, every_s=20)
        asked_at_s += [home.now_s % 3600] * (len(home.requests) - 1 - len(asked_at_s))
    assert (asked_at_s, set(home.site_prices[-1])) == ([40, 100, 340, 400], {"import_per_kwh"})
    home.serve("", 500)
    await home.wait(1800)
    assert home.report.overdue


@pytest.mark.parametrize(("time", "hours"), CLOCK_CHANGES)
async def test_solcast_s_power_is_the_mean_before_its_time_and_roofs_add_up(home, time, hours):
    await home.fetch({**SOLCAST, "forecast.rooftop_ids": ["ab-12", "cd-34"]}, time, solcast(home))
    (series,) = home.forecasts
    assert (series.start_s, series.end_s) == (home.now_s, home.now_s + 72 * 3600)
    np.testing.assert_allclose(series.values, 2 * 10 * (value(series.edges_s[:-1]) + 10))
    assert [one.path for one in home.requests] == [
        f"/rooftop_sites/{roof}/forecasts" for roof in ("ab-12", "cd-34")
    ]
    assert home.authorization == "Bearer s3cret"


@pytest.mark.parametrize("roofs", [["ab-12"], ["ab-12", "cd-34"]])
async def test_solcast_stays_inside_the_free_plan_across_restarts(home, roofs):
    settings = {**SOLCAST, "forecast.rooftop_ids": roofs}
    await home.fetch(settings, "2026-01-10T00:00Z", solcast(home))
    for _ in range(47):
        home.start(settings)
        await home.wait(1800, every_s=1800)
        assert not home.report.overdue
    assert len(home.requests) == 8


async def test_solcast_s_used_up_allowance_returns_at_midnight_utc(home):
    status = {
        "error_code": "TooManyRequests",
        "message": "You have exceeded your free daily limit.",
        "errors": [],
    }
    await home.fetch(SOLCAST, "2026-01-10T08:00Z", json.dumps({"response_status": status}), 429)
    await home.wait(15.5 * 3600, every_s=1800)
    assert (len(home.requests), "daily limit" in home.report.error) == (1, True)
    await home.wait(1800, every_s=1800)
    assert len(home.requests) == 2


@pytest.mark.parametrize(
    ("settings", "headers", "wait_s"),
    [
        (NORD_POOL, {"Retry-After": "1800"}, 1800),
        (TIBBER, {}, 3600),
        (OCTOPUS, {"Retry-After": "1800"}, 1800),
        (AMBER, {"RateLimit-Remaining": "0", "RateLimit-Reset": "240"}, 240),
        (SOLCAST, {}, 3 * 3600),
    ],
)
async def test_a_rate_limit_is_obeyed_across_a_restart(home, settings, headers, wait_s):
    await home.fetch(settings, "2026-01-10T08:00Z", lambda _: web.Response(status=429, headers=headers))
    home.start(settings)
    await home.wait(wait_s - 60)
    assert (len(home.requests), "too many requests" in home.report.error) == (1, True)
    await home.wait(60)
    assert len(home.requests) == 2


UNAUTHENTICATED = {"errors": [{"message": "invalid token s3cret", "extensions": {"code": "UNAUTHENTICATED"}}]}


@pytest.mark.parametrize(
    ("settings", "status", "body", "error"),
    [
        (NORD_POOL, 204, "", "found no prices"),
        (NORD_POOL, 200, '{"currency":"EUR","multiAreaEntries":[]}', "found no prices"),
        (NORD_POOL, 200, '{"currency":"NOK","multiAreaEntries":[]}', "in NOK, not EUR"),
        (TIBBER, 200, tibber(), "found no prices"),
        (TIBBER, 200, tibber(tibber_home("a1", "2026-01-10", days=0)), "found no prices"),
        (TIBBER, 200, json.dumps(UNAUTHENTICATED | {"data": None}), "Tibber says: invalid token ***"),
        (TIBBER, 400, json.dumps(UNAUTHENTICATED), "invalid token ***"),
        (
            {**TIBBER, "site.currency": "EUR"},
            200,
            tibber(tibber_home("a1", "2026-01-10")),
            "site.currency is EUR",
        ),
        (OCTOPUS, 200, '{"count":0,"next":null,"previous":null,"results":[]}', f"{AGILE}: found no prices"),
        (OCTOPUS, 404, '{"detail":"No EnergyTariff matches the given query."}', "No EnergyTariff"),
        (OCTOPUS, 200, '{"next":"again","results":[]}', "more than 10 pages"),
        (AMBER, 200, "[]", "no active site"),
        (AMBER, 200, '[{"id":"01A"},{"id":"01B"}]', "home_id to one of 01A, 01B"),
        ({**AMBER, "prices.home_id": "01A"}, 200, "[]", "found no prices"),
        (AMBER, 403, '{"message":"User is not authorized"}', "check the token"),
        (SOLCAST, 200, '{"forecasts":[]}', "found no forecast"),
        (SOLCAST, 401, '{"response_status":{"message":"The API key is invalid"}}', "key is invalid"),
    ],
    ids=lambda one: "" if callable(one) else str(one)[-24:],
)
async def test_an_empty_or_refused_reply_gives_an_error_and_no_series(home, settings, status, body, error):
    await home.fetch(settings, "2026-01-10T10:00Z", body, status)
    assert error in home.report.error
    assert (home.prices, home.site_prices, home.forecasts, home.report.overdue) == ([], [], [], True)


async def test_a_restart_serves_a_supplier_s_cache_unless_the_tariff_has_changed(home):
    both = {**OCTOPUS, "prices.export_tariff": OUTGOING}
    await home.fetch(both, "2026-01-10T18:00Z", octopus())
    home.start(both)
    await home.wait(3600)
    fetched, restored = (
        {name: list(one.values) for name, one in given.items()} for given in home.site_prices
    )
    assert (restored, len(home.requests)) == (fetched, 2)
    home.start(OCTOPUS)
    assert len(home.site_prices) == 2


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["nord_pool", "tibber", "octopus", "amber", "solcast"])
async def test_a_mangled_reply_never_crashes(home, name):
    settings, service = {
        "nord_pool": (NORD_POOL, nord_pool()),
        "tibber": (TIBBER, tibber(tibber_home("a1", "2026-01-10"))),
        "octopus": (OCTOPUS, octopus()),
        "amber": ({**AMBER, "prices.home_id": "01A"}, amber(home)),
        "solcast": (SOLCAST, solcast(home)),
    }[name]
    home.set_clock("2026-01-10T10:00Z")
    query = {
        "date": "2026-01-10",
        "deliveryArea": "GER",
        "currency": "EUR",
        "next": 2,
        "previous": 2,
        "hours": 2,
    }
    query |= {"period_from": "2026-01-10T09:00Z", "period_to": "2026-01-10T12:00Z"}
    chance, whole = random.Random(name), json.dumps(service(SimpleNamespace(query=query, path="")))
    values = [found.span() for found in re.finditer(r'(?<=: )(-?[\d.]+|"\d[^"]*")', whole)]
    for _ in range(20):
        start, end = chance.choice(values)
        piece = chance.choice(
            ["", "0", "-1", '"9999-01-01T00:00Z"', '"0001-01-01T00:00Z"', "1e308", "null", "NaN"]
        )
        await home.fetch(settings, "2026-01-10T10:00Z", whole[:start] + piece + whole[end:])
    given = home.prices + home.forecasts + [one for prices in home.site_prices for one in prices.values()]
    assert given
    assert all((np.diff(one.edges_s) > 0).all() and not np.isinf(one.values).any() for one in given)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({**NORD_POOL, "prices.area": "ES"}, "nord_pool has no area ES"),
        ({**NORD_POOL, "site.currency": "CZK"}, "nord_pool gives euros; set tariff.currency_per_eur"),
        ({**NORD_POOL, "site.currency": "SEK", "prices.fallback": ["awattar"]}, "awattar gives euros"),
        ({"prices.source": "tibber"}, "needs token or token_file"),
        ({**OCTOPUS, "site.currency": "EUR"}, 'set site.currency = "GBP"'),
        ({**OCTOPUS, "prices.import_tariff": "AGILE-24-10-01"}, "whole tariff code"),
        ({**OCTOPUS, "prices.import_tariff": "E-2R-VAR-22-11-01-C"}, "day and night"),
        ({**AMBER, "site.currency": "EUR"}, 'set site.currency = "AUD"'),
        ({**AMBER, "prices.export_tariff": OUTGOING}, "export_tariff is for source octopus"),
        ({**SOLCAST, "forecast.rooftop_ids": []}, "needs api_key"),
    ],
)
async def test_incomplete_settings_are_named(home, settings, message):
    with pytest.raises(UserError, match=message):
        home.start(settings)
