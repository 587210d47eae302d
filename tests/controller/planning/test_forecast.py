import json

import numpy as np
import pytest
from pytest import approx

from controller.control.quarters import Quarter
from controller.planning.history import DAYS
from controller.planning.wishes import Away
from controller.units import DAY_S, HOUR_S
from tests.support.outlooks import HOURS, MIDNIGHT_S, SUN, at, daily, outlook_of, planner_with
from tests.support.sites import site_config

CONFIG = site_config()
LOAD_W = 300 + 1000.0 * (HOURS == 19)


def mean_of(planner, config=CONFIG, time_s=MIDNIGHT_S):
    return outlook_of(planner, config, time_s=time_s).forecast.mean


def test_days_that_repeat_are_forecast_exactly():
    mean = mean_of(planner_with(CONFIG, LOAD_W, 4000 * SUN))
    assert mean.load_w == approx(np.tile(LOAD_W, 2))
    assert mean.generation_w == approx(np.tile(4000 * SUN, 2))


def test_the_first_day_has_a_plain_guess():
    config = site_config({"pv.peak_kw": 6})
    mean = mean_of(planner_with(config, days=0), config)
    assert set(mean.load_w) == {400}
    assert mean.generation_w[:20].max() == 0 and 8 < mean.generation_w[:96].sum() / 4000 < 20


def test_a_dull_morning_dims_the_next_hours_but_not_tomorrow():
    planner = planner_with(CONFIG, 300, 4000 * SUN)
    for quarter in range(40):
        planner.history.put(MIDNIGHT_S + 900 * quarter, 300, 800 * SUN[quarter])
    generation_w = mean_of(planner, time_s=MIDNIGHT_S + 10 * HOUR_S).generation_w
    assert generation_w[0] < 0.4 * 4000 * SUN[40]
    assert generation_w[96 + 8] > 0.9 * 4000


def test_load_follows_the_wall_clock_over_a_change_of_time():
    config = site_config({"site.timezone": "Europe/Copenhagen"})
    planner = planner_with(config, days=0)
    load = daily(LOAD_W, 7, at("2024-03-24T00:00Z"))
    for start_s, load_w in zip(load.edges_s, load.values, strict=False):
        planner.history.put(start_s, load_w, 0)
    assert mean_of(planner, config, at("2024-03-31T02:00Z")).load_w[:96].argmax() == 4 * (18 - 2)


