"""Each service's recorded replies, served locally."""

import json
import random
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import UserError
from controller.localtime import iso

EDS = {"prices.source": "energi_data_service", "prices.area": "DK1"}
ENTSOE = {"prices.source": "entsoe", "prices.area": "DE", "prices.token": "s3cret"}
CHARTS = {"prices.source": "energy_charts", "prices.area": "de-lu"}
AWATTAR = {"prices.source": "awattar", "prices.area": "AT"}
METEO = {"forecast.source": "open_meteo", "pv.peak_kw": 5, "pv.tilt_deg": 30, "pv.azimuth_deg": 90}
SOLAR = {**METEO, "forecast.source": "forecast_solar"}
RECORDED = [
    (EDS, "2025-10-01T00:00+02:00", "energidataservice_excerpt"),
    (ENTSOE, "2024-10-23T14:00+02:00", "entsoe_2024-10_omitted_points"),
    (CHARTS, "2024-12-08T10:00+01:00", "energy_charts_de_lu_2024-12-08"),
    (AWATTAR, "2021-09-23T16:00+02:00", "awattar_at_2021-09"),
    (METEO, "2026-03-02T06:00Z", "open_meteo_hourly_2026-03"),
    (SOLAR, "2024-04-26T06:00Z", "forecast_solar_public"),
]


def shape(series):
    return iso(series.start_s), iso(series.end_s), len(series.values)


async def test_energi_data_service(home, capture):
    await home.fetch(EDS, "2025-10-01T00:00+02:00", capture("energidataservice_excerpt"))
    assert shape(home.prices[0]) == ("2025-09-30T22:00:00Z", "2025-10-01T00:00:00Z", 8)
    assert list(home.prices[0].values[[0, 1, -1]]) == [102.599998, 92.239998, 84.089996]
    (request,) = home.requests
    assert (request.path, request.query["filter"]) == ("/dataset/DayAheadPrices", '{"PriceArea":["DK1"]}')
    assert (request.query["start"], request.query["end"]) == ("2025-09-24", "2025-10-03")


async def test_energy_charts(home, capture):
    await home.fetch(CHARTS, "2024-12-08T10:00+01:00", capture("energy_charts_de_lu_2024-12-08"))
    assert shape(home.prices[0]) == ("2024-12-07T23:00:00Z", "2024-12-08T23:00:00Z", 24)
    assert list(home.prices[0].values[[0, -1]]) == [93.91, 75.01]
    assert dict(home.requests[0].query) == {"bzn": "DE-LU", "start": "1733007600", "end": "1733785199"}


async def test_slots_keep_their_own_length_and_a_missing_one_stays_unknown(home):
    minutes = np.array([0, 60, 120, 135, 150, 180, 195, 210])
    body = {"unix_seconds": (1733612400 + 60 * minutes).tolist(), "price": [1, 2, 3, 4, 5, 6, None, -8]}
    await home.fetch(CHARTS, "2024-12-08T00:00+01:00", json.dumps(body))
    quarters = home.prices[0].at(1733612400 + 900.0 * np.arange(16))
    np.testing.assert_array_equal(quarters, [1] * 4 + [2] * 4 + [3, 4, 5, np.nan, 6, np.nan, -8, np.nan])
    assert iso(home.report.covers_until_s) == "2024-12-08T01:45:00Z"


async def test_awattar(home, capture):
    await home.fetch(AWATTAR, "2021-09-23T16:00+02:00", capture("awattar_at_2021-09"))
    assert shape(home.prices[0]) == ("2021-09-23T13:00:00Z", "2021-09-24T13:00:00Z", 24)
    assert list(home.prices[0].values[[0, -1]]) == [158.95, 120.14]
    assert home.requests[0].query["end"] == "1632520800000"


async def test_entsoe_fills_omitted_points_and_sorts_its_days(home, capture):
    await home.fetch(ENTSOE, "2024-10-23T14:00+02:00", capture("entsoe_2024-10_omitted_points"))
    assert shape(home.prices[0]) == ("2024-10-22T22:00:00Z", "2024-10-24T22:00:00Z", 48)
    assert list(home.prices[0].values[24:30]) == [-1, -1, -0.8, -0.52, 0, 0.84]
    query = home.requests[0].query
    assert (query["in_Domain"], query["securityToken"]) == ("10Y1001A1001A82H", "s3cret")
    assert (query["periodStart"], query["periodEnd"]) == ("202410152200", "202410242200")


