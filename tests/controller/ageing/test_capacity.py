"""Measured capacity, on a battery whose truth is written out here."""

import numpy as np
import pytest
from pytest import approx

from controller.ageing.estimator import Estimator, model_fade_pct
from controller.units import DAY_S
from tests.support.sites import site_config
from tests.support.soc import START_S, feed, restarted

STEP_S = 2 * 3600.0
SHARE_OF_DEPTH = np.array([0, 0, 0.25, 0.5, 0.75, 1, 1, 1, 0.75, 0.5, 0.25, 0])
LOSSLESS = {"battery.round_trip_efficiency": 1}


def live(estimator, days, pace, usable=1.0, window=(0, 100), is_echo=False, temp_c=25.0, first_day=0):
    """A cycle a day. An echoing BMS counts against the new capacity and never finds the real ends."""
    random, law, healths = np.random.default_rng(0), estimator.law, []
    soc_pct = window[1] - SHARE_OF_DEPTH * (window[1] - window[0])
    for day in range(first_day, first_day + days):
        fade_pct = law.known_fade_pct + pace * (model_fade_pct(estimator.state, law) - law.known_fade_pct)
        wh_a_point = usable * (100 if is_echo else 100 - fade_pct) * random.normal(1, 0.01)
        battery_w = -np.diff(soc_pct, prepend=soc_pct[-1]) * wh_a_point * 3600 / STEP_S
        feed(estimator, soc_pct, STEP_S, START_S + day * DAY_S, battery_w=battery_w, temp_c=temp_c)
        healths.append(estimator.health().health_pct if day % 10 == 0 else healths[-1])
    return 100 - fade_pct, np.array(healths)


@pytest.mark.parametrize(("pace", "usable"), [(0.5, 1.01), (2, 0.99), (1, 0.8)])
def test_the_pace_is_learnt_slowly_and_gross_capacity_is_not_fade(pace, usable):
    estimator = Estimator(site_config(LOSSLESS))
    true_pct, healths = live(estimator, 365, pace, usable)
    health = estimator.health()
    assert (health.basis, health.health_pct) == ("measured", approx(true_pct, abs=1))
    assert health.health_low_pct < true_pct < health.health_high_pct
    assert health.measured_capacity_low_kwh < usable * true_pct / 10 < health.measured_capacity_high_kwh
    assert np.abs(np.diff(healths[30:])).max() < 1  # in ten days
    assert estimator.control_capacity_kwh() == approx(usable * true_pct / 10, rel=0.025)
    assert restarted(estimator, LOSSLESS).health() == health


def test_usable_capacity_shows_long_before_any_trend():
    estimator = Estimator(site_config(LOSSLESS))
    live(estimator, 10, pace=2, usable=0.8)
    health = estimator.health()
    assert (health.basis, health.pace, health.measured_capacity_kwh) == ("model", 1, approx(7.9, abs=0.1))
    assert health.measured_swings > 0 and "too early" in health.measurement


@pytest.mark.parametrize("window", [(0, 100), (5, 95)])
def test_a_bms_that_echoes_its_assumed_capacity_is_no_measurement(window):
    estimator = Estimator(site_config(LOSSLESS))
    true_pct, _ = live(estimator, 500, pace=2, usable=0.9, window=window, is_echo=True)
    health = estimator.health()
    assert health.basis == "model" and health.pace > 0.7 and "echo" in health.measurement
    assert health.health_low_pct < true_pct
    assert health.measured_capacity_kwh == approx(9, rel=0.01)


def test_swings_that_stop_short_count_if_the_bms_follows_the_capacity():
    estimator = Estimator(site_config(LOSSLESS))
    true_pct, _ = live(estimator, 400, pace=2, window=(5, 95))
    health = estimator.health()
    assert health.health_pct == approx(true_pct, abs=1) and "relies on the BMS" in health.measurement


@pytest.mark.parametrize("use", [{"window": (40, 100)}, {"window": (0, 60)}, {"temp_c": 3.0}])
def test_shallow_or_cold_swings_are_not_used(use):
    estimator = Estimator(site_config(LOSSLESS))
    live(estimator, 20, pace=2, **use)
    assert estimator.health().measured_swings == 0


def test_a_used_battery_keeps_its_known_health_and_learns_from_there():
    estimator = Estimator(site_config(LOSSLESS | {"ageing.initial_health_pct": 92}))
    true_pct, _ = live(estimator, 700, pace=2)
    health = estimator.health()
    assert (health.basis, health.health_pct) == ("measured", approx(true_pct, abs=1))


@pytest.mark.parametrize("change", [{"ageing.model": "naumann"}, {"ageing.rated_cycles": 3000}])
def test_the_measurements_outlast_a_change_of_model(change):
    estimator = Estimator(site_config(LOSSLESS))
    true_pct, _ = live(estimator, 365, pace=2)
    again = feed(restarted(estimator, LOSSLESS | change), [100] * 20, DAY_S, START_S + 365 * DAY_S)
    assert again.health().basis == "measured"
    assert again.health().health_pct == approx(true_pct, abs=2.5)
