"""Reads data files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.errors import UserError
from controller.series import Series

COLUMNS = ("load_w", "pv_w", "wind_w", "ghi_w_m2", "wind_speed_m_s", "temp_c", "price_eur_mwh", "soc_pct")


@dataclass(frozen=True)
class DataFile:
    path: Path
    columns: dict[str, Series]  # by canonical name, in its unit, with gaps filled
    step_s: float  # the usual step
    notes: list[str]  # what the user should know, such as gaps and how they were filled
    measured: dict[str, Series]  # the same columns with NaN in every gap and outage


def read_data_files(
    paths: Sequence[Path], zone: ZoneInfo, mappings: Sequence[str] = (), area: str | None = None
) -> list[DataFile]:
    return [_read(Path(path)) for path in paths]


def _read(path: Path) -> DataFile:
    try:
        table = pl.read_csv(path, infer_schema=False)
        times = table["time"].str.to_datetime(time_zone="UTC", time_unit="us")
    except (OSError, pl.exceptions.PolarsError) as error:
        raise UserError(f"{path}: {str(error).splitlines()[0]}") from None
    times_s = times.dt.epoch("us").to_numpy() / 1e6
    step_s = round(float(np.median(np.diff(times_s))), 3)
    edges_s = np.append(times_s, times_s[-1] + step_s)
    columns = {
        name: Series(edges_s, table[name].cast(pl.Float64).forward_fill().backward_fill().to_numpy())
        for name in COLUMNS
        if name in table.columns
    }
    return DataFile(path, columns, step_s, [], columns)
