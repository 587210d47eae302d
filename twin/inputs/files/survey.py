"""The series that a table offers: a column each or, in long format, a label each; and whose rows count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import polars as pl

from twin.inputs.files.headers import (
    known_export,
    names,
    names_any_part,
    names_area,
    plain,
    rank,
    read_header,
    says,
    unit_in_titles,
    unit_of,
    words,
)
from twin.inputs.files.quantities import POWER, QUANTITIES
from twin.inputs.files.table import (
    BLOCK_TITLE,
    CLOCK,
    DATE,
    LINE,
    NUMBER,
    Table,
    as_text,
    listed,
    mostly,
    shown,
)
from twin.inputs.files.timing import Timing

MAX_SERIES = 5000
BATCHES_TO_FIND_KEYS = 8
_FLOWS = ("import", "export", "load_w", "pv_w")
_ANY_TITLE = {"export", "exported", "imported", "received", "home", "house"}  # words that name no flow there


class Offer(NamedTuple):
    header: str  # what `--column` calls it: in long format, its label
    column: int
    key: str | None  # the label of its rows; None for all rows
    said: str  # the text that it is recognised by
    unit: str | None
    other_unit: str | None = None  # where the rows of one series disagree
    title_unit: str | None = None
    is_known: bool = False  # from exports.toml


@dataclass(frozen=True)
class Survey:
    offers: list[Offer]
    key: pl.Expr | None  # gives each row's label
    is_wanted: pl.Expr  # of each row: not that of another price area or auction


def survey(table: Table, sample: pl.DataFrame, timing: Timing, area: str | None) -> Survey:
    def column(entry: str) -> int | None:
        found = [at for at in free if says(table.headers[at], entry)]
        return min(found, key=lambda at: rank(table.headers[at], entry), default=None)

    free = [at for at in range(len(table.headers)) if at not in (*timing.columns, *timing.end_columns)]
    is_data = _label(timing.columns[-1]).str.contains(r"\d") & ~_label(0).str.starts_with("#")
    sample = sample.head(5000).filter(is_data)
    unit, areas, auction = column("unit"), column("area"), column("auction")
    if unit is None:
        unit = next((at for at in free if mostly("(?i)^k?wh?$", sample[str(at)])), None)
    described = [at for at in (unit, areas, auction) if at is not None]
    free = [at for at in free if at not in described]
    labels = [at for at in free if at != table.value_column and _holds_labels(table, at, sample[str(at)])]
    values = [at for at in free if at not in labels and not mostly(f"^({DATE}|{CLOCK})", sample[str(at)])]
    powers = [at for at in values if read_header(table.headers[at]).unit in POWER]
    named = table.value_column if table.value_column is not None else column("value")
    main = named if named is not None else next((one[0] for one in (values, powers) if len(one) == 1), None)
    values = values if table.value_column is None else [table.value_column]

    keys = [key] if named is not None and (key := column("series")) is not None else []
    times = [*timing.columns, *timing.end_columns, *(at for at in described if at != unit)]
    keys, shares_times = _keys(
        table, is_data, times, keys, [*labels, *([unit] if unit is not None else [])], main
    )
    seen = _distinct_labels(
        table, is_data, [*keys, *described, *(labels if keys and main is not None else [])], keys + described
    )
    if len(keys) == 1 and says(table.headers[keys[0]], "meter") and seen[str(keys[0])].n_unique() == 1:
        keys = []
    key_label = pl.concat_str(map(_label, keys), separator=" ").str.strip_chars() if keys else None
    means, title_unit = known_export(table.headers).means, unit_in_titles(table.titles)

    def offer(at: int, key: str | None = None) -> Offer:
        header = table.headers[at]
        rows, cells = (one if key is None else one.filter(key_label == key) for one in (seen, sample))
        called = header if key is None else key if at == main else f"{key}: {header}"
        texts = [called]
        if key is not None and at == main:  # a label that all its rows have may say more than its own
            texts += [
                rows[str(one)][0] for one in labels if one not in keys and rows[str(one)].n_unique() == 1
            ]
        meant = next((to for old, to in means.items() for one in texts if re.fullmatch(old, one, re.I)), None)
        stated = next(filter(None, (read_header(one).unit for one in (meant or "", called, header))), None)
        units = [] if unit is None else _units(table.headers[unit], rows[str(unit)])
        units = [stated] if stated else units or [_unit_in_cells(cells[str(at)])]
        return Offer(called, at, key, meant or called, units[0], [*units, None][1], title_unit, bool(meant))

    if key_label is None:
        offers = [offer(at) for at in free if at in values or (at in labels and table.value_column is None)]
        offers = [_named_by_title(table, one) if values == [one.column] else one for one in offers]
        offers = [
            one._replace(said="")
            if one.column in labels
            and not any(names(one.said, name) for name in QUANTITIES)
            and one.unit is None
            else one
            for one in offers
            if one.header != BLOCK_TITLE
        ]
    else:
        own = [
            at
            for at in values
            if at == main or (shares_times and (named is None or table.headers[at] not in QUANTITIES))
        ]
        found = [key for key in seen.select(key_label).to_series().unique(maintain_order=True) if key]
        offers = [offer(at, key) for at in own for key in found][:MAX_SERIES]
        offers += [offer(at) for at in values if at not in own]
        if main is not None and not shares_times and named is None:  # its column is one series too
            offers.append(offer(main)._replace(said=""))
    is_wanted = pl.lit(True)
    if areas is not None:
        is_wanted &= _label(areas) == _choose_area(table, seen[str(areas)], area)
    if auction is not None and seen[str(auction)].n_unique() > 1:
        # ENTSO-E lists a second auction for Germany and Austria, which is not the day-ahead price.
        is_wanted &= _label(auction) != "Sequence 2"
    return Survey(offers, key_label, is_wanted)


def _named_by_title(table: Table, offer: Offer) -> Offer:
    """The one column of values may be named only above its header."""
    if offer.is_known or (read_header(offer.header).name and not says(offer.header, "value")):
        return offer
    found = set(words(table.titles))
    said = {flow for flow in _FLOWS for word in found - _ANY_TITLE if names(word, flow)}
    is_clear = (
        len(said) == 1
        and found.isdisjoint(("export", "received"))
        and (offer.unit or offer.title_unit) in POWER
    )
    return offer._replace(said=said.pop().removesuffix("_w")) if is_clear else offer


def _holds_labels(table: Table, column: int, cells: pl.Series) -> bool:
    header, texts = table.headers[column], as_text(cells.head(400))
    if says(header, "label") or header == BLOCK_TITLE or mostly(r"^\d{12,}$", cells):
        return True
    if says(header, "value") or mostly(f"^({DATE}|{CLOCK})", cells):
        return False
    has_numbers = texts.str.contains(rf"^({NUMBER})(\s?[^\d\s]{{1,8}})?$").any()
    return table.value_column is not None or (not has_numbers and bool(texts.str.contains(r"\w").any()))


def _keys(
    table: Table, is_data: pl.Expr, times: list[int], keys: list[int], labels: list[int], main: int | None
) -> tuple[list[int], bool]:
    """The columns of labels that tell the series apart, and whether those share their times."""
    if not labels:
        return keys, False
    rows = pl.concat(
        batch.filter(is_data).drop(LINE) for batch in islice(table.batches(), BATCHES_TO_FIND_KEYS)
    )
    rows = rows.unique()  # rows that are repeated whole need no telling apart

    def repeats(*more: int) -> int:
        return len(rows) - rows.select(map(_label, {*times, *more})).n_unique() if len(rows) else 0

    def names_flows(column: int) -> bool:
        texts = as_text(rows[str(column)].unique().head(20))
        return any(names_any_part(text, flow) for text in texts for flow in _FLOWS)

    keys, shares_times = list(keys), repeats() > 0.05 * len(rows)
    # The hour that the clocks show twice is too small a share.
    while (left := repeats(*keys)) > 0.05 * len(rows):
        best = min(labels, key=lambda column: (repeats(*keys, column), not names_flows(column)))
        if repeats(*keys, best) > 0.8 * left:
            break
        keys.append(best)
    header = "" if main is None else table.headers[main]
    if (
        not keys
        and header
        and header not in QUANTITIES
        and (says(header, "value") or names(header, "metered"))
    ):
        keys = [column for column in labels if names_flows(column)][:1]
    return keys, shares_times


def _label(column: int) -> pl.Expr:
    return (
        pl.col(str(column))
        .cast(pl.String)
        .str.replace_all("\xa0", " ", literal=True)
        .str.strip_chars()
        .fill_null("")
    )


def _distinct_labels(
    table: Table, is_data: pl.Expr, columns: Sequence[int], keys: Sequence[int]
) -> pl.DataFrame:
    """A pass of its own, because a series can begin anywhere in the file."""
    seen = pl.DataFrame(schema={str(column): pl.String for column in columns})
    for rows in table.batches() if keys else ():
        seen = pl.concat([seen, rows.filter(is_data).select(_label(int(one)) for one in seen.columns)])
        groups = pl.struct(map(str, set(keys)))
        # A few rows of a series are enough to show that one of its other labels varies.
        seen = seen.unique(maintain_order=True).filter(pl.int_range(pl.len()).over(groups) < 20)
        if len(seen) and seen.select(groups.n_unique()).item() > MAX_SERIES:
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


def _units(header: str, cells: pl.Series) -> list[str | None]:
    """Home Assistant keeps the unit in InfluxDB's _measurement, where others keep anything."""
    units = {unit_of(text) or ("" if header == "_measurement" else plain(text)[:20]) for text in cells}
    return [*sorted(units - {""})]


def _unit_in_cells(cells: pl.Series) -> str | None:
    suffixes = as_text(cells.head(50)).str.extract(r"^[-+\d.,]*\d\s?([^\d.,\s].*)$").drop_nulls()
    return unit_of(suffixes[0]) if len(suffixes) else None
