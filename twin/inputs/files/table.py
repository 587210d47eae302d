"""A table in any format, and where its header is."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl

from controller.errors import UserError
from twin.inputs.files.headers import names_a_time, unit_of

LINE = "line"
HEAD_ROWS = 200
MAX_COLUMNS = 1000

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2}|\d:\d\d")
_NUMBER = re.compile(r"[-+−(]?[\d.,]+(e[-+]?\d+)?\)?", re.IGNORECASE)  # noqa: RUF001


@dataclass(frozen=True)
class Table:
    path: Path
    sheet: str | None
    headers: list[str]
    titles: str  # all text above the header
    point_is_decimal: bool  # whether the format rules out that 1.234 means a thousand and more
    # Each has the columns "0", "1"... and LINE. Every call starts from the top.
    batches: Callable[[], Iterator[pl.DataFrame]]

    @property
    def label(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet}"

    def error(self, message: str, line: int | None = None) -> UserError:
        return UserError(
            f"{self.label}: {message}" if line is None else f"{self.label}, line {line}: {message}"
        )


class Layout(NamedTuple):
    headers: list[str]
    titles: str
    rows_above_data: int
    time_is_named: bool


def find_layout(rows: Sequence[Sequence[str]]) -> Layout | None:
    """Finds the header among the first rows, past titles and export details."""
    filled = [(at, [cell.strip() for cell in row]) for at, row in enumerate(rows) if "".join(row).strip()]
    for is_header in (_names_its_time, _stands_above_dates):
        for position, (at, cells) in enumerate(filled):
            below = [row for _, row in filled[position + 1 : position + 5]]
            if 2 <= len(cells) <= MAX_COLUMNS and not any(map(_is_value, cells)) and is_header(cells, below):
                titles = "\n".join(",".join(row) for _, row in filled[:position])
                if below and _is_unit_row(below[0]):
                    units = below[0] + [""] * len(cells)
                    cells = [_with_unit(cell, unit) for cell, unit in zip(cells, units, strict=False)]
                    at = filled[position + 1][0]
                return Layout(_distinct(cells), titles, at + 1, is_header is _names_its_time)
    return None


def as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().fill_null("")


def shown(text: str) -> str:
    """A cell, safe and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:60] + "...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _is_value(cell: str) -> bool:
    return bool(_DATE.match(cell) or _NUMBER.fullmatch(cell))


def _names_its_time(cells: list[str], below: list[list[str]]) -> bool:
    columns = [column for column, cell in enumerate(cells) if names_a_time(cell)]
    if sum(map(bool, cells)) < 2 or not columns:
        return False
    for row in below:
        if any(re.search(r"\d", row[column]) for column in columns if column < len(row)):
            return True
        if any(map(names_a_time, row)):  # this was a row of group names, and that is the header
            return False
    return not below


def _stands_above_dates(cells: list[str], below: list[list[str]]) -> bool:
    data = below[1:] if below and _is_unit_row(below[0]) else below
    if not data or sum(map(_is_value, data[0])) + sum(bool(_DATE.search(cell)) for cell in data[0]) < 2:
        return False
    return all(len("".join(row[len(cells) :])) == 0 for row in data[:1]) and bool(cells[1] or cells[-1])


def _is_unit_row(cells: list[str]) -> bool:
    return any(map(unit_of, cells)) and not any(_is_value(cell) or _DATE.search(cell) for cell in cells)


def _with_unit(header: str, unit: str) -> str:
    unit = unit.strip("[]() ")
    return f"{header} [{unit}]" if unit and not header.lower().endswith("_" + unit.lower()) else header


def _distinct(cells: list[str]) -> list[str]:
    """Every column needs a name that `--column` can give."""
    seen: Counter[str] = Counter()
    headers = []
    last = max(column for column, cell in enumerate(cells) if cell)
    for column, cell in enumerate(cells[: last + 1]):
        name = " ".join(cell.split())[:200] or f"#{column + 1}"
        seen[name] += 1
        headers.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return headers
