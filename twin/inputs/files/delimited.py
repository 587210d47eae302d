"""Text with separators, in any usual encoding, read a batch at a time."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from itertools import islice
from pathlib import Path
from typing import IO

import polars as pl

from controller.errors import UserError
from twin.inputs.files.headers import names_a_time
from twin.inputs.files.layout import HEAD_ROWS, Sheet, find_blocks, fitted, tables_on
from twin.inputs.files.standards import is_nem12, open_green_button, open_nem12
from twin.inputs.files.table import Table, batch_of, numbered

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

SEPARATORS = ",;\t|"
BATCH_CHARS = 1 << 22
HEAD_CHARS = 1 << 20
WHOLE_BYTES = 1 << 24  # a file up to this size is searched for further blocks
MAX_LINE_CHARS = 1 << 20
_FORMULA = r'^="(.*)"$'  # which keeps a spreadsheet from changing a text


def open_text(path: Path, opener: Opener) -> list[Table]:
    with opener() as file:
        head = file.read(WHOLE_BYTES)
    encoding = _encoding(head)
    text = head.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise UserError(f"{path}: the file is empty")
    if text.lstrip().startswith("<"):
        with opener() as file:
            return [open_green_button(path, file)]

    heads = {mark: _rows(text[:HEAD_CHARS], mark, HEAD_ROWS) for mark in SEPARATORS}
    for separator, (rows, _) in heads.items():
        if is_nem12(rows):
            with opener() as file, io.TextIOWrapper(file, encoding, errors="replace") as records:
                return [open_nem12(path, _numbered_rows(path, records, separator, 1))]
    firsts = {mark: blocks[0] for mark, (rows, _) in heads.items() if (blocks := find_blocks(rows))}
    if not firsts:
        raise UserError(
            f"{path}: found no header above rows of times and values; "
            "save it as CSV or xlsx with a first line such as time,load_w"
        )
    separator, block = max(
        firsts.items(),
        key=lambda pair: (pair[1].score, any(map(names_a_time, pair[1].headers)), len(pair[1].headers)),
    )

    def stream(lines_above: int, width: int) -> Iterator[pl.DataFrame]:
        with opener() as file, io.TextIOWrapper(file, encoding, errors="replace") as lines:
            for _ in range(lines_above):
                lines.readline()
            first_line = lines_above + 1
            while chunk := _whole_rows(lines):
                rows = _split(path, chunk, separator, width, first_line)
                yield (
                    rows.with_columns(pl.col(pl.String).str.replace(_FORMULA, "${1}"))
                    if "=" in chunk
                    else rows
                )
                first_line += chunk.count("\n")

    rows, lines = heads[separator]
    is_whole = len(head) < WHOLE_BYTES and _has_text_below(text, separator, lines[block.first - 1])
    if is_whole:
        lines, rows = zip(*_numbered_rows(path, io.StringIO(text), separator, 1), strict=True)  # type: ignore[assignment]
    return tables_on(Sheet(path, None, separator == ",", rows, lines, is_whole, stream))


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
        # A wrong code page can change only the spelling of a name, never a number. 0xCA is a Mac's space.
        return "mac-roman" if b"\n" not in head or re.search(rb"\d\xca", head) else "cp1252"
    return "utf-8"


def _numbered_rows(
    path: Path, text: IO[str], separator: str, first_line: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line and its trimmed cells."""
    reader, line = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True), first_line - 1
    try:
        for cells in reader:
            line = first_line - 1 + reader.line_num
            yield line, [cell[2:-1] if cell.startswith('="') else cell.strip() for cell in cells]
    except csv.Error as error:
        raise UserError(f"{path}, line {line + 1}: {error}; check the quotes in this row") from None


def _rows(text: str, separator: str, most: int) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines = [], []
    with suppress(csv.Error):  # the header may be above the trouble, which reading then reports with its line
        for cells in islice(reader, most):
            rows.append([re.sub(_FORMULA, r"\1", cell.strip()) for cell in cells])
            lines.append(reader.line_num)
    return rows, lines


def _has_text_below(text: str, separator: str, lines_above: int) -> bool:
    """Whether a later line could be a header: it has two cells or more, and none starts with a digit."""
    lines, mark = (
        pl.Series([text]).str.split("\n")[0][lines_above:],
        re.escape(separator).replace("\\\t", "\t"),
    )
    texts = lines.filter(~lines.str.contains(rf'(^|{mark})[" =]*-?\d'))
    return bool(texts.str.contains(rf"{mark}.*\w").any())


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


def _split(path: Path, chunk: str, separator: str, width: int, first_line: int) -> pl.DataFrame:
    """Polars splits the tidy rows. Anything odd goes to the csv module, which knows its line."""
    if f'{separator} "' not in chunk:
        schema = {str(column): pl.String for column in range(width + 1)}
        with suppress(pl.exceptions.PolarsError):
            rows = pl.read_csv(
                chunk.encode(), has_header=False, separator=separator, schema=schema, missing_columns="insert"
            )
            has_all_lines = len(rows) == chunk.count("\n") + (not chunk.endswith("\n"))
            if has_all_lines and rows[str(width)].null_count() == len(rows):
                return numbered(rows.drop(str(width)), first_line)
    found = _numbered_rows(path, io.StringIO(chunk), separator, first_line)
    return batch_of([[*fitted(path, cells, width, line), line] for line, cells in found], width)
