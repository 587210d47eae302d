import pickle

import numpy as np
import pytest
from pytest import approx

from controller.units import DAY_S, HOUR_S
from tests.benchmarks import ramps
from tests.support.inputs import JUNE_S, whole
from tests.support.sites import site_config
from twin.inputs import chunks
from twin.inputs.source import open_inputs
from twin.inputs.span import Span, choose_span

SITE = {"site.timezone": "Europe/Copenhagen", "wind.rated_kw": 10}


def generated(changes=None):
    return open_inputs(site_config(SITE | (changes or {})))


@pytest.fixture(scope="module")
def year():
    """Hours by day, from midnight of Monday 2024-01-01 in winter time."""
    inputs = generated()
    hours = whole(inputs, Span(inputs.default.start_s, HOUR_S, 364 * 24))
    return type(hours)(*(column.reshape(364, 24) for column in hours))


def test_the_default_is_a_year_at_200_ms_that_says_it_is_generated():
    inputs = generated()
    assert (inputs.default.steps, inputs.default.step_s, inputs.generated) == (157_680_000, 0.2, True)
    assert "generated" in inputs.notes[0]


def test_a_year_is_danish(year):
    assert year.load_w.sum() / 1000 == approx(4500, rel=0.03)
    assert 850 < year.pv_w.sum() / 6000 < 1200  # kWh per kWp
    assert year.pv_w[150:180].sum() > 4 * year.pv_w[334:].sum()
    assert not year.pv_w[:, [23, 0, 1]].any()
    assert 0.15 < year.wind_w.mean() / 10_000 < 0.3
    assert 7 < year.temp_c.mean() < 11
    assert year.temp_c[182:243].mean() - year.temp_c[:60].mean() > 10


def test_load_follows_the_hour_the_weekday_and_the_season(year):
    winter = year.load_w[:84].reshape(12, 7, 24)
    weekday, weekend = winter[:, :5].mean(axis=(0, 1)), winter[:, 5:].mean(axis=(0, 1))
    assert weekday.argmax() in (17, 18, 19)
    assert weekday[:12].argmax() in (6, 7)
    assert weekend[10:15].mean() > 1.5 * weekday[10:15].mean()
    assert winter.mean() > 1.2 * year.load_w[154:238].mean()


def test_the_seasons_turn_round_south_of_the_equator():
    inputs = generated({"site.latitude_deg": -40, "site.longitude_deg": 175})
    days = whole(inputs, Span(inputs.default.start_s, DAY_S, 210))
    assert days.pv_w[:30].mean() > days.pv_w[170:].mean()
    assert days.temp_c[:30].mean() > days.temp_c[170:].mean() + 8


def test_prices_cover_history_and_outlook_and_fall_with_the_wind(year):
    inputs = generated()
    span = inputs.default
    prices = inputs.spot_eur_mwh(span)
    assert prices.start_s <= span.start_s - 14 * DAY_S and prices.end_s >= span.end_s + 2 * DAY_S
    hourly = prices.at(span.start_s + HOUR_S * np.arange(364 * 24))
    assert 50 < hourly.mean() < 100
    assert 0.01 < np.mean(hourly < 0) < 0.12
    assert np.corrcoef(hourly, year.wind_w.ravel())[0, 1] < -0.3
    june = inputs.spot_eur_mwh(Span(JUNE_S, HOUR_S, 24))
    assert june.values == approx(prices.at(june.edges_s[:-1]), abs=0.011)


@pytest.mark.parametrize("step_s", [0.2, 0.7, 15.0, 900.0])
def test_chunk_boundaries_change_nothing(monkeypatch, step_s):
    span = Span(JUNE_S + 10 * HOUR_S, step_s, 5000)
    usual = whole(generated(), span)
    monkeypatch.setattr(chunks, "CHUNK_TICKS", 1999)
    assert np.abs(np.subtract(whole(generated(), span), usual)).max() < 1e-6


@pytest.mark.parametrize("step_s", [0.2, 900.0])
def test_a_time_has_the_same_inputs_wherever_the_run_starts(step_s):
    early = whole(generated(), Span(JUNE_S + 10 * HOUR_S, step_s, 9000))
    late = whole(generated(), Span(JUNE_S + 10 * HOUR_S + 6005 * step_s, step_s, 2995))
    assert np.abs(np.array(early)[:, 6005:] - late).max() < 0.05


def test_coarse_steps_agree_with_the_mean_of_fine_ones():
    fine = np.array(whole(generated(), Span(JUNE_S, 0.2, 4 * 432_000)))
    seconds = whole(generated(), Span(JUNE_S, 1.0, 86_400))
    assert np.abs(fine[:, :432_000].reshape(4, -1, 5).mean(axis=2) - seconds).max() < 0.05
    for step_s in (10, 60, 900):
        coarse = np.array(whole(generated(), Span(JUNE_S, float(step_s), 4 * 86_400 // step_s)))
        means = fine.reshape(4, -1, 5 * step_s).mean(axis=2)
        assert coarse.mean(axis=1) == approx(means.mean(axis=1), rel=0.01)
        assert coarse[0] == approx(means[0], abs=0.05)
        assert min(np.corrcoef(pair)[0, 1] for pair in zip(coarse, means, strict=True)) > 0.99


def test_the_seed_decides_everything_and_survives_pickling():
    span = Span(JUNE_S, 60.0, 1440)
    first, again = whole(generated(), span), whole(pickle.loads(pickle.dumps(generated())), span)
    other = whole(generated({"twin.seed": 1}), span)
    assert np.array_equal(first, again)
    assert not any(np.allclose(*pair) for pair in zip(first, other, strict=True))


def test_pv_is_there_by_default_wind_by_its_section_and_a_size_of_0_removes_either():
    def present(changes):
        day = whole(open_inputs(site_config(changes)), Span(JUNE_S, HOUR_S, 48))
        return day.pv_w.any(), day.wind_w.any()

    assert present({}) == (True, False)
    assert present({"pv.peak_kw": 0, "wind.hub_height_m": 20}) == (False, True)
    assert present({"wind.rated_kw": 0}) == (True, False)


def test_generated_time_reaches_decades_ahead():
    inputs, zone = generated(), site_config().site.zone
    decades = choose_span(inputs, zone, days=30 * 365)
    last_day = whole(inputs, Span(decades.end_s - DAY_S, 0.2, 432_000))
    assert np.isfinite(last_day).all()
    assert last_day.load_w.min() > 0
    assert choose_span(inputs, zone, "now", days=1).steps == 432_000


@pytest.mark.parametrize("rows", [ramps.gust_rows, ramps.cloud_rows, ramps.load_rows, ramps.price_rows])
def test_ramps_are_of_the_measured_size(shared, rows):
    for label, (measured, *made) in rows(seed=1):
        for figures in made:
            assert figures == approx(measured, rel=0.55), label