@pytest.mark.parametrize(
    ("name", "time", "slots", "first_series"),
    [
        ("entsoe_de_lu_2026-02_seq1_seq2", "2026-02-02T12:00Z", 192, 1),
        ("entsoe_de_60m_15m_overlap", "2024-10-06T12:00Z", 48, 0),
        ("entsoe_be_60m_15m_mix", "2024-10-06T12:00Z", 96 + 96 + 24, 0),
    ],
)
async def test_entsoe_takes_the_first_auction_at_any_resolution(
    home, capture, name, time, slots, first_series
):
    await home.fetch(ENTSOE, time, capture(name))
    wanted = capture(name).decode().split("<TimeSeries>")[1 + first_series]
    assert home.prices[0].values[0] == float(re.search(r"<price.amount>([^<]+)", wanted)[1])
    assert (len(home.prices[0].values), np.isnan(home.prices[0].values).any()) == (slots, False)


async def test_entsoe_with_only_the_second_auction_has_no_prices(home, capture):
    await home.fetch(ENTSOE, "2025-10-21T08:00Z", capture("entsoe_2025-10_sequence2_only"))
    assert (home.prices, home.report.error) == ([], "found no prices")


@pytest.mark.parametrize(
    ("start", "end", "slots"),
    [("2026-03-28T23:00Z", "2026-03-29T22:00Z", 92), ("2026-10-24T22:00Z", "2026-10-25T23:00Z", 100)],
)
async def test_a_day_when_the_clocks_change_is_complete(home, start, end, slots):
    body = f"""<d xmlns="urn:x"><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>
        <price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType><Period>
        <timeInterval><start>{start}</start><end>{end}</end></timeInterval><resolution>PT15M</resolution>
        <Point><position>1</position><price.amount>5</price.amount></Point></Period></TimeSeries></d>"""
    await home.fetch(ENTSOE, start, body)
    assert list(home.prices[0].values) == [5] * slots
    assert not home.report.overdue


async def test_open_meteo_sunlight_is_the_mean_before_its_time(home):
    weather = {
        "time": [1772445600, 1772446500, 1772447400],
        "global_tilted_irradiance": [1000, None, 0],
        "temperature_2m": [-5, 3, None],
    }
    await home.fetch(METEO, "2026-03-02T06:00Z", json.dumps({"minutely_15": weather}))
    assert shape(home.forecasts[0]) == ("2026-03-02T09:45:00Z", "2026-03-02T10:30:00Z", 3)
    np.testing.assert_allclose(home.forecasts[0].values, [5000 * 0.9 * 0.96, np.nan, 0])
    query = home.requests[0].query
    assert (query["azimuth"], query["tilt"], query["latitude"]) == ("-90", "30", "55.68")


async def test_open_meteo_in_local_hours(home, capture):
    await home.fetch(METEO, "2026-03-02T06:00Z", capture("open_meteo_hourly_2026-03"))
    sun_w_m2 = np.array(json.loads(capture("open_meteo_hourly_2026-03"))["hourly"]["shortwave_radiation"])
    assert shape(home.forecasts[0]) == ("2026-03-01T22:00:00Z", "2026-03-04T22:00:00Z", 72)
    assert home.forecasts[0].values == pytest.approx(5 * 0.864 * sun_w_m2, rel=0.11)


async def test_forecast_solar_keeps_each_day_s_energy_and_has_dark_nights(home, capture):
    await home.fetch(
        {**SOLAR, "forecast.api_key": "k3y"}, "2024-04-26T06:00Z", capture("forecast_solar_public")
    )
    midnights_s = home.forecasts[0].start_s + 86400.0 * np.arange(3)
    assert shape(home.forecasts[0])[:2] == ("2024-04-25T22:00:00Z", "2024-04-27T22:00:00Z")
    assert 24 * home.forecasts[0].means(midnights_s) == pytest.approx([6660, 5338])
    assert list(home.forecasts[0].at(midnights_s[:2])) == [0, 0]
    assert home.requests[0].path_qs == "/k3y/estimate/55.68/12.57/30/-90/5?time=utc"


async def test_planes_are_added_and_clipped_by_the_inverter(home, capture):
    planes = [{"peak_kw": 2, "tilt_deg": 20, "azimuth_deg": azimuth} for azimuth in (90, 270)]
    await home.fetch(SOLAR, "2024-04-26T06:00Z", capture("forecast_solar_public"))
    settings = {**SOLAR, "forecast.planes": planes, "pv.inverter_kw": 1.5}
    await home.fetch(settings, "2024-04-26T06:00Z", capture("forecast_solar_public"))
    one, two = home.forecasts
    assert two.values == pytest.approx(np.minimum(2 * one.values, 1500))
    assert [request.parts[-2] for request in home.requests[1:]] == ["-90", "90"]


