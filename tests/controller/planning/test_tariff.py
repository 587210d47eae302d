import json
import tomllib
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from pytest import approx

from controller.config.tariff import Period, Tariff
from controller.planning.clock import wall_clock
from controller.planning.strategies import STRATEGIES
from controller.planning.tariff import SitePrices, bill, missing_rate_note, peak_charges, slot_prices
from controller.series import Series
from tests.support.outlooks import MIDNIGHT_S, at, daily, outlook_of, planner_with
from tests.support.sites import site_config

TIME_OF_USE = tomllib.loads("""
import_per_kwh = 0.30
export_per_kwh = 0.05
periods = [
    {start = "22:00", end = 06:30:00, import_per_kwh = 0.10},
    {months = [10, 11, 12, 1], weekdays = ["mon", "tue", "wed", "thu", "fri"], start = 17, end = "21:00", \
import_fee_per_kwh = 0.25},
]
""")


def site(tariff, zone="Europe/Copenhagen", currency="EUR"):
    keys = {f"tariff.{key}": value for key, value in tariff.items()}
    return site_config(keys | {"site.timezone": zone, "site.currency": currency})


def quarters(start, end):
    return np.arange(at(start), at(end) + 1, 900.0)


def test_spot_with_fees_vat_and_another_currency():
    tariff = {"import_fee_per_kwh": 1.0, "vat_pct": 25, "export_fee_per_kwh": 0.1}
    spot, edges_s = Series.regular(0, 3600, [100, -50]), np.array([0.0, 3600, 7200, 10800])
    bought, sold = slot_prices(site(tariff | {"currency_per_eur": 11}, currency="SEK"), spot, edges_s)
    assert bought == approx([2.625, 0.5625, np.nan], nan_ok=True)
    assert sold == approx([1.0, -0.65, np.nan], nan_ok=True)

    without_rate = site(tariff, currency="SEK")
    assert np.isnan(slot_prices(without_rate, spot, edges_s)).all()
    assert "tariff.currency_per_eur" in missing_rate_note(without_rate)
    assert missing_rate_note(site(tariff, currency="DKK")) is None


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("2024-11-04T17:00+01:00", 0.55),
        ("2024-11-04T16:45+01:00", 0.30),
        ("2024-11-03T17:00+01:00", 0.30),  # Sunday
        ("2024-07-01T17:00+02:00", 0.30),
        ("2024-07-01T06:15+02:00", 0.10),
        ("2024-07-01T06:30+02:00", 0.30),
        ("2024-07-01T22:00+02:00", 0.10),
    ],
)
def test_time_of_use(time, expected):
    assert np.ravel(slot_prices(site(TIME_OF_USE), None, at(time) + np.array([0, 900]))) == approx(
        [expected, 0.05]
    )


def test_a_slot_longer_than_a_period_takes_the_mean():
    edges_s = at("2024-07-01T06:00+02:00") + np.array([0.0, 3600])
    assert slot_prices(site(TIME_OF_USE), None, edges_s).import_per_kwh == approx([0.20])


def test_fixed_prices_need_no_spot():
    assert bill(site({"import_per_kwh": 0.3}), None, np.array([0.0, 900]), np.ones(1), np.ones(1)) == 0.3


@pytest.mark.parametrize(
    ("zone", "start", "end", "cheap_hours"),
    [
        ("Europe/Copenhagen", "2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00", 7.5),
        ("Europe/Copenhagen", "2024-10-27T00:00+02:00", "2024-10-28T00:00+01:00", 9.5),
        ("Australia/Sydney", "2024-10-06T00:00+10:00", "2024-10-07T00:00+11:00", 7.5),
        ("Australia/Sydney", "2024-04-07T00:00+11:00", "2024-04-08T00:00+10:00", 9.5),
    ],
)
def test_days_of_23_and_25_hours(zone, start, end, cheap_hours):
    config = site(TIME_OF_USE, zone)
    assert (slot_prices(config, None, quarters(start, end)).import_per_kwh == 0.10).sum() == 4 * cheap_hours
    for name in ("lifetime", "day_phase", "night_reserve"):
        planner = planner_with(config)
        planner.switch(name)
        for time_s in (at(start) - 86_400, at(start), at(end) - 900):
            plan = planner.plan(outlook_of(planner, config, time_s=time_s))
            assert len(plan.directives) == 192 and set(np.diff(plan.outlook.edges_s)) == {900}


