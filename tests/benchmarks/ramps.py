"""The generators' statistics beside those of the measured files."""

import sys

import numpy as np
import polars as pl

from controller.series import Series
from controller.units import DAY_S, HOUR_S
from tests.support.sites import SHARED, site_config
from twin.inputs.load import GeneratedLoad
from twin.inputs.prices import GeneratedPrices
from twin.inputs.refine import RefinedIrradiance, RefinedWind
from twin.inputs.span import Span
from twin.inputs.sun import Place, sun_at
from twin.inputs.ticks import Measured, Ticks
from twin.inputs.weather import Climate, GeneratedIrradiance, GeneratedWind

LYNGBY, MELPITZ = Place(55.79, 12.53), Place(51.53, 12.93)
YEAR_2016_S, YEAR_2024_S = 16_801 * DAY_S, 19_723 * DAY_S
MELPITZ_START_S = 15_956 * DAY_S + 9.25 * HOUR_S


def column(path, name):
    return (
        pl.read_csv(SHARED / "data" / path, infer_schema_length=None)[name]
        .interpolate()
        .cast(float)
        .to_numpy()
    )


def averaged(values, count):
    return values[: len(values) // count * count].reshape(-1, count).mean(axis=1)


def sampled(signal, start_s, step_s, steps):
    """Means over each step, from ticks as short as a run with that step would take."""
    found = []
    for first in range(0, steps, 20_000):
        ticks = Ticks(start_s, step_s, first, min(first + 20_000, steps))
        parts = ticks.split(signal.detail_s(step_s))
        found.append(ticks.averaged(signal.means(parts), parts))
    return np.concatenate(found)


def ramps(values, lag):
    """Along the last axis: the root of the mean squared change, and the 99th percentile of its size."""
    changes = np.abs(values[..., lag:] - values[..., :-lag])
    return np.sqrt(np.mean(changes**2)), np.percentile(changes, 99)


def gust_rows(seed):
    """The measured day, a generated one, and the measured one refined from 10-minute means."""
    measured = column("day-200ms/wind.csv.gz", "wind_speed_m_s")
    generated = sampled(GeneratedWind(Climate(seed, LYNGBY), 4.5), YEAR_2024_S, 0.2, len(measured))
    coarse = Measured(Series.regular(YEAR_2024_S, 600.0, averaged(measured, 3000)), 600.0)
    refined = sampled(RefinedWind(coarse, seed), YEAR_2024_S, 0.2, len(measured))
    shares = [100 * u / np.repeat(averaged(u, 3000), 3000) for u in (measured, generated, refined)]
    for lag_s in (0.2, 1, 10, 60):
        yield f"Wind, % of the 10-minute mean, in {lag_s:g} s", [ramps(u, round(lag_s * 5)) for u in shares]


def cloud_rows(seed):
    """The measured hour, generated hours that are as bright, and the measured one refined from minutes."""
    measured = column("weather/melpitz_1s.csv.gz", "ghi_w_m2")[:3600]
    clear_w_m2 = sun_at(MELPITZ, MELPITZ_START_S + np.arange(3600.0)).clear_sky_w_m2().mean()
    hours = np.array(
        [
            sampled(GeneratedIrradiance(Climate(1000 * seed + each, MELPITZ)), MELPITZ_START_S, 1.0, 3600)
            for each in range(200)
        ]
    )
    alike = hours[np.abs(hours.mean(axis=1) - measured.mean()) < 0.1 * clear_w_m2]
    coarse = Measured(Series.regular(MELPITZ_START_S, 60.0, averaged(measured, 60)), 60.0)
    refined = sampled(RefinedIrradiance(coarse, seed, MELPITZ), MELPITZ_START_S, 1.0, 3600)
    for lag_s in (1, 10, 60):
        yield f"Broken cloud, W/m², in {lag_s} s", [ramps(ghi, lag_s) for ghi in (measured, alike, refined)]


def sunshine_rows(seed):
    """A year of minutes, a generated year, and the measured one refined from hourly means."""
    measured = column("weather/lyngby_2016_1min.csv.gz", "ghi_w_m2")
    generated = sampled(GeneratedIrradiance(Climate(seed, LYNGBY)), YEAR_2016_S, 60.0, len(measured))
    coarse = Measured(Series.regular(YEAR_2016_S, HOUR_S, averaged(measured, 60)), HOUR_S)
    refined = sampled(RefinedIrradiance(coarse, seed, LYNGBY), YEAR_2016_S, 60.0, len(measured))
    for minutes in (1, 10, 60):
        rows = [ramps(averaged(ghi, minutes), 1) for ghi in (measured, generated, refined)]
        yield f"Irradiance over a year, W/m², between {minutes}-minute means", rows


def load_rows(seed):
    measured = column("homes/htw_2013_1min.csv.gz", "load_w")
    load = GeneratedLoad(seed, LYNGBY, site_config().site.zone, measured.sum() / 60_000)
    generated = sampled(load, YEAR_2016_S, 60.0, len(measured))
    for minutes in (1, 15):
        rows = [ramps(averaged(load_w, minutes), 1) for load_w in (measured, generated)]
        yield f"Load over a year, W, between {minutes}-minute means", rows


def price_rows(seed):
    table = pl.read_csv(SHARED / "data/prices/dk1_1h.csv.gz", infer_schema_length=None)
    measured = table.filter(pl.col("time").str.starts_with("2024"))["price_eur_mwh"].to_numpy()
    generated = GeneratedPrices(Climate(seed, LYNGBY))(Span(YEAR_2024_S, DAY_S, 366))
    yield "Price over a year, EUR/MWh, in an hour", [ramps(measured, 1), ramps(generated.values, 1)]


if __name__ == "__main__":
    if not SHARED.is_dir():
        print("skipped: needs ../shared")
        sys.exit()
    print("| Change (RMS / 99th percentile) | Measured | Generated | Refined |\n|---|---|---|---|")
    for rows in (gust_rows, cloud_rows, sunshine_rows, load_rows, price_rows):
        for label, pairs in rows(seed=0):
            cells = [f"{rms:.0f} / {high:.0f}" for rms, high in pairs] + [""] * (3 - len(pairs))
            print(f"| {label} | {' | '.join(cells)} |")
