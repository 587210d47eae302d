import math

import numpy as np
import pytest
from pytest import approx

from controller.config.generation import Wind
from controller.errors import UserError
from controller.series import Series
from tests.support.sites import site_config
from twin.inputs.ticks import Constant, Measured, Ticks
from twin.inputs.wind import WindPower

AT_THE_HUB = {"hub_height_m": 10}
STRAIGHT = [[0, 0], [20, 20]]  # a kilowatt for each m/s


def steady_w(wind, speed_m_s):
    return WindPower(wind, Constant(speed_m_s)).means(Ticks(0.0, 60.0, 0, 1))[0]


@pytest.mark.parametrize(
    ("speed_m_s", "power_w"),
    [(-1, 0), (0, 0), (2.5, 0), (6, 2380.4), (9.5, 10_000), (24.9, 10_000), (25.1, 0), (900, 0)],
)
def test_the_default_curve(speed_m_s, power_w):
    assert steady_w(Wind(**AT_THE_HUB), float(speed_m_s)) == approx(power_w, abs=0.1)


def test_the_hub_has_more_wind_by_the_logarithmic_law():
    assert steady_w(Wind(power_curve=STRAIGHT), 5.0) == approx(5000 * math.log(60) / math.log(40))


def test_the_rotor_lags_by_the_published_formula():
    wind = Wind(power_curve=STRAIGHT, rotor_inertia_kg_m2=900, rotor_rpm=120, **AT_THE_HUB)
    speeds_m_s = np.append(4.0, np.random.default_rng(0).uniform(2, 12, 300))
    rad_s = 120 * 2 * math.pi / 60
    felt_m_s, expected_w = 4.0, []
    for speed_m_s in speeds_m_s:
        tau_s = rad_s * 900 / (3 * 20_000 / rad_s) * 20 / speed_m_s
        felt_m_s = (tau_s * felt_m_s + 0.2 * speed_m_s) / (tau_s + 0.2)
        expected_w.append(1000 * felt_m_s)
    measured = Measured(Series.regular(0.0, 0.2, speeds_m_s), 0.2)
    assert WindPower(wind, measured).means(Ticks(0.0, 0.2, 0, 301)) == approx(expected_w)


def test_the_rotor_stops_in_calm_air():
    measured = Measured(Series.regular(0.0, 600.0, [12, 0]), 600.0)
    power_w = WindPower(Wind(), measured).means(Ticks(0.0, 0.2, 0, 6000))
    assert power_w[2999] == approx(10_000)
    assert np.all(np.diff(power_w[3000:]) <= 1e-9)
    assert not power_w[4000:].any()


def test_a_users_curve_is_taken_as_it_is_unless_a_size_is_given():
    curve = "[[3, 0], [8, 2], [12, 5], [20, 4]]"
    config = site_config({"wind.power_curve": curve, "wind.hub_height_m": 10})
    assert [steady_w(config.wind, speed) for speed in (2.0, 10.0, 16.0, 21.0)] == approx([0, 3500, 4500, 0])
    assert steady_w(Wind(**config.wind.model_dump() | {"rated_kw": 10}), 10.0) == approx(7000)


@pytest.mark.parametrize(
    "curve", ["[]", "[[3, 1]]", "[[5, 1], [4, 2]]", "[[3, 0], [9, 0]]", "[[3, -1], [9, 2]]", "[1, 2]", "big"]
)
def test_a_bad_curve_is_refused(curve):
    with pytest.raises(UserError, match="power_curve"):
        site_config({"wind.power_curve": curve})


def test_roughness_must_lie_below_the_heights():
    with pytest.raises(UserError, match="roughness_m must be below"):
        site_config({"wind.roughness_m": 10})
