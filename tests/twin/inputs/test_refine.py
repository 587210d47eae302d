import numpy as np
import pytest
from pytest import approx

from controller.series import Series
from controller.units import DAY_S, HOUR_S
from tests.support.inputs import JUNE_S, whole, write_data
from tests.support.sites import site_config
from twin.inputs.refine import RefinedIrradiance, RefinedWind
from twin.inputs.source import open_inputs
from twin.inputs.sun import DENMARK, sun_at
from twin.inputs.ticks import Measured, Ticks

KINDS = [lambda rows: RefinedIrradiance(rows, 0, DENMARK), lambda rows: RefinedWind(rows, 0)]
DAY = Ticks(JUNE_S, 0.2, 0, 432_000)


def cloudy_day(row_s):
    clear_w_m2 = sun_at(DENMARK, JUNE_S + np.arange(DAY_S)).clear_sky_w_m2().reshape(-1, round(row_s))
    values = clear_w_m2.mean(axis=1) * np.random.default_rng(0).uniform(0.1, 1.1, len(clear_w_m2))
    return Measured(Series.regular(JUNE_S, row_s, values), row_s)


@pytest.mark.parametrize("refined", KINDS)
@pytest.mark.parametrize("row_s", [1.0, 60.0, HOUR_S, DAY_S])
def test_each_row_keeps_its_mean_and_gains_detail_however_it_is_cut(refined, row_s):
    rows = cloudy_day(row_s)
    fine = refined(rows).means(DAY)
    by_row = fine.reshape(len(rows.series.values), -1)
    assert np.abs(by_row.mean(axis=1) - rows.series.values).max() < 1e-6
    assert by_row.std(axis=1).max() > 10
    assert fine.min() >= 0
    part = refined(rows).means(DAY._replace(first=200_003, last=201_111))
    assert part == approx(fine[200_003:201_111])


@pytest.mark.parametrize("refined", KINDS)
def test_rows_of_any_length_keep_their_means_and_a_long_one_costs_no_more_than_a_day(refined):
    edges_s = JUNE_S + 9 * HOUR_S + np.array([0, 7, 7.2, 600, 660, 4000, 20_000 * DAY_S])
    rows = Measured(Series(edges_s, np.array([300.0, 20, 500, 0, 410, 200])), 60.0)
    fine = refined(rows).means(Ticks(edges_s[0], 0.2, 0, 30_000))
    assert Series.regular(edges_s[0], 0.2, fine).means(edges_s[:-1]) == approx(
        rows.series.values[:-1], abs=0.01
    )


def test_a_daily_mean_follows_the_sun():
    fine = RefinedIrradiance(cloudy_day(DAY_S), 0, DENMARK).means(DAY).reshape(24, -1).mean(axis=1)
    assert fine[:2].max() < 10 < 300 < fine[9:14].mean()


def test_steady_minutes_get_no_clouds():
    rows = Measured(Series.regular(JUNE_S + 11 * HOUR_S, 60.0, [550.0] * 30), 60.0)
    assert np.ptp(RefinedIrradiance(rows, 0, DENMARK).means(Ticks(rows.series.start_s, 0.2, 0, 9000))) < 10


def test_the_key_refines_a_run_and_the_output_owns_up(tmp_path):
    path = write_data(tmp_path / "a.csv", HOUR_S, load_w=[300] * 3, wind_speed_m_s=[5, 6, 5])
    held = open_inputs(site_config(), [path])
    refined = open_inputs(site_config({"twin.refine_weather": True}), [path])
    assert (held.generated, held.default.step_s) == (False, HOUR_S)
    assert (refined.generated, refined.default.step_s) == (True, 0.2)
    assert any("wind_speed_m_s is refined" in note for note in refined.notes)
    fine_w = whole(refined).wind_w
    assert 1.03 < fine_w.mean() / whole(held).wind_w.mean() < 1.25  # gusts carry more than their mean
    assert whole(refined, held.default).wind_w == approx(fine_w.reshape(3, -1).mean(axis=1))
