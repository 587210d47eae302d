"""Faults of the SoC reading make no cycles, and faults of the clock no age."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.ageing.estimator import Estimator
from controller.ageing.models import BLENDS, MODELS
from controller.units import DAY_S, HOUR_S, YEAR_S
from tests.support.sites import site_config
from tests.support.soc import START_S, count_of, estimate, feed, home_days, restarted

DAYS = home_days(3, 60)
CLEAN = estimate(DAYS)


@pytest.mark.parametrize("step_s", [5, 60, 300])
@pytest.mark.parametrize(("noise_pct", "is_rounded"), [(0, True), (0.05, False), (0.3, True), (0.6, False)])
def test_rounding_and_noise_make_no_cycles(step_s, noise_pct, is_rounded):
    days = 1 if step_s < 60 else 6
    exact = home_days(days, step_s)
    soc_pct = exact + np.random.default_rng(0).normal(0, noise_pct, len(exact))
    # Readings this far apart are too few to give their noise away, unless the power is known.
    battery_w = -np.diff(exact, prepend=20) * 100 * HOUR_S / step_s if step_s > 60 else math.nan
    health = estimate(soc_pct.round() if is_rounded else soc_pct, step_s, battery_w=battery_w)
    # Noise still widens each real swing by its peaks.
    assert health.full_cycles == approx(0.65 * days, rel=0.08)
    assert health.cycle_fade_pct == approx(CLEAN.cycle_fade_pct * (days / 3) ** 0.5, rel=0.06)


@pytest.mark.parametrize(
    "soc_pct",
    [
        np.resize([50, 51], 2000),
        np.resize([50] * 99 + [51], 2000),
        np.resize([49.9, 50.0, 50.0], 2000),
        np.resize([50, 51, 50, 49], 2000),
        50 + np.random.default_rng(1).normal(0, 0.3, 2000),
        50 + np.random.default_rng(1).integers(-1, 2, 2000),
    ],
)
def test_a_resting_battery_with_a_restless_reading_does_not_cycle(soc_pct):
    assert estimate(soc_pct, 1).cycle_fade_pct == 0


@pytest.mark.parametrize(("value_pct", "length"), [(0, 1), (0, 2), (0, 8), (0, 45), (100, 1), (50, 2)])
def test_a_glitch_is_no_cycle(value_pct, length):
    soc_pct = DAYS.copy()
    for at in (100, 560, 800, 1400, 2000):
        if abs(soc_pct[at] - value_pct) > 12:
            soc_pct[at : at + length] = value_pct
    assert estimate(soc_pct).cycle_fade_pct == approx(CLEAN.cycle_fade_pct, rel=0.03 if length > 10 else 1e-9)


def test_a_zero_is_seen_from_just_above_empty():
    assert count_of(estimate(np.resize([3, 3, 3, 0, 3], 100), 10)) == 0


@pytest.mark.parametrize("jump_pct", [15, -15])
def test_a_correction_is_no_cycle(jump_pct):
    assert count_of(estimate([70] * 50 + [70 + jump_pct] * 50)) == 0
    soc_pct = DAYS.copy()
    soc_pct[1440 + 800 :] += jump_pct
    health = estimate(soc_pct)
    assert (count_of(health), health.full_cycles) == (3, approx(3 * 0.65))


def test_a_source_that_repeats_its_reading_for_minutes_keeps_its_cycles():
    soc_pct = np.repeat(np.interp(np.arange(81), [0, 20, 40, 60, 80], [10, 90, 10, 90, 10]), 30)
    assert estimate(soc_pct, 10).full_cycles == approx(1.6)


def days_counted(*times_s):
    return estimate([50] * len(times_s), times_s=START_S + np.array(times_s, float)).observed_days


@pytest.mark.parametrize("off_s", [HOUR_S, 30 * DAY_S, 4 * YEAR_S, -HOUR_S, -50 * YEAR_S])
def test_a_stray_time_does_not_age_the_battery(off_s):
    assert days_counted(0, 60, off_s) == approx(60 / DAY_S)
    assert days_counted(0, 60, off_s, 180, 240) * DAY_S == approx(240, abs=1e-3)
    assert days_counted(0, 60, off_s, 180, off_s + 240, 300, 360) * DAY_S == approx(360, abs=1e-3)


@pytest.mark.parametrize("off_s", [YEAR_S, -YEAR_S, -50 * YEAR_S])
def test_a_clock_that_is_wrong_for_a_while_does_not_age_the_battery(off_s):
    wrong = [off_s + 120, off_s + 180, off_s + 240]
    assert days_counted(0, 60, *wrong, 300, 360) * DAY_S == approx(360, abs=1e-3)


def test_time_runs_on_after_a_clock_is_set_back_for_good():
    back_s = -YEAR_S
    assert days_counted(0, 60, back_s, back_s + 60, back_s + DAY_S, back_s + DAY_S + 60) == approx(
        1, abs=0.01
    )


def test_a_leap_of_decades_is_a_clock_being_set():
    assert days_counted(0, 60, 100 * YEAR_S, 180, 240) * DAY_S == approx(120)
    assert days_counted(-START_S, 60 - START_S, 0, 60) * DAY_S == approx(120)


def test_downtime_ages_the_battery_and_makes_no_cycle():
    estimator = restarted(feed(Estimator(site_config()), [50] * 5))
    health = feed(estimator, [50] * 2, start_s=START_S + 360 * DAY_S).health()
    assert (health.calendar_fade_pct, health.cycle_fade_pct) == (approx(1.820, abs=0.001), 0)
    assert estimator.control_capacity_kwh() == 9.9
    assert days_counted(
        0, 60, 30 * DAY_S, 30 * DAY_S + 60, -50 * YEAR_S, 31 * DAY_S, 31 * DAY_S + 1
    ) == approx(31)


ANY_TIME = st.floats(0, 7e9) | st.floats(START_S, START_S + 600)
ANY_SOC = st.sampled_from([0.0, 100.0, math.nan]) | st.floats(-5, 105)
SAMPLE = st.tuples(ANY_TIME, ANY_SOC, st.floats(-1e7, 1e7), st.floats(-80, 200) | st.just(math.nan))


@settings(max_examples=80)
@given(st.sampled_from([*MODELS, *BLENDS]), st.lists(SAMPLE, min_size=1, max_size=20))
def test_no_readings_break_it(model, samples):
    times_s, soc_pct, battery_w, temp_c = np.array(samples).T
    estimator = Estimator(site_config({"ageing.model": model}))
    health = feed(estimator, soc_pct, times_s=times_s, battery_w=battery_w, temp_c=temp_c).health()
    json.dumps(asdict(health), allow_nan=False)
    assert 0 < health.health_low_pct <= health.health_pct <= health.health_high_pct <= 100
    assert 0 < estimator.wear_price().per_kwh_discharged() < math.inf
