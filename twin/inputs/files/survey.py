"""The series that a table offers: a column each or, in long format, a name each; and whose rows count."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from twin.inputs.files.headers import plain, read_header, unit_of
from twin.inputs.files.quantities import QUANTITIES
from twin.inputs.files.table import LINE, Table, as_text, listed, shown
from twin.inputs.files.timing import Timing

MAX_SERIES = 5000

# Headers that describe a row, as `plain` spells them. Where a table has several of a kind, the first counts.
_METERS = ("målepunktid", "meterid")
_KEYS = ("entityid", "statisticid", "field", *_METERS, "sensor", "metric", "variable", "parameter", "series",
         "name", "key")  # fmt: skip
_VALUES = ("state", "value", "mængde", "wert", "værdi", "quantity", "reading")
_UNITS = ("unit", "unitofmeasurement", "måleenhed", "enhed", "einheit", "measurement")
_AREAS = ("pricearea", "area", "biddingzone", "bzn", "zone", "mapcode")
_AUCTIONS = ("sequence",)


class Offer(NamedTuple):
    header: str  # in long format, the name in the key column
    column: int
    is_keyed: bool
    unit: str | None
    other_unit: str | None = None  # where the rows of one series disagree


@dataclass(frozen=True)
class Survey:
    offers: list[Offer]
    key_column: int | None
    wanted_rows: pl.Expr | None


def survey(table: Table, sample: pl.DataFrame, timing: Timing, area: str | None) -> Survey:
    value = _column(table, _VALUES)
    key = None if value is None else _column(table, _KEYS)
    unit, areas, auction = (_column(table, names) for names in (_UNITS, _AREAS, _AUCTIONS))
    labels = [column for column in (key, unit, areas, auction) if column is not None]
    seen = _distinct_labels(table, labels, timing) if labels else pl.DataFrame()

    conditions = []
    if areas is not None:
        conditions.append(_label(areas) == _choose_area(table, seen[str(areas)], area))
    if auction is not None and seen[str(auction)].n_unique() > 1:
        # ENTSO-E lists a second auction for Germany and Austria, which is not the day-ahead price.
        conditions.append(_label(auction) != "Sequence 2")

    def offer(header: str, column: int, key: int | None) -> Offer:
        rows = seen if key is None else seen.filter(pl.col(str(key)) == header)
        units = [] if unit is None else _units(table.headers[unit], rows[str(unit)])
        stated = read_header(header).unit or read_header(table.headers[column]).unit
        if stated is None and len(units) > 0:
            return Offer(header, column, key is not None, *units[:2])
        cells = sample if key is None else sample.filter(_label(key) == header)
        return Offer(header, column, key is not None, stated or _unit_in_cells(cells[str(column)]))

    taken = {*labels, *timing.columns, timing.end_column}
    if key is not None and plain(table.headers[key]) in _METERS and seen[str(key)].n_unique() == 1:
        key = None
    if key is not None and value is not None:
        offers = [offer(name, value, key) for name in seen[str(key)].unique(maintain_order=True) if name]
        offers += [offer(header, at, None) for at, header in enumerate(table.headers) if header in QUANTITIES]
    else:
        offers = [offer(header, at, None) for at, header in enumerate(table.headers) if at not in taken]
    return Survey(offers, key, pl.all_horizontal(conditions) if conditions else None)


def rows_of(rows: pl.DataFrame, key_column: int, name: str) -> pl.Series:
    return rows.select(_label(key_column) == name).to_series()


def names_area(text: str, area: str) -> bool:
    """Whether a text such as "BZN|DE-LU" or "DK1 price" holds the area's name, and not just part of it."""
    spaced, wanted = (
        " ".join("".join(c if c.isalnum() else " " for c in one).split()) for one in (text, area)
    )
    return f" {wanted.casefold()} " in f" {spaced.casefold()} "


def _column(table: Table, names: tuple[str, ...]) -> int | None:
    spelled = [plain(header.partition("(")[0].partition("[")[0]) for header in table.headers]
    return next((spelled.index(name) for name in names if name in spelled), None)


def _label(column: int) -> pl.Expr:
    return pl.col(str(column)).cast(pl.String).str.strip_chars().fill_null("")


def _distinct_labels(table: Table, columns: list[int], timing: Timing) -> pl.DataFrame:
    """A pass of its own, because a series can begin anywhere in the file."""
    seen = pl.DataFrame(schema={str(column): pl.String for column in columns})
    is_data = _label(timing.columns[0]).str.contains(r"\d") & ~_label(0).str.starts_with("#")
    for rows in table.batches():
        seen = pl.concat([seen, rows.filter(is_data).select(map(_label, columns))]).unique(
            maintain_order=True
        )
        if len(seen) > MAX_SERIES:
            raise table.error(f"more than {MAX_SERIES} series; export only those you need", rows[LINE][-1])
    return seen


def _choose_area(table: Table, labels: pl.Series, area: str | None) -> str:
    areas: list[str] = [label for label in labels.unique(maintain_order=True) if label] or [""]
    if areas == [""] or (area is None and len(areas) == 1):
        return areas[0]
    if area is None:
        raise table.error(f"holds the areas {listed(areas)}; choose one with --area")
    chosen = [one for one in areas if one == area] or [one for one in areas if names_area(one, area)]
    if len(chosen) != 1:
        raise table.error(f"--area {shown(area)} is not one of its areas: {listed(areas)}")
    return chosen[0]


def _units(header: str, cells: pl.Series) -> list[str]:
    """Home Assistant keeps the unit in InfluxDB's _measurement, where others keep anything."""
    units = {unit_of(text) or ("" if header == "_measurement" else plain(text)[:20]) for text in cells}
    return sorted(units - {""})


def _unit_in_cells(cells: pl.Series) -> str | None:
    suffixes = as_text(cells.head(50)).str.extract(r"^[-+\d.,]*\d\s?([^\d.,\s].*)$").drop_nulls()
    return unit_of(suffixes[0]) if len(suffixes) else None
