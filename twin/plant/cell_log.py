"""A log of one cell's current and voltage."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.errors import UserError
from controller.series import Floats

FEWEST_ROWS, MOST_ROWS = 20, 200_000


class CellLog(NamedTuple):
    path: Path
    steps_s: Floats  # until the next row
    current_a: Floats  # positive when discharging
    voltage_v: Floats
    notes: list[str]


def read_cell_log(path: Path, mappings: Sequence[str] = ()) -> CellLog:
    import polars as pl

    t = pl.read_csv(path, infer_schema_length=None)
    return cell_log(path, *(t[n].to_numpy().astype(float) for n in ("elapsed_s", "current_a", "voltage_v")))


def cell_log(path: Path, time_s: Floats, current_a: Floats, voltage_v: Floats) -> CellLog:
    """Cyclers differ on the sign of current. The voltage settles it: it falls when discharge sets in."""
    if not FEWEST_ROWS <= len(time_s) <= MOST_ROWS:
        raise UserError(f"{path} has {len(time_s):,} rows; a fit takes {FEWEST_ROWS} to {MOST_ROWS:,}")
    response = np.diff(current_a) @ np.diff(voltage_v)
    if response == 0:
        raise UserError(f"{path}: the current never steps; a fit needs pulses or a drive cycle")
    positive = "charging" if response > 0 else "discharging"
    notes = [f"{path.name}: current is taken as positive when {positive}"]
    steps_s = np.diff(time_s, append=time_s[-1])
    return CellLog(path, steps_s, -np.sign(response) * current_a, voltage_v, notes)
