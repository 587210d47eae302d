"""Tables, for the page and as CSV."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

FORMULA_STARTS = ("=", "+", "-", "@")


class Column(NamedTuple):
    key: str  # in each row, and the heading in the CSV file
    label: str
    form: str = ""  # a format specification such as ",.1f"; none for text


@dataclass(frozen=True)
class ReportTable:
    """The page shows `columns`. The file `<name>.csv` has every key of the rows, unrounded."""

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    caption: str = ""
    marked: int | None = None  # the row to stand out
    is_shown: bool = True  # or else the page only links to the file


def is_unknown(value: object) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def shown(value: object, form: str = "") -> str:
    """A value for people: a dash where it is unknown, and never a negative zero."""
    if is_unknown(value):
        return "\N{EN DASH}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    text = format(value, form)
    return text if text.strip("-+0.,%") else text.lstrip("-+")


def write_csv(table: ReportTable, path: Path) -> None:
    plain = [key for row in table.rows for key, value in row.items() if not isinstance(value, Mapping)]
    keys = list(dict.fromkeys([column.key for column in table.columns] + plain))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, keys))
        writer.writerows([_cell(row.get(key)) for key in keys] for row in table.rows)


def _cell(value: object) -> object:
    if isinstance(value, str) and (value.lstrip().startswith(FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return f"'{value}"  # or a spreadsheet would run it
    return "" if is_unknown(value) else value
