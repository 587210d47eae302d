"""Builds a series piece by piece, on disk once it is long, so that memory does not grow with a file."""

import mmap
import os
import tempfile
import weakref
from pathlib import Path
from typing import IO

import numpy as np

from controller.errors import UserError
from controller.series import Floats, Series

MAX_ROWS = 2_000_000_000
IN_MEMORY_ROWS = 1_000_000


class MappedSeries(Series):
    """Lives in a temporary file. Each look-up gives back the pages that earlier ones brought in."""

    def between(self, start_s: float, end_s: float) -> Series:
        release_pages(self)
        return super().between(start_s, end_s)


def release_pages(series: Series) -> None:
    for array in (series.edges_s, series.values):
        if isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            array.base.madvise(mmap.MADV_DONTNEED)


class SeriesWriter:
    """Makes each run of NaN one interval, and leaves out those at the start and the end."""

    def __init__(self) -> None:
        self._edges_s, self._values = _Spool(), _Spool()
        self._is_in_gap = True

    def add(self, starts_s: Floats, values: Floats) -> None:
        if not len(values):
            return
        is_gap = np.isnan(values)
        if is_gap.any():
            kept = ~(is_gap & np.append(self._is_in_gap, is_gap[:-1]))
            starts_s, values = starts_s[kept], values[kept]
        self._is_in_gap = bool(is_gap[-1])
        self._edges_s.add(starts_s)
        self._values.add(values)

    def finish(self, end_s: float) -> Series | None:
        """None if there was no value."""
        self.add(np.array([end_s]), np.array([np.nan]))
        rows = self._values.rows - 1  # the last is the gap after the end
        if rows < 1:
            return None
        kind = Series if self._values.is_in_memory else MappedSeries
        return kind(self._edges_s.array(rows + 1), self._values.array(rows))


class _Spool:
    def __init__(self) -> None:
        self._pieces: list[Floats] = []
        self._file: IO[bytes] | None = None
        self.rows = 0

    @property
    def is_in_memory(self) -> bool:
        return self._file is None

    def add(self, values: Floats) -> None:
        self._pieces.append(values)
        self.rows += len(values)
        if self.rows > MAX_ROWS:
            raise UserError(f"a data file may give at most {MAX_ROWS:,} rows; split it, or use a longer step")
        if self.rows <= IN_MEMORY_ROWS:
            return
        # /tmp is often in memory itself.
        folder = os.environ.get("TMPDIR") or ("/var/tmp" if Path("/var/tmp").is_dir() else None)
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)  # a refusal can end the reading at any row
            for piece in self._pieces:
                self._file.write(np.ascontiguousarray(piece).data)
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"cannot keep long data in {folder}: {error.strerror}; set TMPDIR to a folder with room"
            ) from None
        self._pieces.clear()

    def array(self, rows: int) -> Floats:
        if self._file is None:
            return np.concatenate(self._pieces)[:rows]
        with self._file:
            return np.ndarray(rows, np.float64, mmap.mmap(self._file.fileno(), 0))