def test_persistence_is_yesterdays_sun_and_last_weeks_load():
    config = site_config({"strategy.forecast": "persistence"})
    planner = planner_with(config, days=0)
    for quarter in range(-8 * 96, 0):
        planner.history.put(MIDNIGHT_S + 900 * quarter, -(quarter // 96), -10 * (quarter // 96))
    mean = mean_of(planner, config)
    assert mean.load_w.tolist() == [7] * 96 + [6] * 96
    assert set(mean.generation_w) == {10}


def test_a_pv_forecast_is_used_and_its_bias_learnt():
    planner = planner_with(CONFIG, 300, 4000 * SUN)
    planner.add_pv_forecast(daily(2000 * SUN, 1))
    assert mean_of(planner).generation_w == approx(np.append(2000 * SUN, 4000 * SUN))
    planner.add_pv_forecast(daily(4500 * SUN, 7, MIDNIGHT_S - 7 * DAY_S))
    assert mean_of(planner).generation_w[:96] == approx(1500 * SUN)


def test_a_pv_forecast_is_not_counted_twice_where_only_the_meter_is_known():
    planner = planner_with(CONFIG, 300 - 4000 * SUN, 0)
    planner.add_pv_forecast(daily(1000 * SUN, 1))
    assert mean_of(planner).net_w[:96] == approx(300 - 4000 * SUN)
    planner.add_pv_forecast(daily(4000 * SUN, 7, MIDNIGHT_S - 7 * DAY_S))
    assert mean_of(planner).net_w[:96] == approx(300 - 1000 * SUN)


def test_history_is_bounded_and_outlives_a_stray_timestamp():
    planner = planner_with(CONFIG, 700, days=60)
    planner.history.put(MIDNIGHT_S + 1e9, 0, 0)
    planner.history.put(MIDNIGHT_S, 700, 0)
    assert sum(key.startswith("day/") for key in planner.dump()) <= DAYS + 2
    assert set(planner.history.before(MIDNIGHT_S).load_w) == {700}


def test_all_that_was_learnt_survives_a_restart_and_a_quarter_rewrites_little():
    config = site_config({"strategy.name": "lifetime", "site.timezone": "Europe/Copenhagen"})
    planner = planner_with(config, LOAD_W, np.round(4000 * SUN), spot=100 + 100 * np.sin(HOURS))
    planner.add_pv_forecast(daily(3000 * SUN, 2))
    for quarter in range(-6, 0):
        planner.history.add(Quarter(MIDNIGHT_S + 900 * quarter, 900, 300, 0, 4200, 100))
    saved = json.loads(json.dumps(planner.dump()))
    restored = planner_with(config, days=0)
    restored.restore(saved)

    assert restored.history.month_peaks(MIDNIGHT_S).import_w == 4200
    assert restored.history.month_peaks(at("2024-07-01T00:00+02:00")).import_w == 0
    assert restored.history.last_full_s == MIDNIGHT_S - 900
    before, after = (one.plan(outlook_of(one, config)) for one in (planner, restored))
    assert before.directives == after.directives

    planner.history.add(Quarter(MIDNIGHT_S, 900, 300, 0, 300, 50))
    changed = [
        key for key, value in planner.dump().items() if json.dumps(value) != json.dumps(saved.get(key))
    ]
    assert changed == [f"day/{MIDNIGHT_S // DAY_S:.0f}"]


def test_the_months_peak_is_a_mean_over_the_tariffs_interval():
    history = planner_with(site_config({"tariff.peak_interval_s": 3600}), days=0).history
    for quarter, grid_w in [(2, 0), (3, 8000), (3, 8000), (4, 4000)]:
        history.add(Quarter(MIDNIGHT_S + 900 * quarter, 900, 0, 0, grid_w, 50))
    assert history.month_peaks(MIDNIGHT_S).import_w == 2000


def live(planner, days, load_w, pv_w, throttled=0.0):
    """Lets the planner see these days from `MIDNIGHT_S` on, and gives the time at their end."""
    rows = np.broadcast_arrays(load_w, pv_w, throttled, HOURS)[:3]
    for quarter in range(round(96 * days)):
        load, pv, share = (float(row[quarter % 96]) for row in rows)
        planner.history.add(Quarter(MIDNIGHT_S + 900 * quarter, 900, load, pv, 0, 50, share))
    return MIDNIGHT_S + days * DAY_S


def changeable_weeks():
    planner, random = planner_with(CONFIG, days=0), np.random.default_rng(0)
    for day in range(-28, 0):
        load, sun = random.uniform(0.8, 1.2), random.uniform(0.7, 1.0)
        for quarter in range(96):
            planner.history.put(
                MIDNIGHT_S + day * DAY_S + 900 * quarter, load * 500, sun * 4000 * SUN[quarter]
            )
    return planner


@pytest.mark.parametrize(("load_w", "peak_w"), [(1500, 3400), (150, 3400), (500, 300), (500, 7000)])
def test_a_lasting_change_shows_within_two_days(load_w, peak_w):
    planner = changeable_weeks()
    mean = mean_of(planner, time_s=live(planner, 2, load_w, peak_w * SUN))
    assert mean.load_w[96:].mean() == approx(load_w, abs=0.2 * abs(load_w - 500) + 25)
    assert mean.generation_w[96:].max() == approx(peak_w, abs=0.2 * abs(peak_w - 3400) + 170)


def test_one_odd_day_is_no_lasting_change():
    planner = changeable_weeks()
    assert mean_of(planner, time_s=live(planner, 1, 5000, 3400 * SUN)).load_w[96:].mean() < 1500


def test_a_pv_forecast_is_corrected_by_the_last_hours():
    planner = planner_with(CONFIG, 300, 4000 * SUN)
    planner.add_pv_forecast(daily(4000 * SUN, 10, MIDNIGHT_S - 7 * DAY_S))
    generation_w = mean_of(planner, time_s=live(planner, 10 / 24, 300, 800 * SUN)).generation_w
    assert generation_w[0] < 0.4 * 4000 * SUN[40] and generation_w[96 + 8] > 0.9 * 4000


def test_throttled_pv_is_not_learnt_as_the_weather():
    config = site_config({"pv.peak_kw": 5, "site.latitude_deg": 10, "site.longitude_deg": 0})
    planner, is_throttled = planner_with(config, days=0), (HOURS >= 10) & (4000 * SUN > 300)
    end_s = live(planner, 7, 300, np.where(is_throttled, 300, 4000 * SUN), is_throttled)
    assert mean_of(planner, config, end_s).generation_w[:96].sum() == approx(4000 * SUN.sum(), rel=0.15)


def test_days_away_are_planned_for_and_not_learnt_as_usual():
    planner = planner_with(CONFIG, LOAD_W, days=14)
    planner.set_away(Away(MIDNIGHT_S, MIDNIGHT_S + 31 * DAY_S))
    assert set(mean_of(planner).load_w) == {300}
    end_s = live(planner, 30, 120, 0)
    restored = planner_with(CONFIG, days=0)
    restored.restore(json.loads(json.dumps(planner.dump())))
    restored.set_away(planner.history.away)
    assert mean_of(restored, time_s=end_s).load_w == approx(np.append(np.full(96, 120), LOAD_W))
