import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.series import Series
from twin.inputs.noise import Noise
from twin.inputs.ticks import Ticks, held_means, interpolated

START_S = 1_721_520_000.0
WIDTHS_S = st.lists(st.sampled_from([0.2, 0.3, 1.0, 7.7, 60.0]), min_size=2, max_size=30)
TICKS_S = st.sampled_from([0.05, 0.2, 1.0, 13.0])


@given(WIDTHS_S, TICKS_S, st.integers(0, 5))
def test_held_means_are_those_of_the_series(widths_s, tick_s, first):
    edges_s = START_S + np.cumsum([0.0, *widths_s, 100.0])
    series = Series(edges_s, np.random.default_rng(0).uniform(-1000, 1000, len(widths_s) + 1))
    ticks = Ticks(START_S, tick_s, first, int((series.end_s - START_S) / tick_s))
    expected = series.means(START_S + np.arange(ticks.first, ticks.last + 1) * tick_s)
    assert np.abs(held_means(series, ticks) - expected).max() < 0.05


def test_rows_on_the_ticks_come_back_exactly_and_the_ends_hold():
    values = np.random.default_rng(0).uniform(0, 9, 1000)
    means = held_means(Series.regular(START_S, 0.2, values), Ticks(START_S, 0.2, -2, 1002))
    assert means.tolist() == [values[0]] * 2 + values.tolist() + [values[-1]] * 2


@given(WIDTHS_S, TICKS_S, st.integers(-50, 50), st.integers(1, 500))
def test_interpolation_is_numpys(widths_s, tick_s, first, count):
    times_s, values = np.cumsum(widths_s), np.random.default_rng(0).normal(size=len(widths_s))
    ticks = Ticks(0.0, tick_s, first, first + count)
    assert interpolated(times_s, values, ticks) == approx(np.interp(ticks.middles_s(), times_s, values))


@given(TICKS_S, st.integers(-3000, 3000), st.integers(1, 70))
def test_noise_is_the_same_in_any_window(tick_s, first, count):
    noise = Noise("test", 0.2, (1.0,) * 9)
    whole = noise.at(3, Ticks(START_S, tick_s, -3000, 3100))
    part = noise.at(3, Ticks(START_S, tick_s, first, first + count))
    assert np.array_equal(part, whole[first + 3000 :][:count])


def test_noise_has_the_stated_variance_and_names_and_seeds_are_independent():
    ticks = Ticks(START_S, 0.9, 0, 200_000)
    one, by_name, by_seed = (
        Noise(name, 1.0, (3.0, 4.0)).at(seed, ticks) for name, seed in (("a", 0), ("b", 0), ("a", 1))
    )
    assert (one.mean(), one.std()) == approx((0, 5), abs=0.06)
    assert np.abs(np.corrcoef([one, by_name, by_seed])[0, 1:]).max() < 0.02
