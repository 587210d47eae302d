"""A user's SoC log, as samples for the estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.errors import UserError
from controller.series import Floats, Series
from controller.units import DAY_S
from twin.inputs.files import DataFile

# A first or last reading this far from the rest has a wrong time, as long as there is a rest to go by.
STRAY_STEPS = 100
STRAY_S = 7 * DAY_S
MIN_ROWS_TO_SEE_STRAYS = 20


class SocSamples(NamedTuple):
    """In the order of `observe`'s arguments."""

    time_s: Floats
    soc_pct: Floats
    battery_w: Floats
    temp_c: Floats


@dataclass(frozen=True)
class SocLog:
    name: str
    soc_pct: Series
    battery_w: Series | None
    temp_c: Series | None
    notes: list[str]

    def blocks(self, rows: int) -> Iterator[SocSamples]:
        """The readings, about so many at a time, and then the last one again at the end of its step."""
        edges_s, values = self.soc_pct.edges_s, self.soc_pct.values
        before_s, last_pct = float(edges_s[0]) - 1, np.nan
        for first in range(0, len(values), rows):
            soc_pct = values[first : first + rows]
            is_known = ~np.isnan(soc_pct)
            if is_known.any():
                time_s, soc_pct = edges_s[first : first + len(soc_pct)][is_known], soc_pct[is_known]
                yield self._samples(before_s, time_s, soc_pct)
                before_s, last_pct = float(time_s[-1]), soc_pct[-1]
        # The second sample tells the estimator that the first one's time is no stray.
        end_s = self.soc_pct.end_s
        yield self._samples(before_s, np.array([end_s, end_s + 1e-3]), np.full(2, last_pct))

    def _samples(self, before_s: float, time_s: Floats, soc_pct: Floats) -> SocSamples:
        edges_s = np.append(before_s, time_s)
        battery_w, temp_c = (
            np.full(len(time_s), np.nan) if series is None else series.means(edges_s)
            for series in (self.battery_w, self.temp_c)
        )
        return SocSamples(np.array(time_s), np.array(soc_pct), battery_w, temp_c)


def soc_log(files: Sequence[DataFile]) -> SocLog:
    with_soc = [file for file in files if "soc_pct" in file.measured]
    if not with_soc:
        raise UserError(f"{files[0].path}: no SoC column was found; name it with --column soc_pct=HEADER")
    if len(with_soc) > 1:
        raise UserError(
            f"{with_soc[0].path} and {with_soc[1].path} both hold SoC but differ in their columns"
        )
    (file,) = with_soc
    columns = {name: series for each in files for name, series in each.measured.items()}
    # A replay fills no gap.
    notes = [note.partition(", filled")[0] for each in files for note in each.notes]
    soc_pct = _without_strays(columns["soc_pct"], file.step_s, notes)
    if "temp_c" in columns and "battery_temp_c" not in columns:
        notes.append("temp_c is taken as the battery's temperature")
    temp_c = columns.get("battery_temp_c", columns.get("temp_c"))
    return SocLog(file.path.name, soc_pct, columns.get("battery_w"), temp_c, notes)


def _without_strays(soc_pct: Series, step_s: float, notes: list[str]) -> Series:
    rows = len(soc_pct.values)
    if rows < MIN_ROWS_TO_SEE_STRAYS:
        return soc_pct
    edges_s, far_s = soc_pct.edges_s, max(STRAY_STEPS * step_s, STRAY_S)
    # A gap is a single row, so the ends' readings are among the outermost few.
    head, tail = (
        at[~np.isnan(soc_pct.values[at])] for at in (np.arange(6), np.arange(rows - 1, rows - 7, -1))
    )
    first, end = 0, rows
    if len(head) > 1 and edges_s[head[1]] - edges_s[head[0]] > far_s:
        first = int(head[1])
        notes.append("the first reading lies far before the rest and is left out")
    if len(tail) > 1 and edges_s[tail[0]] - edges_s[tail[1]] > far_s:
        end = int(tail[1]) + int(edges_s[tail[1] + 1] - edges_s[tail[1]] <= far_s)
        notes.append("the last reading lies far after the rest and is left out")
    return Series(edges_s[first : end + 1], soc_pct.values[first:end])
