"""Brings a table to rows that each state their time: turns times across into rows, and adds a lone date."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from twin.inputs.files.headers import names_a_time, says
from twin.inputs.files.table import BLOCK_TITLE, CLOCK, DATE, LINE, Table, mostly

FEWEST_ACROSS = 6
_TIME = re.compile(rf"(?:{DATE}|{CLOCK})")
_NUMBERED = re.compile(r"(\D{0,14})(\d{1,3})(\D{0,8})")
_DAYS_INTERVALS = (24, 25, 48, 50, 96, 100, 288)


def times_across(headers: Sequence[str]) -> dict[int, str]:
    """The columns whose headers are times, or number a day's intervals, with what each says."""
    if len(headers) < FEWEST_ACROSS:
        return {}
    times = {
        at: re.sub(r" #\d$| \[.*| k?Wh?$", "", one) for at, one in enumerate(headers) if _TIME.match(one)
    }
    if len(set(times.values())) >= FEWEST_ACROSS and len(times) * 3 > len(headers):
        *_, before, last = times
        if re.match(r"(?i)23|11.*pm", times[before]) and re.fullmatch(
            r"(?i)0?0:00(:00)?|12:00 ?am", times[last]
        ):
            times[last] = "24:00"
        return times
    if len(headers) < _DAYS_INTERVALS[0]:
        return {}
    found = {at: match for at, one in enumerate(headers) if (match := _NUMBERED.fullmatch(one))}
    for spelling in dict.fromkeys((match[1], match[3]) for match in found.values()):
        numbers = {at: int(match[2]) for at, match in found.items() if (match[1], match[3]) == spelling}
        start = min(numbers.values())
        is_a_day = len(numbers) in _DAYS_INTERVALS and start <= 1
        if is_a_day and list(numbers.values()) == list(range(start, start + len(numbers))):
            return {at: str(number) for at, number in numbers.items()}
    return {}


def to_rows(table: Table) -> Table:
    sample = table.sample()
    across = times_across(table.headers)
    # A cell's or a string's number can look like an hour's. Those rows have times of day of their own.
    if across and not (
        min(across.values()).isdigit() and any(mostly(r"\d:\d\d", _without_midnight(one)) for one in sample)
    ):
        table = _unpivoted(table, across)
        sample = table.sample()
    columns = [sample[str(at)] for at, header in enumerate(table.headers) if header != BLOCK_TITLE]
    clocks = [mostly(f"^({CLOCK})", cells) for cells in columns]
    dates = [mostly(rf"{DATE}|^1\d{{9}}(\d{{3}})*$", cells) for cells in columns]
    is_dated = any(date and not clock for date, clock in zip(dates, clocks, strict=True))
    if any(clocks) and not is_dated and not any(says(header, "date") for header in table.headers):
        table = _with_date(table, sample)
    if BLOCK_TITLE in table.headers:
        title = pl.col(str(table.headers.index(BLOCK_TITLE)))
        table = _with(table, title.str.replace_all(rf"{DATE}|\d\d?:\d\d(:\d\d)?", "").str.strip_chars(" ,:"))
    return table


def _without_midnight(cells: pl.Series) -> pl.Series:
    return cells.head(400).cast(pl.String).str.replace(r"[ T]00:00.*", "")


def _unpivoted(table: Table, across: dict[int, str]) -> Table:
    """A row for each cell under a time. The columns before them describe it; totals are dropped."""
    first = min(across)
    others = {at: header for at, header in enumerate(table.headers) if at not in across}
    kept = [
        at
        for at, header in others.items()
        if at < first or header == BLOCK_TITLE or any(says(header, one) for one in ("date", "label", "unit"))
    ]
    is_numbered = across[first].isdigit()
    names = [str(at) for at in across]

    def batches() -> Iterator[pl.DataFrame]:
        for rows in table.batches():
            rows = rows.cast(dict.fromkeys(names, pl.String))
            rows = rows.filter(pl.col(names[-1]).ne_missing(table.headers[max(across)]))  # the header again
            cells = rows.unpivot(names, index=[*map(str, kept), LINE]).sort(LINE, maintain_order=True)
            cells = cells.with_columns(
                pl.col("variable").replace_strict(names, list(across.values()), return_dtype=pl.String)
            )
            is_filled = pl.col("value").str.strip_chars().fill_null("") != ""
            # The day that the clocks go forward ends early, and a footer has no cells here.
            cells = cells.filter(is_filled.cum_sum(reverse=True).over(LINE) > 0)
            order = [*map(str, kept), "variable", "value"]
            yield cells.select(*(pl.col(name).alias(str(at)) for at, name in enumerate(order)), LINE)

    headers = [others[at] for at in kept]
    headers = [f"row {header}" if says(header, "value") or header == "time" else header for header in headers]
    # Any of these may be the only one to state the unit.
    titles = "\n".join(
        [table.titles, table.headers[first], *(one for one in others.values() if not names_a_time(one))]
    )
    headers += ["interval" if is_numbered else "time", "value"]
    return replace(table, headers=headers, titles=titles, batches=batches, value_column=len(headers) - 1)


def _with_date(table: Table, sample: pl.DataFrame) -> Table:
    """For rows with only a time of day: from each block's title, the file's name or the title above."""
    if BLOCK_TITLE in table.headers and mostly(DATE, sample[title := str(table.headers.index(BLOCK_TITLE))]):
        date = pl.col(title).str.extract(f"({DATE})")
    else:
        name = re.sub(r"(?<=\d)_(?=\d\d?(?!\d)|20\d\d(?!\d))", "-", table.path.stem).replace("_", " ")
        places = (table.sheet or "", name, table.titles)
        found = [
            set(re.findall(r"(?<!\d)(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|20\d\d[01]\d[0-3]\d)", one))
            for one in places
        ]
        spellings = [text for texts in found for text in sorted(texts)]
        if len({tuple(sorted(map(int, re.findall(r"20\d\d|\d\d?", text)))) for text in spellings}) != 1:
            raise table.error(
                "its rows have a time of day but no date, and its name and title do not give one day; "
                "add a column of dates, or have only the day in its name, as in meter_2024-07-21.csv"
            )
        date = pl.lit(spellings[0])
    return replace(_with(table, date.alias(str(len(table.headers)))), headers=[*table.headers, "date"])


def _with(table: Table, column: pl.Expr) -> Table:
    def batches() -> Iterator[pl.DataFrame]:
        return (rows.with_columns(column).select(pl.exclude(LINE), LINE) for rows in table.batches())

    return replace(table, batches=batches)
