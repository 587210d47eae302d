import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from controller.config.generation import Pv
from controller.series import Series
from tests.benchmarks import pv_model
from twin.inputs.pv import PvPower, module_w
from twin.inputs.sun import DENMARK, Place, sun_at
from twin.inputs.ticks import Constant, Measured, Ticks

NOON_S = pd.Timestamp("2024-06-21T11:20Z").timestamp()


@pytest.mark.parametrize("place", [DENMARK, Place(-33.9, 151.2), Place(1.3, -78.5), Place(69.6, 18.9)])
def test_the_sun_stands_where_pvlib_puts_it(place):
    times_s = np.random.default_rng(0).uniform(0.95e9, 3e9, 500)
    theirs = pvlib.solarposition.get_solarposition(pd.to_datetime(times_s, unit="s", utc=True), *place)
    sun = sun_at(place, times_s)
    assert np.degrees(np.arccos(sun.up)) == approx(theirs["zenith"].to_numpy(), abs=0.03)
    facing = pvlib.irradiance.aoi_projection(60, 250, theirs["zenith"], theirs["azimuth"])
    assert sun.on_plane(60, 250) == approx(facing.to_numpy(), abs=5e-4)


def test_the_module_is_pvlibs_sandia_model():
    module = pvlib.pvsystem.retrieve_sam("SandiaMod")["BP_Solar_BP3220N_Module___2010_"]
    light, cell_c = (grid.ravel() for grid in np.meshgrid(np.geomspace(1, 1400, 40), np.linspace(-25, 80, 8)))
    assert module_w(light, cell_c) == approx(pvlib.pvsystem.sapm(light, cell_c, module)["p_mp"], abs=1e-4)


@pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear")
def test_the_whole_chain_follows_pvlib_on_measured_weather(shared, monkeypatch):
    monkeypatch.setattr("twin.inputs.pv.CLEAREST_TRANSMITTANCE", 2.0)  # pvlib sets no limit to the beam
    year = pv_model.read_weather()
    for weather in (year.loc["2016-02-10":"2016-02-16"], year.loc["2016-06-05":"2016-06-11"]):
        sun = pv_model.sun_of(weather)
        for roof in pv_model.ROOFS.values():
            ours, theirs = pv_model.ours_w(roof, weather), pv_model.pvlib_w(roof, weather, sun)
            assert ours.sum() == approx(theirs.sum(), rel=0.005)
            assert np.percentile(np.abs(ours - theirs), 99) < 60  # 1 % of the peak


def test_an_hourly_mean_held_from_sunrise_makes_no_impossible_beam():
    sunrise = Measured(Series.regular(NOON_S - 8.5 * 3600, 3600.0, [70]), 3600.0)
    wall = PvPower(Pv(peak_kw=1, tilt_deg=90, azimuth_deg=50), DENMARK, sunrise, Constant(10.0))
    power_w = wall.means(Ticks(sunrise.series.start_s, 60.0, 0, 60))
    assert power_w == approx(power_w[0])
    assert 200 < power_w[0] < 600


def _after_a_cloud(pv):
    ghi = Measured(Series.regular(NOON_S - 60, 60.0, [300, 900]), 60.0)
    return PvPower(pv, DENMARK, ghi, Constant(20.0)).means(Ticks(NOON_S, 0.01, -1, 6000))


def test_a_hundred_times_the_area_follows_a_cloud_ten_times_as_slowly():
    def halfway_s(power_w):
        return 0.01 * np.argmax(power_w > (power_w[0] + power_w[-1]) / 2)

    small_s, large_s = (halfway_s(_after_a_cloud(Pv(peak_kw=peak_kw))) for peak_kw in (6, 600))
    assert 0.2 < small_s < 0.6
    assert large_s == approx(10 * small_s, rel=0.05)


def test_the_inverter_loses_its_share_and_clips():
    lossless_w = _after_a_cloud(Pv(inverter_efficiency=1))
    clipped_w = _after_a_cloud(Pv(inverter_efficiency=0.9, inverter_kw=3))
    assert clipped_w == approx(np.minimum(0.9 * lossless_w, 3000))
    assert clipped_w[0] < clipped_w[-1] == 3000


def test_a_sensor_offset_at_night_gives_no_power():
    ghi = Measured(Series.regular(NOON_S, 3600.0, [800] + [-3] * 23), 3600.0)
    power_w = PvPower(Pv(), DENMARK, ghi, Constant(10.0)).means(Ticks(NOON_S, 1.0, 0, 86_400))
    assert power_w[0] > 3000
    assert not power_w[3700:].any()


def test_roof_planes_add_up_and_share_one_inverter():
    east, west = (
        {"peak_kw": 4, "tilt_deg": 40, "azimuth_deg": 90},
        {"peak_kw": 2, "tilt_deg": 20, "azimuth_deg": 270},
    )
    hours = Ticks(NOON_S - 5 * 3600, 3600.0, 0, 10)

    def power_w(**pv):
        return PvPower(Pv(**pv), DENMARK, Constant(600.0), Constant(20.0)).means(hours)

    both_w = power_w(planes=[east, west])
    assert both_w == approx(power_w(**east) + power_w(**west), rel=1e-6)
    assert both_w.max() > 3000
    assert power_w(planes=[east, west], inverter_kw=3).max() == approx(3000)
