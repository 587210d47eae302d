"""A log of one cell's current and voltage."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from controller.series import Floats
from twin.inputs.files import read_data_files

FEWEST_ROWS, MOST_ROWS = 20, 200_000


class CellLog(NamedTuple):
    path: Path
    steps_s: Floats  # until the next row
    current_a: Floats  # positive when discharging
    voltage_v: Floats
    notes: list[str]


def read_cell_log(path: Path, mappings: Sequence[str] = ()) -> CellLog:
    (file,) = read_data_files([path], ZoneInfo("UTC"), mappings)
    for name in ("current_a", "voltage_v"):
        if name not in file.columns:
            raise UserError(f"{path} has no {name} column; name it with --column {name}=HEADER")
    voltage = file.columns["voltage_v"]
    if not FEWEST_ROWS <= (rows := len(voltage.values)) <= MOST_ROWS:
        raise UserError(f"{path} has {rows:,} rows; a fit takes {FEWEST_ROWS} to {MOST_ROWS:,}")
    time_s = np.array(voltage.edges_s[:-1])
    current_a = file.columns["current_a"].at(time_s)
    known = np.isfinite(current_a + voltage.values)
    log = cell_log(path, time_s[known], current_a[known], np.array(voltage.values)[known])
    return log._replace(notes=file.notes + log.notes)


def cell_log(path: Path, time_s: Floats, current_a: Floats, voltage_v: Floats) -> CellLog:
    """Cyclers differ on the sign of current. The voltage settles it: it falls when discharge sets in."""
    if len(voltage_v) and voltage_v.min() <= 0:
        raise UserError(
            f"{path}: the voltage is 0 or less at {time_s[voltage_v.argmin()]:g} s; remove such rows"
        )
    response = np.diff(current_a) @ np.diff(voltage_v)
    if response == 0:
        raise UserError(f"{path}: the current never steps; a fit needs pulses or a drive cycle")
    positive = "charging" if response > 0 else "discharging"
    notes = [f"{path.name}: current is taken as positive when {positive}"]
    steps_s = np.diff(time_s, append=time_s[-1])
    return CellLog(path, steps_s, -np.sign(response) * current_a, voltage_v, notes)
