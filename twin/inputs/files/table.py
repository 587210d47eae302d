"""A table of any format and shape, and how its cells look."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from controller.errors import UserError

LINE = "line"
BLOCK_TITLE = "block title"  # the header of a column that tells joined blocks apart

# Patterns that Python and polars read alike.
DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d\d?\. \d\d?\. \d{4}|\d\d?[-. ]+[^\W\d_]{3,}[-., ]+\d{2,4}"
    r"|[^\W\d_]{3,} \d{1,2},? \d{4}|\b(?:19|20)\d\d[01]\d[0-3]\d(?:\b|T|\d{4})"
)
CLOCK = r"(?:1899-12-3[01] |1900-01-01 )?\d\d?[:h]\d\d|[0-2]?\d\s*[-–]\s*[0-2]?\d$"  # noqa: RUF001
NUMBER = r"[-+−(€]?\s?(?:\d{1,3}(?:[.,'\s]\d{3})+|\d*)[.,]?\d(?:\d*[eE][-+]?)?\d*[.)-]?"  # noqa: RUF001


@dataclass(frozen=True)
class Table:
    path: Path
    sheet: str | None
    headers: list[str]
    titles: str  # all text above the header
    point_is_decimal: bool  # whether the format rules out that 1.234 means a thousand and more
    # Each has the columns "0", "1"... and LINE. Every call starts from the top.
    batches: Callable[[], Iterator[pl.DataFrame]]
    value_column: int | None = None  # where only this one holds values, and the others describe them

    @property
    def label(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet}"

    def error(self, message: str, line: int | None = None) -> UserError:
        return UserError(
            f"{self.label}: {message}" if line is None else f"{self.label}, line {line}: {message}"
        )

    def sample(self) -> pl.DataFrame:
        """The first batch that holds anything."""
        for rows in self.batches():
            if any((as_text(cells.head(1000)) != "").any() for cells in rows.drop(LINE)):
                return rows
        raise self.error("has a header but no rows")


def numbered(rows: pl.DataFrame, first_line: int) -> pl.DataFrame:
    """As a batch of a table."""
    rows = rows.rename({name: str(column) for column, name in enumerate(rows.columns)})
    return rows.with_columns(pl.int_range(first_line, first_line + len(rows)).alias(LINE))


def batch_of(rows: Sequence[Sequence[object]], width: int) -> pl.DataFrame:
    """From rows of so many texts and then their line."""
    schema = {str(column): pl.String() for column in range(width)}
    return pl.DataFrame(rows, schema={**schema, LINE: pl.Int64()}, orient="row")


def as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().fill_null("")


def mostly(pattern: str, cells: pl.Series) -> bool:
    """Whether over half of the first cells that are not empty hold the pattern."""
    texts = as_text(cells.drop_nulls().head(400))
    return texts.str.contains(pattern).sum() * 2 > (texts != "").sum()


def shown(text: str) -> str:
    """A cell, safe and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:60] + "...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