@pytest.mark.parametrize(
    ("settings", "status", "body", "error"),
    [
        (EDS, 200, '{"total":0,"records":[]}', "found no prices"),
        (EDS, 200, "", "not understood"),
        (EDS, 200, "<html>Log in to the hotel's network</html>", "not understood"),
        (EDS, 200, " " * (2 << 20), "larger than 1024 KiB"),
        (EDS, 500, "", "HTTP 500"),
        (EDS, 302, "", "redirects are not followed"),
        (ENTSOE, 200, "<a><Reason><text>No matching data found</text></Reason></a>", "No matching data"),
        (ENTSOE, 400, "<a><Reason><text>No matching data found</text></Reason></a>", "No matching data"),
        (ENTSOE, 200, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not understood"),
        (ENTSOE, 401, "", "check the token"),
        (CHARTS, 404, "no content", "no data for this area"),
        (CHARTS, 200, '{"unix_seconds":[1733612400],"price":[]}', "1 times for 0 values"),
        (CHARTS, 200, '{"unix_seconds":[1733612400],"price":[1e9]}', "beyond"),
        (CHARTS, 200, '{"unix_seconds":[1733612400],"price":[9],"unit":"ct/kWh"}', "in ct/kWh"),
        (CHARTS, 200, '{"price":[1,2,3]}', "unix_seconds"),
        (AWATTAR, 200, '{"data":[]}', "found no prices"),
        (METEO, 400, '{"error":true,"reason":"Latitude must be in range"}', "Latitude must be"),
        (
            METEO,
            200,
            '{"minutely_15":{"time":[1772445600],"global_tilted_irradiance":[null]}}',
            "no forecast",
        ),
        (SOLAR, 200, '{"result":{"watt_hours_period":{}}}', "found no forecast"),
        (SOLAR, 200, '{"result":{"watt_hours_period":{"2024-12-08 08:00:00":0}}}', "timezone"),
    ],
    ids=lambda value: str(value)[-24:],
)
async def test_a_bad_reply_gives_an_error_and_no_series(home, settings, status, body, error):
    await home.fetch(settings, "2024-12-08T10:00Z", body, status)
    assert error in home.report.error
    assert (home.prices, home.forecasts, home.report.age_s, home.report.overdue) == ([], [], None, True)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("settings", "time", "name"), RECORDED, ids=[name for _, _, name in RECORDED])
async def test_a_mangled_reply_never_crashes(home, capture, settings, time, name):
    chance, whole = random.Random(name), capture(name)
    numbers = [found.span() for found in re.finditer(rb"-?\d[\d.]*", whole)]
    for _ in range(40):
        start, end = chance.choice(numbers)
        piece = chance.choice(
            [b"", b"0", b"-1", b"9999", b"1e308", b"9" * 30, b"null", b"NaN", b'"', b"<", b"\xff"]
        )
        await home.fetch(settings, time, whole[:start] + piece + whole[end:])
    assert 0 < len(home.prices + home.forecasts) < 40
    for series in home.prices + home.forecasts:
        assert (np.diff(series.edges_s) > 0).all()
        assert np.nanmax(np.abs(series.values)) <= 1e5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prices.source": "entsoe", "prices.area": "DK1"}, "needs token"),
        ({"prices.source": "awattar", "prices.area": "DK1"}, "it has DE-LU, AT"),
        ({"prices.source": "energy_charts"}, "needs area"),
        ({"prices.source": "file"}, "needs path"),
        ({"prices.area": "DK1"}, "set source too"),
        ({"forecast.source": "open_meteo"}, r"needs \[pv\]"),
        ({**METEO, "site.latitude_deg": None}, "needs site.latitude_deg"),
    ],
)
async def test_incomplete_settings_are_named(home, settings, message):
    with pytest.raises(UserError, match=message):
        home.start(settings)


@pytest.mark.parametrize("area", ["FI", "BG"])
async def test_energy_charts_gives_an_eastern_area_the_last_hour_of_the_market_day(home, area):
    def like_the_service(request):
        def edge_s(text, days_later):
            if text.isdecimal():
                return int(text)
            midnight = datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Helsinki"))
            return int((midnight + timedelta(days=days_later)).timestamp()) - days_later

        starts_s = list(range(edge_s(request.query["start"], 0), edge_s(request.query["end"], 1) + 1, 900))
        return {"unix_seconds": starts_s, "price": [50] * len(starts_s)}

    await home.fetch({**CHARTS, "prices.area": area}, "2026-01-10T14:00+01:00", like_the_service)
    await home.wait(8 * 3600, every_s=600)
    assert iso(home.report.covers_until_s) == "2026-01-11T23:00:00Z"
    assert (len(home.requests), home.report.overdue) == (1, False)
