"""Finds the tables on a sheet: their headers, past titles and export details, and where each block ends."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from controller.errors import UserError
from twin.inputs.files.headers import names_a_time, unit_of, without_parts, words
from twin.inputs.files.reshape import times_across
from twin.inputs.files.table import BLOCK_TITLE, CLOCK, DATE, NUMBER, Table, batch_of

HEAD_ROWS = 200
MAX_COLUMNS = 1000
SURE_ROWS = 8  # fewer rows of data above a longer table are details of the export

_STAMP = re.compile(rf"(?:[^\W\d_]{{2,10}}\.?,? )?(?:{DATE})|{CLOCK}|1\d{{9}}(?:\d{{3}}){{0,3}}(?:\.\d+)?$")
_NUMBER = re.compile(rf"{NUMBER}(?: ?k?Wh?)?")

Row = Sequence[str]


class Sheet(NamedTuple):
    path: Path
    name: str | None
    point_is_decimal: bool
    rows: Sequence[Row]  # from the top, trimmed
    lines: Sequence[int]  # on which each row ends
    is_whole: bool  # or else `rows` are only the first
    stream: Callable[[int, int], Iterator[pl.DataFrame]]  # the batches below so many lines, so wide


@dataclass
class Block:
    headers: list[str]
    top: int  # the row of its first title
    header_row: int
    first: int  # the row below its header
    data: list[Row] = field(default_factory=list)  # its first few rows

    @property
    def score(self) -> int:
        """How many of the first rows have a time and a value."""
        named = [column for column, header in enumerate(self.headers) if names_a_time(header)]
        return sum(
            any(re.search(r"\d", row[column]) for column in named if column < len(row))
            or (any(map(_STAMP.match, row)) and sum(map(_is_value, row)) > 1)
            or (bool(times_across(self.headers)) and any(map(_is_value, row)))
            for row in self.data
        )


def find_blocks(rows: Sequence[Row]) -> list[Block]:
    """Each run of data with the header above it, from the first that is clearly a table."""
    runs: list[Block] = []
    texts: list[int] = []
    for at, row in enumerate([*rows, ("0", "0")]):  # a last row of data ends what is open
        if not _is_data(row):
            texts += [at] * any(row)
            continue
        if texts and (block := _block_under(rows, texts)):
            runs.append(block)
        texts = []
        if runs and at < len(rows) and len(runs[-1].data) < SURE_ROWS:
            runs[-1].data.append(row)
    runs = [run for run in runs if run.data or any(map(names_a_time, run.headers))]
    if not runs:
        return []
    best = max(runs, key=lambda run: run.score)
    first = next(at for at, run in enumerate(runs) if run.headers == best.headers)
    known = set(words(" ".join(best.headers)))
    # A remark between rows is no header: that names a time, or has words of the first.
    return [runs[first]] + [
        run
        for run in runs[first + 1 :]
        if run.score and any(names_a_time(one) or known.intersection(words(one)) for one in run.headers)
    ]


def tables_on(sheet: Sheet) -> list[Table]:
    """Blocks with the same header make one table."""
    blocks = find_blocks(sheet.rows)
    if not blocks:
        return []

    def titles(first: int, block: Block) -> str:
        return "\n".join(",".join(row) for row in sheet.rows[first : block.header_row] if any(row))

    def table(headers: list[str], titles: str, batches: Callable[[], Iterator[pl.DataFrame]]) -> Table:
        if len(headers) - len(times_across(headers)) > MAX_COLUMNS:
            raise UserError(f"{sheet.path}: a table may have at most {MAX_COLUMNS:,} columns")
        return Table(sheet.path, sheet.name, headers, titles, sheet.point_is_decimal, batches)

    if len(blocks) == 1 or not sheet.is_whole:
        block = blocks[0]
        stream = partial(sheet.stream, sheet.lines[block.first - 1], len(block.headers))
        return [table(block.headers, titles(0, block), stream)]
    alike: dict[tuple[str, ...], list[Block]] = defaultdict(list)
    rows: dict[tuple[str, ...], list[list[object]]] = defaultdict(list)
    for block, end in zip(blocks, [*(one.top for one in blocks[1:]), len(sheet.rows)], strict=True):
        key, title = tuple(block.headers), titles(block.top, block).rpartition("\n")[2].strip(",")
        alike[key].append(block)
        for at in range(block.first, end):
            cells = fitted(sheet.path, sheet.rows[at], len(key), sheet.lines[at])
            rows[key].append([*cells, title, sheet.lines[at]])
    return [
        table(
            [*key, BLOCK_TITLE],
            f"{titles(0, blocks[0])}\n{titles(own[0].top, own[0])}",
            partial(iter, [batch_of(rows[key], len(key) + 1)]),
        )
        for key, own in alike.items()
    ]


def fitted(path: Path, cells: Row, width: int, line: int) -> list[str | None]:
    """As wide as the header. Only a comment or a line of text may have more cells."""
    if "".join(cells[width:]).strip():
        if cells[0].startswith("#") or not any(_is_value(cell.strip()) for cell in cells[: max(width, 2)]):
            return [None] * width
        raise UserError(
            f"{path}, line {line}: {len(cells)} cells under {width} headers; name every column, "
            "and put a cell that holds the separator in quotes"
        )
    return [*cells[:width], *[None] * (width - len(cells))]


def _is_value(cell: str) -> bool:
    return len(cell) < 80 and bool(_STAMP.match(cell) or _NUMBER.fullmatch(cell))


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) < 2 or not any(map(_is_value, filled)) or times_across(row):
        return False
    # A header may hold a meter's number.
    has_stamp = any(cell[0].isdigit() and _STAMP.match(cell) for cell in filled)
    return has_stamp or _is_value(filled[0]) or not any(map(names_a_time, filled))


def _block_under(rows: Sequence[Row], texts: list[int]) -> Block | None:
    """Of the rows of text above some data, one has the names. Others may hold groups or units."""
    wide = [at for at in texts if any(rows[at][1:]) and not (rows[at][0][:1] == "#" and at != texts[0])]
    wide = [at for at in wide if rows[at][0][:1] != "#" or any(map(names_a_time, rows[at]))]
    if not wide:
        return None
    last = wide[-1]
    units = rows[wide.pop()] if len(wide) > 1 and _is_unit_row(rows[last]) else ()
    names = wide[-1]
    if not any(map(names_a_time, rows[names])):
        near = [at for back, at in enumerate(wide[:-4:-1]) if at == names - back]
        names = max(near, key=lambda at: (len(set(rows[at]) - {""}), any(map(names_a_time, rows[at]))))
    groups = rows[names - 1] if names - 1 in wide else ()
    return Block(_headers(groups, rows[names], units), texts[0], names, last + 1)


def _is_unit_row(row: Row) -> bool:
    return any(map(unit_of, row)) and not names_a_time(row[0])


def _headers(groups: Row, names: Row, units: Row) -> list[str]:
    """Every column needs a name of its own that `--column` can give."""
    seen: Counter[str] = Counter()
    headers, last_group = [], ""
    for column in range(max(at for row in (names, units) for at, cell in enumerate(row) if cell) + 1):
        group, name, unit = (row[column] if column < len(row) else "" for row in (groups, names, units))
        last_group = group or last_group
        if name and names.count(name) > 1 and not without_parts(name, "tariff"):  # as in Import above kWh
            name = f"{last_group} {name}"
        name, unit = name or (group if names_a_time(group) else ""), unit.strip("[]() ")
        if unit and not name.lower().endswith("_" + unit.lower()):
            name += f" [{unit}]"
        name = " ".join(name.split())[:200] or f"#{column + 1}"
        seen[name] += 1
        headers.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return headers
