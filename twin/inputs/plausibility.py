"""Holds what was read against what a home can be. A wrong unit or column gives itself away here."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S, J_PER_KWH, QUARTER_S, YEAR_S
from twin.inputs.files.datafile import DataFile
from twin.inputs.files.gaps import blocks, duration
from twin.inputs.files.mappings import suggest

LEAST_KWH_PER_YEAR = 100.0  # a router alone takes that
MOST_MEAN_W = 100e3  # unless the battery is of a size with it
SHORTEST_S = 0.9 * DAY_S  # less says nothing of a year
COARSE_STEP_S = 3 * HOUR_S


def doubts(files: Sequence[DataFile], zone: ZoneInfo, battery_kw: float = 0.0) -> list[str]:
    """Notes on what is unlikely. Raises UserError, with the likely cause, for what no home could have."""
    names = {name for file in files for name in file.columns}
    notes = []
    for file in files:
        for name in ("load_w", "grid_w", "pv_w"):
            series = file.columns.get(name)
            is_used = name != "grid_w" or "load_w" not in names
            if series is not None and is_used and series.end_s - series.start_s >= SHORTEST_S:
                notes += _check(file, name, zone, battery_kw, names)
    return notes


def typical_day(series: Series, zone: ZoneInfo) -> Floats:
    """The mean in each quarter-hour of the local day; NaN where there is none."""
    quarters, values = _by_quarter(series, zone)
    counts = np.bincount(quarters, minlength=96)
    return np.asarray(np.bincount(quarters, values, 96) / np.where(counts, counts, np.nan))


def _by_quarter(series: Series, zone: ZoneInfo) -> tuple[np.typing.NDArray[np.intp], Floats]:
    """The mean of each quarter-hour, and which of its local day that is."""
    starts_s, means = [], []
    for block in blocks(series):
        edges_s = np.arange(block.start_s // QUARTER_S, -(-block.end_s // QUARTER_S) + 1) * QUARTER_S
        starts_s.append(edges_s[:-1])
        means.append(block.means(edges_s))
    times_s, values = np.concatenate(starts_s), np.concatenate(means)
    days, day = np.unique(times_s // DAY_S, return_inverse=True)
    noons = (datetime.fromtimestamp((number + 0.5) * DAY_S, zone) for number in days)
    offsets_s = np.array([offset.total_seconds() if (offset := noon.utcoffset()) else 0.0 for noon in noons])
    quarters = ((times_s + offsets_s[day]) % DAY_S // QUARTER_S).astype(np.intp)
    return quarters[~np.isnan(values)], values[~np.isnan(values)]


def _check(file: DataFile, name: str, zone: ZoneInfo, battery_kw: float, names: set[str]) -> list[str]:
    parts = [part for part in file.parts if part.name == name]
    if not parts:
        return []
    quarters, power_w = _by_quarter(file.columns[name], zone)
    mean_w = float(np.abs(power_w).mean())
    kwh_per_year = mean_w * YEAR_S / J_PER_KWH
    is_ours = all(part.header == name for part in parts)
    what = f"{file.path}: {parts[0].header!r}, read as {name} in {parts[0].reading},"
    unit_flag = suggest(name, "-" * parts[0].is_negated + parts[0].header, "UNIT")
    if name != "pv_w" and (mean_w > 0 or not is_ours) and kwh_per_year < LEAST_KWH_PER_YEAR:
        raise UserError(
            f"{what} comes to {kwh_per_year:.2g} kWh a year, which no home has; most likely it is in a unit "
            f"with k, or is not the whole home's; look up its unit and give it with {unit_flag}"
        )
    if is_ours:
        return []
    if mean_w > max(MOST_MEAN_W, 10_000 * battery_kw):
        raise UserError(
            f"{what} comes to {kwh_per_year:,.0f} kWh a year, which no home has; most likely it is in a unit "
            f"without k, or is a counter; look up its unit and give it with {unit_flag}"
        )
    if parts[0].step_s > COARSE_STEP_S:
        return [f"{what} has a row every {duration(parts[0].step_s)}, which hides what a battery could shift"]
    night_w, noon_w = power_w[(quarters < 12) | (quarters >= 92)], power_w[(quarters >= 40) & (quarters < 60)]
    if name == "load_w" and np.all(night_w < 1) and noon_w.mean() > 1:
        raise UserError(
            f"{what} is zero every night, which no home's use is; most likely it is export or PV; "
            "read a meter's import and export with --column grid_w=IMPORT --column grid_w=-EXPORT"
        )
    if name == "load_w" and np.mean(noon_w < 1) > 0.2 and np.mean(night_w < 1) < 0.05:
        doubt = (
            f"{what} is often zero at midday, so it is most likely a meter's import and not the home's use; "
            "read import and export with --column grid_w=IMPORT --column grid_w=-EXPORT"
        )
        if "pv_w" in names and not parts[0].is_named_by_user:  # the PV would count twice
            raise UserError(doubt)
        return [doubt]
    if name == "pv_w" and night_w.mean() > 0.5 * mean_w > 0:
        return [f"{what} is strong at night; check that it is PV, and the zone of its times"]
    if name == "grid_w" and np.mean(night_w < 0) > 0.8 and "wind_w" not in names:
        return [f"{what} exports nearly every night; if import and export are swapped, turn their signs"]
    return []
