"""Text with separators, in any usual encoding, read a batch at a time."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from itertools import islice
from pathlib import Path
from typing import IO

import polars as pl

from controller.errors import UserError
from twin.inputs.files.table import HEAD_ROWS, LINE, Layout, Table, find_layout

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

SEPARATORS = ",;\t|"
BATCH_CHARS = 1 << 22
HEAD_BYTES = 1 << 18
MAX_LINE_CHARS = 1 << 17


def open_delimited(path: Path, opener: Opener) -> Table:
    with opener() as file:
        head = file.read(HEAD_BYTES)
    encoding = _encoding(head)
    text = io.StringIO(head.decode(encoding, errors="replace"), newline=None).read()
    if not text.strip():
        raise UserError(f"{path}: the file is empty")
    found = [(layout, mark) for mark in SEPARATORS if (layout := _layout(text, mark))]
    if not found:
        raise UserError(
            f"{path}: found no header above rows of times and values; "
            "save it as CSV or xlsx with a first line such as time,load_w"
        )
    layout, separator = max(found, key=lambda pair: (pair[0].time_is_named, len(pair[0].headers)))

    def batches() -> Iterator[pl.DataFrame]:
        with opener() as file, io.TextIOWrapper(file, encoding, errors="replace") as lines:
            for _ in range(layout.rows_above_data):
                lines.readline()
            first_line = layout.rows_above_data + 1
            while chunk := _whole_rows(lines):
                yield _split(table, chunk, separator, first_line)
                first_line += chunk.count("\n")

    table = Table(path, None, layout.headers, layout.titles, separator == ",", batches)
    return table


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if head[:100].count(0) > len(head[:100]) / 3:
        return "utf-16-le" if head[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # another code page can change only the spelling of a name, never a number
    return "utf-8"


def _layout(text: str, separator: str) -> Layout | None:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            last_lines.append(reader.line_num)
    except csv.Error:
        pass  # the header may be above the trouble, which reading then reports with its line
    layout = find_layout(rows)
    return layout and layout._replace(rows_above_data=last_lines[layout.rows_above_data - 1])


def _whole_rows(lines: IO[str]) -> str:
    chunk = lines.read(BATCH_CHARS) + lines.readline(MAX_LINE_CHARS)
    is_in_quotes = '"' in chunk and chunk.count('"') % 2 == 1
    for _ in range(100):
        if not is_in_quotes:
            break
        line = lines.readline(MAX_LINE_CHARS)
        chunk += line
        is_in_quotes = line.count('"') % 2 == 0
    return chunk


def _split(table: Table, chunk: str, separator: str, first_line: int) -> pl.DataFrame:
    """Polars splits the tidy rows. Anything odd goes to the csv module, which knows its line."""
    width = len(table.headers)
    if f'{separator} "' not in chunk:
        schema = {str(column): pl.String for column in range(width + 1)}
        try:
            rows = pl.read_csv(
                chunk.encode(), has_header=False, separator=separator, schema=schema, missing_columns="insert"
            )
        except pl.exceptions.PolarsError:
            pass
        else:
            has_all_lines = len(rows) == chunk.count("\n") + (not chunk.endswith("\n"))
            if has_all_lines and rows[str(width)].null_count() == len(rows):
                return rows.drop(str(width)).with_columns(
                    pl.int_range(first_line, first_line + len(rows)).alias(LINE)
                )
    return _split_slowly(table, chunk, separator, first_line)


def _split_slowly(table: Table, chunk: str, separator: str, first_line: int) -> pl.DataFrame:
    width = len(table.headers)
    reader = csv.reader(io.StringIO(chunk), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], first_line
    try:
        for cells in reader:
            if not "".join(cells[width:]).strip():
                rows.append([*cells[:width], *[None] * (width - len(cells)), line])
            elif not cells[0].startswith("#"):
                raise table.error(
                    f"{len(cells)} cells under {width} headers; name every column, "
                    f"and put a cell that holds a {separator!r} in quotes",
                    line,
                )
            line = first_line + reader.line_num
    except csv.Error as error:
        raise table.error(f"{error}; check the quotes in this row", line) from None
    schema = {str(column): pl.String() for column in range(width)}
    return pl.DataFrame(rows, schema={**schema, LINE: pl.Int64()}, orient="row")