@pytest.mark.parametrize(
    "name", ["Europe/Copenhagen", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Santiago"]
)
def test_the_wall_clock_agrees_with_datetime(name):
    zone, times_s = ZoneInfo(name), quarters("2024-03-01T00:00Z", "2024-11-01T00:00Z")
    moments = [datetime.fromtimestamp(time_s, zone) for time_s in times_s]
    expected = np.array([(m.month, m.weekday(), m.hour + m.minute / 60) for m in moments])
    assert np.abs(np.transpose(wall_clock(times_s, zone)[:3]) - expected).max() < 1e-6


def test_quarter_hour_prices_can_be_billed_by_the_hour():
    spot = Series.regular(0, 900, [0, 100, 200, 100])
    assert slot_prices(site({}), spot, spot.edges_s[:3]).import_per_kwh == approx([0, 0.1])
    assert slot_prices(site({"hourly_spot": True}), spot, spot.edges_s[:3]).import_per_kwh == approx(
        [0.1, 0.1]
    )


@pytest.mark.parametrize(("interval_s", "peaks_kw"), [(900, (8, 4)), (3600, (2.75, 1.75))])
def test_each_local_month_pays_for_its_own_peak(interval_s, peaks_kw):
    winter = [{"months": [1], "peak_per_kw_month": 10}]
    tariff = {"import_per_kwh": 0, "vat_pct": 25, "peak_per_kw_month": 4, "periods": winter}
    config = site(tariff | {"peak_interval_s": interval_s})
    edges_s = quarters("2023-01-01T00:00+01:00", "2023-02-15T00:00+01:00")
    import_kwh = np.full(len(edges_s) - 1, 0.25)
    import_kwh[31 * 96 - 1], import_kwh[31 * 96] = 2, 1
    assert peak_charges(config, edges_s[0], edges_s[-1]).per_kw == approx([12.5, 2.5])  # half of February
    assert bill(config, None, edges_s, import_kwh, 0 * import_kwh) == approx(np.dot(peaks_kw, [12.5, 2.5]))


def test_missing_prices_are_estimated_and_marked():
    config = site({}, "UTC")
    planner = planner_with(config)
    planner.add_prices(daily(np.arange(96.0), 4, MIDNIGHT_S - 3 * 86_400))
    outlook = outlook_of(planner, config)
    assert outlook.is_estimate.tolist() == [False] * 96 + [True] * 96
    assert outlook.prices.import_per_kwh == approx(np.tile(np.arange(96) / 1000, 2))
    assert np.isnan(outlook.known_prices.import_per_kwh[96:]).all()

    long_after = outlook_of(planner, config, time_s=MIDNIGHT_S + 20 * 86_400)
    assert np.isnan(long_after.prices).all() and not long_after.is_estimate.any()


@pytest.mark.parametrize(
    ("period", "hint"),
    [
        ({"start": "17:10", "import_per_kwh": 1}, "quarter-hour"),
        ({"start": "25:00", "import_per_kwh": 1}, "quarter-hour"),
        ({"start": "7:00", "end": "07:00", "import_per_kwh": 1}, "the same"),
        ({"start": "17:00"}, "needs a rate"),
        ({"weekdays": ["holiday"], "import_per_kwh": 1}, "say whose with tariff.holidays"),
    ],
)
def test_a_senseless_period_is_refused(period, hint):
    with pytest.raises(ValidationError, match=hint):
        Tariff(periods=[period])


@given(st.text("01345:. -x²", max_size=8) | st.floats() | st.integers() | st.times())
def test_any_start_is_a_quarter_hour_or_refused(start):
    with suppress(ValidationError):
        assert Period(start=start, import_per_kwh=1).start * 4 in range(97)


def noon_prices(tariff, *days):
    noons_s = [at(f"{day}T12:00+01:00") for day in days]
    return [slot_prices(site(tariff), None, np.array([s, s + 900])).import_per_kwh[0] for s in noons_s]


def test_a_period_on_one_date():
    tariff = tomllib.loads("import_per_kwh = 0.3\nperiods = [{dates = [2025-03-02], import_per_kwh = 0}]")
    assert noon_prices(tariff, "2025-03-01", "2025-03-02", "2026-03-02") == approx([0.3, 0, 0.3])


def test_public_holidays_are_no_working_days():
    periods = [
        {"weekdays": ["mon", "tue", "wed", "thu", "fri"], "import_per_kwh": 0.4},
        {"weekdays": ["holiday"], "import_fee_per_kwh": -0.1},
    ]
    tariff = {"import_per_kwh": 0.3, "periods": periods}
    days = ("2025-01-06", "2025-01-07", "2025-12-25")  # Epiphany is a holiday in Bavaria, but not in Berlin
    assert noon_prices(tariff | {"holidays": "DE-BY"}, *days) == approx([0.2, 0.4, 0.2])
    assert noon_prices(tariff | {"holidays": "de-be"}, *days) == approx([0.4, 0.4, 0.2])
    for region in ("Germany!", "DE-XX", ""):
        with pytest.raises(ValidationError, match="no public holidays are known"):
            Tariff(holidays=region)


def test_no_feed_in_pay_at_negative_prices():
    config = site({"export_per_kwh": 0.08, "export_unpaid_at_negative_spot": True})
    spot = Series.regular(0, 900, [10, -1, 0, -50])
    assert slot_prices(config, spot, spot.edges_s).export_per_kwh == approx([0.08, 0, 0.08, 0])
    assert slot_prices(config, spot, np.array([0.0, 3600])).export_per_kwh == approx([0.04])


@pytest.mark.parametrize(
    ("netting", "netted_kwh"), [("none", 0), ("quarter_hour", 1), ("hour", 3), ("month", 4), ("year", 9)]
)
def test_netting_cancels_export_against_import(netting, netted_kwh):
    config = site({"import_per_kwh": 0.3, "export_per_kwh": 0.1, "netting": netting})
    edges_s = quarters("2025-01-31T22:00+01:00", "2025-02-01T01:00+01:00")
    bought, sold = np.zeros((2, 12))
    bought[[0, 1, 4, 8]], sold[[0, 2]] = [1, 2, 1, 5], [1, 10]
    assert bill(config, None, edges_s, bought, sold) == approx(0.3 * 9 - 0.1 * 11 - 0.2 * netted_kwh)


def test_each_demand_rate_has_its_own_peak():
    window = {"start": "16:00", "end": "21:00", "weekdays": ["mon"], "peak_per_kw_month": 12}
    config = site({"import_per_kwh": 0, "peak_per_kw_month": 2, "periods": [window]})
    edges_s = quarters("2025-02-01T00:00+01:00", "2025-03-01T00:00+01:00")
    import_kw = np.zeros(len(edges_s) - 1)
    import_kw[[17 * 4, 2 * 96 + 17 * 4, 2 * 96 + 21 * 4]] = 7, 3, 5  # Saturday, then Monday twice
    assert bill(config, None, edges_s, import_kw / 4, 0 * import_kw) == approx(2 * 7 + 12 * 3)


def test_a_suppliers_prices_get_no_fees_and_the_tariff_fills_their_gaps():
    config = site({"import_fee_per_kwh": 1, "vat_pct": 25, "export_fee_per_kwh": 0.1}, currency="SEK")
    given = SitePrices(Series.regular(0, 900, [0.6, 0.6]), Series.regular(0, 900, [3.0]))
    bought, sold = slot_prices(config, None, np.array([0.0, 900, 1800]), given)
    assert bought == approx([3.0, 2.0]) and sold == approx([0.5, 0.5])


def test_a_suppliers_prices_are_estimated_saved_and_kept_at_their_own_length():
    config = site({}, "UTC", "AUD")
    planner, restored = planner_with(config), planner_with(config)
    planner.add_site_prices(import_per_kwh=daily(0.3, 1), export_per_kwh=daily(0.1, 1))
    planner.add_site_prices(import_per_kwh=Series.regular(MIDNIGHT_S, 300, [0.3, 0.9, 0.3]))
    restored.restore(json.loads(json.dumps(planner.dump())))
    outlook = outlook_of(restored, config)
    assert np.diff(outlook.edges_s[:5]).tolist() == [300, 300, 300, 900]
    assert outlook.prices.import_per_kwh[:4] == approx([0.3, 0.9, 0.3, 0.3])
    assert outlook.is_estimate.tolist() == [False] * 98 + [True] * 96
    assert outlook.prices.export_per_kwh == approx(np.full(194, 0.1))
    for name in STRATEGIES:
        restored.switch(name)
        assert len(restored.plan(outlook_of(restored, config)).expected_soc_pct) == 194
