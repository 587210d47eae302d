"""The PV model beside pvlib's own chain, on a measured year of minutes."""

import sys

import numpy as np
import pandas as pd
import pvlib

from controller.config.generation import Pv
from controller.series import Series
from tests.support.sites import SHARED
from twin.inputs.pv import PvPower
from twin.inputs.sun import Place
from twin.inputs.ticks import Measured, Ticks

LYNGBY = Place(55.79, 12.53)
ROOFS = {"south": Pv(), "east": Pv(tilt_deg=45, azimuth_deg=90), "flat": Pv(tilt_deg=0)}


def read_weather():
    path = SHARED / "data/weather/lyngby_2016_1min.csv.gz"
    return pd.read_csv(path, index_col="time", parse_dates=True).interpolate()


def ours_w(pv, weather, row_s=60.0):
    start_s, minutes = weather.index[0].timestamp(), len(weather)
    rows = weather.resample(f"{row_s:.0f}s").mean()
    ghi, air = (
        Measured(Series.regular(start_s, row_s, rows[name]), row_s) for name in ("ghi_w_m2", "temp_c")
    )
    return PvPower(pv, LYNGBY, ghi, air).means(Ticks(start_s, 60.0, 0, minutes))


def sun_of(weather):
    return pvlib.solarposition.get_solarposition(weather.index + pd.Timedelta("30s"), *LYNGBY)


def pvlib_w(pv, weather, sun, measured_beam=False):
    """Erbs, Hay and Davies, and the Sandia model, or else the measured direct and diffuse light."""
    module = pvlib.pvsystem.retrieve_sam("SandiaMod")["BP_Solar_BP3220N_Module___2010_"]
    weather, zenith, azimuth = weather.set_axis(sun.index), sun["zenith"], sun["azimuth"]
    ghi = weather["ghi_w_m2"]
    split = pvlib.irradiance.erbs(ghi, zenith, sun.index)
    dni, dhi = (weather["dni_w_m2"], weather["dhi_w_m2"]) if measured_beam else (split["dni"], split["dhi"])
    space = pvlib.irradiance.get_extra_radiation(sun.index)
    roof = (pv.tilt_deg, pv.azimuth_deg, zenith, azimuth)
    light = pvlib.irradiance.get_total_irradiance(*roof, dni, ghi, dhi, space, albedo=0.2, model="haydavies")
    effective = pvlib.pvsystem.sapm_effective_irradiance(
        light["poa_direct"],
        light["poa_diffuse"],
        pvlib.atmosphere.get_relative_airmass(zenith),
        pvlib.irradiance.aoi(*roof),
        module,
    )
    mount = (module["A"], module["B"], module["DTC"])
    cell_c = pvlib.temperature.sapm_cell(light["poa_global"], weather["temp_c"], 2.0, *mount)
    module_w = pvlib.pvsystem.sapm(effective, cell_c, module)["p_mp"].fillna(0).to_numpy()
    return module_w * 1000 * pv.peak_kw / (module["Impo"] * module["Vmpo"]) * pv.inverter_efficiency


if __name__ == "__main__":
    if not SHARED.is_dir():
        print("skipped: needs ../shared")
        sys.exit()
    year = read_weather()
    sun = sun_of(year)
    print("| Roof | kWh | Against pvlib | RMS by the minute | With measured beam | From hourly rows |")
    print("|---|---|---|---|---|---|")
    for name, roof in ROOFS.items():
        ours, theirs = ours_w(roof, year), pvlib_w(roof, year, sun)
        with_beam, hourly = pvlib_w(roof, year, sun, measured_beam=True), ours_w(roof, year, 3600.0)
        print(
            f"| {name} | {ours.sum() / 60_000:.0f} | {100 * (ours.sum() / theirs.sum() - 1):+.1f} % "
            f"| {np.sqrt(np.mean((ours - theirs) ** 2)):.0f} W "
            f"| {100 * (ours.sum() / with_beam.sum() - 1):+.1f} % "
            f"| {100 * (hourly.sum() / ours.sum() - 1):+.1f} % |"
        )
