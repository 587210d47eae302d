"""Cells as numbers, with either decimal mark, thousands marks, and units typed beside them."""

import numpy as np
import polars as pl

from controller.series import Floats
from twin.inputs.files.headers import unit_of
from twin.inputs.files.mappings import suggest
from twin.inputs.files.picks import Pick
from twin.inputs.files.quantities import QUANTITIES
from twin.inputs.files.table import LINE, Table, as_text, shown

_MISSING = (
    r"(?i)^([-–—?.]*|n/?[ae]|n\.a\.|#.*|[-+]?(nan|inf|infinity)|null|none|nil|unknown|unavailable|undefined|"  # noqa: RUF001
    r"missing|no data)$"
)
_NUMBER_AND_UNIT = r"^(?<number>[-+(]?[\d.,' ]*\d[.]?(?:[eE][-+]?\d+)?[-)]?) ?(?<unit>[^\d.,\s-].*)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _grammar(decimal: str) -> str:
    thousands = "," if decimal == "." else r"\."
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|\d{{1,3}}(?:[ ']\d{{3}})+"
    return rf"^[-+]?(?:{whole})(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?$"


class NumberReader:
    """Reads the columns of one table. Each keeps the decimal mark that it first shows."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._marks: dict[int, str] = {}

    def read(self, rows: pl.DataFrame, pick: Pick) -> Floats:
        """In the pick's unit; NaN where the cell says that there is no value."""
        cells = rows[str(pick.column)]
        mark = pick.decimal or self._marks.get(pick.column) or ("." if self._table.point_is_decimal else None)
        is_text = not cells.dtype.is_numeric()
        if is_text:
            cells = cells.cast(pl.String)
        if is_text and mark == ",":
            cells = cells.str.replace_many([",", "."], [".", ","])  # a thousands point then fails the cast
        numbers = cells.cast(pl.Float64, strict=False)
        is_plain = numbers.null_count() == cells.null_count() and (mark is not None or not is_text)
        values = numbers.to_numpy() if is_plain else self._read_text(rows, pick)
        return np.where(np.isfinite(values), values, np.nan)

    def _read_text(self, rows: pl.DataFrame, pick: Pick) -> Floats:
        cells = as_text(rows[str(pick.column)])
        numbers, units = _split(cells)
        mark = pick.decimal or self._marks.get(pick.column) or self._find_mark(rows, numbers, pick)
        digits = numbers.str.replace_all("[ ',]" if mark == "." else "[ '.]", "").str.replace(",", ".")
        values = digits.cast(pl.Float64, strict=False)
        is_number = numbers.str.contains(_grammar(mark)).fill_null(False) & values.is_not_null()
        ratios = {unit: _ratio(unit, pick) for unit in units.drop_nulls().unique().head(20)}
        ratio = units.fill_null("").replace_strict({**ratios, "": 1.0}, default=None, return_dtype=pl.Float64)
        is_wrong = ~(is_number & ratio.is_not_null()) & ~cells.str.contains(_MISSING)
        if is_wrong.any():
            row = is_wrong.arg_true()[0]
            kind = f"a number in {pick.unit.symbol} with a decimal {'point' if mark == '.' else 'comma'}"
            raise self._table.error(
                f"{shown(cells[row])} under {shown(pick.header)} is not {kind}; mend the cell or empty it",
                rows[LINE][row],
            )
        return (values * ratio).to_numpy()

    def _find_mark(self, rows: pl.DataFrame, numbers: pl.Series, pick: Pick) -> str:
        is_open = numbers.str.contains(_EITHER)
        mark = _evident_mark(numbers)
        if mark is None and not is_open.any():
            return "."  # whole numbers so far, which settle nothing
        if mark is None:
            row = is_open.arg_true()[0]
            if self._table.point_is_decimal and not numbers.str.contains(",").any():
                mark = "."
            else:
                mark = _mark_of_table(rows, numbers)
        if mark is None:
            raise self._table.error(
                f"{shown(numbers[row])} may have a decimal mark or a thousands mark; say which with "
                f"{suggest(pick.name, pick.header, 'decimal-comma')} or decimal-point",
                rows[LINE][row],
            )
        self._marks[pick.column] = mark
        return mark


def _split(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell's number, with a plain minus in front, and the text after it."""
    cells = cells.str.normalize("NFKC").str.replace_many(["−", "–", "’"], ["-", "-", "'"])  # noqa: RUF001
    parts = cells.str.strip_chars("€ ").str.extract_groups(_NUMBER_AND_UNIT).struct.unnest()
    return parts["number"].str.replace(r"^\((.*)\)$|^(.*)-$", "-${1}${2}"), parts["unit"]


def _evident_mark(numbers: pl.Series) -> str | None:
    """The decimal mark of the first number that only one of them can explain."""
    by_point, by_comma = (numbers.str.contains(_grammar(mark)) for mark in ".,")
    telling = (by_point != by_comma).arg_true()
    if telling.is_empty():
        return None
    return "." if by_point[telling[0]] else ","


def _mark_of_table(rows: pl.DataFrame, numbers: pl.Series) -> str | None:
    columns = [_split(as_text(cells))[0] for cells in rows.drop(LINE).head(2000)]
    others = set(map(_evident_mark, columns)) - {None}
    if others:
        return others.pop() if len(others) == 1 else None
    # Whoever writes 524 again and again with no decimals does not mean three of them in 1.458.
    mixed = [one for one in columns if one.str.contains(_EITHER).any()]
    if sum(one.str.contains(r"^-?\d{3}$").sum() for one in mixed) >= 10:
        return "." if numbers.str.contains(",").any() else ","
    return None


def _ratio(text: str, pick: Pick) -> float | None:
    """Grafana writes 950 W in one row and 1.2 kW in the next."""
    unit = QUANTITIES[pick.name].units.get(unit_of(text) or "")
    if unit is None or (unit.is_energy, unit.offset) != (pick.unit.is_energy, pick.unit.offset):
        return None
    return unit.factor / pick.unit.factor
