"""Opens a file or a data frame as tables. A file's first bytes tell the format, whatever it is called."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import polars as pl

from controller.errors import UserError
from twin.inputs.files.delimited import open_text
from twin.inputs.files.layout import HEAD_ROWS, Sheet, tables_on
from twin.inputs.files.table import Table, numbered

PARQUET_BATCH_ROWS = 1 << 19
# A workbook is unpacked in memory. A full sheet of ten columns is under half of this.
MAX_WORKBOOK_BYTES = 1 << 30
MAX_SHEET_CELLS = 50_000_000
WHOLE_CELLS = 1_000_000  # a sheet up to this size is searched for further blocks

_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    UnicodeError,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
)


@contextmanager
def explaining_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise UserError(f"{path}: {error.strerror}") from None
        raise _damaged(path, error) from None


def open_tables(path: Path) -> list[Table]:
    """A workbook gives a table for each sheet that has one."""
    with explaining_failures(path):
        if path.exists() and not path.is_file():
            raise UserError(f"{path}: not a file; name each file, and save the output of a pipe first")
        with path.open("rb") as file:
            magic = file.read(6)
        if magic.startswith(b"PAR1"):
            return [_typed_table(path, pl.scan_parquet(path.absolute(), glob=False))]
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            return _open_workbook(path)
        if magic.startswith(b"PK\x03\x04"):
            return _open_zip(path)
        for start, unpack in ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7zXZ", lzma.open)):
            if magic.startswith(start):
                return open_text(path, partial(unpack, path))  # type: ignore[arg-type]
        return open_text(path, lambda: path.open("rb"))


def open_frame(frame: Any, name: str) -> Table:
    """Of polars, or of pandas, where the time may be the index."""
    if hasattr(frame, "to_frame"):
        frame = frame.to_frame()
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    elif hasattr(frame, "reset_index"):
        is_counting = frame.index.dtype.kind == "i" and frame.index.name is None
        frame = frame.reset_index(drop=is_counting, allow_duplicates=True)
        frame = pl.DataFrame([_from_pandas(str(header), cells) for header, cells in frame.items()])
    elif not isinstance(frame, pl.DataFrame):
        raise UserError(
            f"data is a path, or a data frame of pandas or polars, and not {type(frame).__name__}"
        )
    return _typed_table(Path(name), frame.lazy())


def _from_pandas(header: str, cells: Any) -> pl.Series:
    """polars would need pyarrow for this."""
    if getattr(cells.dtype, "tz", None) is not None:
        return pl.Series(header, cells.dt.tz_convert(None).dt.as_unit("us").to_numpy()).dt.replace_time_zone(
            "UTC"
        )
    if cells.dtype.kind == "M":
        return pl.Series(header, cells.dt.as_unit("us").to_numpy())
    if cells.dtype.kind in "iuf":
        return pl.Series(header, cells.to_numpy(float, na_value=float("nan")), nan_to_null=True)
    texts = [None if is_empty else str(cell) for cell, is_empty in zip(cells, cells.isna(), strict=True)]
    return pl.Series(header, texts, pl.String)


def _damaged(path: Path, error: Exception) -> UserError:
    reason = str(error).partition("\n")[0][:100]
    return UserError(f"{path}: the file is damaged or cut short ({reason}); export it again")


def _open_zip(path: Path) -> list[Table]:
    with zipfile.ZipFile(path) as archive:
        members = [one for one in archive.infolist() if not one.is_dir() and "__MACOSX" not in one.filename]
    if any(one.flag_bits & 1 for one in members):
        raise UserError(f"{path}: has a password; unpack it first")
    if any(one.filename.startswith("xl/") or one.filename == "content.xml" for one in members):
        if sum(one.file_size for one in members) > MAX_WORKBOOK_BYTES:
            raise UserError(f"{path}: a workbook may unpack to at most 1 GiB; save it as CSV")
        if any(_cells_spanned(path, one) > MAX_SHEET_CELLS for one in members if "sheets/" in one.filename):
            raise UserError(f"{path}: a sheet may span {MAX_SHEET_CELLS:,} cells; delete any stray ones")
        return _open_workbook(path)
    if len(members) != 1:
        raise UserError(f"{path}: only an archive of one file is read; unpack it first")

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(members[0]) as file:
            yield file

    return open_text(path, opener)


def _cells_spanned(path: Path, sheet: zipfile.ZipInfo) -> int:
    """Memory goes to every cell up to the farthest one, empty or not."""
    with zipfile.ZipFile(path) as archive, archive.open(sheet) as file:
        corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"', file.read(4096))
    if corner is None:
        return 0
    columns: int = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
    return columns * int(corner[2])


def _open_workbook(path: Path) -> list[Table]:
    import fastexcel

    sheets = {}
    try:
        book = fastexcel.read_excel(path.read_bytes())
        for name in book.sheet_names:
            sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.width and sheet.visible == "visible":
                sheets[name] = sheet.to_polars()
    except fastexcel.FastExcelError as error:
        raise _damaged(path, error) from None
    tables = []
    for name, cells in sheets.items():
        is_whole = cells.height * cells.width <= WHOLE_CELLS
        rows = (cells if is_whole else cells.head(HEAD_ROWS)).select(pl.all().str.strip_chars().fill_null(""))

        def stream(lines_above: int, width: int, cells: pl.DataFrame = cells) -> Iterator[pl.DataFrame]:
            yield numbered(cells[lines_above:, :width], lines_above + 1)

        label, lines = name if len(sheets) > 1 else None, range(1, len(rows) + 1)
        tables += tables_on(Sheet(path, label, True, rows.rows(), lines, is_whole, stream))
    # A cover sheet can hold text that looks like a header.
    tables = [table for table in tables if any(len(rows) for rows in table.batches())]
    if not tables:
        raise UserError(f"{path}: no sheet has a header, such as time and load_w, above times and values")
    return tables


def _typed_table(path: Path, scan: pl.LazyFrame) -> Table:
    headers = [
        name
        for name, kind in scan.collect_schema().items()
        if not kind.is_nested() and kind not in (pl.Binary, pl.Duration, pl.Object)
    ]

    def batches() -> Iterator[pl.DataFrame]:
        # A slice at a time, because the streaming engine reads ahead without bound.
        for first in range(0, scan.select(pl.len()).collect().item(), PARQUET_BATCH_ROWS):
            yield numbered(scan.slice(first, PARQUET_BATCH_ROWS).collect()[headers], first + 1)

    return Table(path, None, headers, "", True, batches)
