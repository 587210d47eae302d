"""Each strategy in the closed loop."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from controller.config.loading import changed
from controller.planning.strategies import STRATEGIES
from controller.series import Series
from controller.units import DAY_S
from tests.support.outlooks import HOURS, MIDNIGHT_S, SUN, daily, inputs_of, traced
from tests.support.sites import site_config
from twin.inputs.source import open_inputs
from twin.inputs.span import Span


def random_home(days, seed=0):
    """Load, PV and spot price."""
    random, slots = np.random.default_rng(seed), 96 * days
    pv_w = np.outer(random.uniform(500, 5000, days), SUN).ravel()
    spot = np.tile(120 - 150 * SUN + 200 * (np.abs(HOURS - 19) < 2), days) + random.normal(
        0, 40, slots // 4
    ).repeat(4)
    return [Series.regular(MIDNIGHT_S, 900, values) for values in (random.gamma(2, 300, slots), pv_w, spot)]


def site(name, changes=None):
    return site_config({"strategy.name": name, "tariff.import_fee_per_kwh": 0.1} | (changes or {}))


def changed_from(series, time_s, other):
    return Series(series.edges_s, np.where(series.edges_s[:-1] >= time_s, other.values, series.values))


@pytest.mark.parametrize(
    ("name", "forecast"),
    [(name, "history") for name in STRATEGIES] + [("lifetime", "persistence"), ("lifetime", "perfect")],
)
def test_only_perfect_foresight_sees_the_future(name, forecast):
    config = site(name, {"strategy.forecast": forecast, "site.timezone": "Europe/Copenhagen"})
    home, other = random_home(6), random_home(6, seed=1)
    span = Span(MIDNIGHT_S + 3 * DAY_S, 900.0, 96 + 44)  # to 13:00 local on the second day
    local_midnight_s = span.end_s + 11 * 3600
    cuts_s = (span.end_s, span.end_s, local_midnight_s)
    future = [changed_from(*change) for change in zip(home, cuts_s, other, strict=True)]
    future[2].values[future[2].edges_s[:-1] >= local_midnight_s] += 2000
    longer = span._replace(steps=span.steps + 48)
    first, second = (traced(config, inputs_of(*data), longer)[1]["battery_w"] for data in (home, future))
    assert np.array_equal(first[: span.steps], second[: span.steps]) == (forecast != "perfect")
    assert name == "smoothing" or not np.array_equal(first, second)


def test_data_before_the_start_is_history():
    load, pv = daily(300, 9), daily(5000 * SUN, 9)
    config = site("night_reserve", {"battery.round_trip_efficiency": 1, "twin.initial_soc_pct": 30})
    _, trace = traced(config, inputs_of(load, pv), Span(MIDNIGHT_S + 8 * DAY_S, 900.0, 96))
    night_kwh = np.maximum(300 - 5000 * SUN, 0).sum() / 4000
    assert trace["soc_pct"].max() == approx(5 + 10 * night_kwh + 6)


@pytest.mark.parametrize(
    ("changes", "top_pct"),
    [
        ({"offset_pct": 0}, 42.5),
        ({"offset_pct": 0, "nights": 2}, 42.5),  # the day between them refills
        ({"ceiling_pct": 30}, 30),
        ({"nights": 0, "ceiling_pct": 67}, 67),
        ({"summer_months": [1]}, 95),
        ({"summer_months": [1], "summer_only": False}, 48.5),
    ],
)
def test_night_reserve(changes, top_pct):
    keys = {f"strategy.night_reserve.{key}": value for key, value in changes.items()}
    config = site("night_reserve", keys | {"battery.round_trip_efficiency": 1, "twin.initial_soc_pct": 5})
    pv_w = 3000.0 * ((HOURS >= 6) & (HOURS < 17.5) & (HOURS // 1 != 12))  # a dip at noon is no night
    _, trace = traced(
        config, inputs_of(daily(300, 4), daily(pv_w, 4)), Span(MIDNIGHT_S + 3 * DAY_S, 900.0, 96)
    )
    assert trace["soc_pct"].max() == approx(top_pct)


def test_more_nights_bridge_a_dull_day():
    pv = Series.regular(MIDNIGHT_S, 900, np.outer([5000, 300, 5000, 5000], SUN).ravel())
    keys = {"strategy.forecast": "perfect", "twin.initial_soc_pct": 5}
    one, two = (
        traced(
            site("night_reserve", keys | {"strategy.night_reserve.nights": nights}),
            inputs_of(daily(200, 4), pv),
        )
        for nights in (1, 2)
    )
    assert two[1]["soc_pct"][:96].max() > one[1]["soc_pct"][:96].max() + 20
    assert two[0]["import_kwh"] < one[0]["import_kwh"]


@pytest.mark.parametrize("window_s", [300, 900])
def test_smoothing_tracks_the_measured_day_within_a_percent(shared, window_s):
    config = site(
        "smoothing", {"strategy.smoothing.window_s": window_s, "wind.rated_kw": 10, "pv.peak_kw": 6}
    )
    _, trace = traced(config, open_inputs(config, sorted((shared / "data/day-200ms").iterdir())))
    generation_w, steps = trace["pv_w"] + trace["wind_w"], 5 * window_s
    running_w = np.cumsum(generation_w)
    mean_w, battery_w = (running_w[steps:] - running_w[:-steps]) / steps, trace["battery_w"][steps:]
    is_free = np.abs(battery_w) < 5000
    error_w = (generation_w[steps:] + battery_w - mean_w)[is_free]
    assert np.sqrt(np.mean(error_w**2)) < 0.01 * mean_w.mean()
    assert is_free.mean() > 0.9 and 20 < trace["soc_pct"].min() < trace["soc_pct"].max() < 80


def test_smoothing_does_not_drain_the_battery():
    pv = Series.regular(MIDNIGHT_S, 60, np.tile([0, 4000], 720 * 10))
    _, trace = traced(site("smoothing"), inputs_of(daily(0, 10), pv, step_s=60.0))
    assert trace["soc_pct"].min() > 5.5


def test_smoothing_makes_up_for_standby_while_nothing_is_generated():
    config = site("smoothing", {"battery.capacity_kwh": 1.5, "twin.inverter.standby_w": 20})
    _, trace = traced(config, inputs_of(daily(0, 4), daily(1000 * SUN, 4), step_s=60.0))
    assert trace["soc_pct"].min() > 35
    assert trace["battery_w"][-120:] == approx(np.full(120, -20), abs=3)


def test_a_changed_array_reaches_inputs_that_were_opened_before():
    config = site("self_consumption", {"pv.peak_kw": 3})
    inputs, span = open_inputs(config), Span(MIDNIGHT_S, 900.0, 96)
    small, large = (
        traced(c, inputs, span)[0]["pv_kwh"] for c in (config, changed(config, {"pv.peak_kw": 6}))
    )
    assert large == approx(2 * small, rel=0.01)


@pytest.mark.parametrize("forecast", ["history", "perfect"])
def test_energy_blocks_are_flat_and_keep_the_battery_mid_way(forecast):
    load = Series.regular(MIDNIGHT_S, 60, np.random.default_rng(0).uniform(0, 1500, 2 * 1440))
    config = site("energy_blocks", {"strategy.forecast": forecast, "twin.initial_soc_pct": 20})
    _, trace = traced(config, inputs_of(load, daily(3000 * SUN, 2), step_s=60.0))
    assert np.ptp(trace["grid_w"].reshape(-1, 15), axis=1).max() < 1e-6
    assert np.abs(trace["soc_pct"][1440:] - 50).max() < (3 if forecast == "perfect" else 12)


def test_peak_shaving_holds_both_caps():
    load = Series.regular(MIDNIGHT_S, 60, np.random.default_rng(0).gamma(0.5, 1500, 2 * 1440).clip(max=6000))
    keys = {"strategy.peak_shaving.import_kw": 1.2, "strategy.peak_shaving.export_kw": 3.5}
    _, trace = traced(site("peak_shaving", keys), inputs_of(load, daily(4500 * SUN, 2), step_s=60.0))
    grid_w, net_w = (
        w.reshape(-1, 15).mean(axis=1) for w in (trace["grid_w"], trace["load_w"] - trace["pv_w"])
    )
    assert net_w.max() > 1400 and net_w.min() < -3800
    assert grid_w.max() <= 1200 + 1e-6 and grid_w.min() >= -3500 - 1e-6


def test_a_tariff_on_the_peak_is_answered():
    load = daily(500 + 4000.0 * (HOURS // 1 == 18), 10)
    inputs, span = (
        inputs_of(load, spot=daily(200 - 200.0 * (HOURS < 3), 10)),
        Span(MIDNIGHT_S + 7 * DAY_S, 900.0, 288),
    )
    peak = {"tariff.peak_per_kw_month": 10}
    unaware, aware, shaving = (
        traced(config, inputs, span)[1]["grid_w"].max()
        for config in (site("lifetime"), site("lifetime", peak), site("peak_shaving", peak))
    )
    assert unaware > 5000 and aware < 800 and shaving < 800


@pytest.mark.parametrize("name", ["self_consumption", "lifetime", "smoothing"])
def test_the_periodic_full_charge_comes_in_the_cheap_hours(name):
    spot = daily(np.where((HOURS >= 2) & (HOURS < 7), 95.0, 100.0), 10)
    _, trace = traced(site(name, {"battery.full_charge_every_days": 3}), inputs_of(daily(500, 10), spot=spot))
    is_full = (trace["soc_pct"] >= 99).reshape(10, 96)
    if name == "smoothing":  # nothing discharges it, so it stays full
        assert is_full[3:].all()
        return
    days = np.flatnonzero(is_full.any(axis=1))
    assert days.tolist() == [2, 5, 8] and is_full[days].sum(axis=1).min() >= 4
    assert set(np.flatnonzero(trace["battery_w"] < -1) % 96) <= set(range(8, 28))


def test_a_natural_full_charge_counts():
    config = site("self_consumption", {"battery.full_charge_every_days": 2, "battery.soc_max_pct": 100})
    summary, _ = traced(config, inputs_of(daily(300, 6), daily(5000 * SUN, 6), daily(100 * SUN, 6)))
    assert summary["import_kwh"] == approx(0)


def test_with_foresight_and_no_wear_lifetime_nears_the_linear_programme():
    load, pv, spot = random_home(4)
    keys = {"strategy.forecast": "perfect", "battery.price": 0, "twin.initial_soc_pct": 5}
    summary, _ = traced(site("lifetime", keys), inputs_of(load, pv, spot))
    plain, _ = traced(site("self_consumption", keys), inputs_of(load, pv, spot))

    slots, eta = len(load.values), 0.9**0.5
    one, none, running = np.eye(slots), np.zeros((slots, slots)), np.tri(slots)
    stored = np.hstack([none, none, running * eta, -running / eta])  # import, export, charge, discharge
    best = linprog(
        np.concatenate([spot.values / 1000 + 0.1, -spot.values / 1000, np.zeros(2 * slots)]),
        np.vstack([stored, -stored, -stored[-1]]),
        np.concatenate([np.full(slots, 9), np.zeros(slots), [(5 - summary["final_soc_pct"]) / 10]]),
        np.hstack([one, -one, -one, one]),
        (load.values - pv.values) / 4000,
        [(0, None)] * (2 * slots) + [(0, 1.25)] * (2 * slots),
    )
    assert 0.95 < (plain["bill"] - summary["bill"]) / (plain["bill"] - best.fun) <= 1


@pytest.mark.parametrize("name", ["lifetime", "smoothing", "peak_shaving"])
def test_compiled_and_interpreted_agree(name):
    inputs = inputs_of(*random_home(2), step_s=120.0)
    compiled, plain = (traced(site(name), inputs, interpreted=flag)[1]["battery_w"] for flag in (False, True))
    assert compiled == approx(plain, abs=1e-6)
