"""Which columns of a table hold its time, and what the header and `--column time=` say about them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from controller.errors import UserError
from controller.units import DAY_S, HOUR_S
from twin.inputs.files.dates import ORDERS
from twin.inputs.files.headers import (
    SECONDS_PER_UNIT,
    known_export,
    names_a_time,
    names_an_end,
    plain,
    says,
    words,
)
from twin.inputs.files.mappings import Match
from twin.inputs.files.table import CLOCK, DATE, Table, as_text, listed, mostly, shown

Zone = ZoneInfo | float  # a number is a fixed offset from UTC in seconds

_PARTS = (
    "year|jahr|år",
    "month|monat|måned",
    "day|tag|dag",
    "hour|stunde|time",
    "minute|minut|min",
    "second",
)
_CLOCK = rf"^(?:{CLOCK})"
_CLOCK_WITH_POINTS = r"^\d\d?\.\d\d(\.\d\d)?( ?[-–].*)?$"  # noqa: RUF001


@dataclass
class Timing:
    columns: list[int] = field(default_factory=list)  # one; a date and a time; or year, month, day...
    end_columns: list[int] = field(default_factory=list)
    numbering: tuple[int, float] | None = None  # of a day's intervals: the first number, and the step
    zone: Zone | None = None
    order: str | None = None
    unit_s: float | None = None  # of a time that is a number
    marks_end: bool | None = None  # None where nothing says
    last_wins: bool = False

    @property
    def is_elapsed(self) -> bool:
        return self.unit_s is not None


def find_timing(table: Table, sample: pl.DataFrame, matches: Sequence[Match]) -> Timing:
    timing = Timing([table.headers.index(match.header) for match in matches if match.header is not None])
    if not timing.columns:
        timing.columns = _part_columns(table)
    if not timing.columns:
        _choose_columns(timing, table, sample)
    header = " ".join(table.headers[column] for column in timing.columns)
    if len(timing.columns) in (2, 4):
        timing.numbering = _numbering(table, *(as_text(sample[str(at)]) for at in timing.columns[-2:]))
    if timing.numbering or timing.end_columns:
        timing.marks_end = False
    elif names_an_end(header) or not {"start", "from", "von", "beginn"}.isdisjoint(words(header)):
        timing.marks_end = names_an_end(header)
    zones = _zone_in_header(header), _zone_in_a_column(table, sample), _zone_in_titles(table.titles)
    timing.zone = next((zone for zone in zones if zone is not None), None)
    if len(timing.columns) == 1 and len(words(header)) > 1:
        timing.unit_s = SECONDS_PER_UNIT.get(words(header)[-1])
    for word in (*known_export(table.headers).time_words, *(word for one in matches for word in one.words)):
        _apply(word, timing)
    return timing


def _part_columns(table: Table) -> list[int]:
    """Year, month, day and what there is of hour, minute and second."""
    columns: list[int] = []
    for names in _PARTS:
        found = [at for at, header in enumerate(table.headers) if re.fullmatch(names, plain(header))]
        if not found:
            break
        columns.append(found[0])
    is_beside_a_stamp = any(names_a_time(one) for at, one in enumerate(table.headers) if at not in columns)
    return columns if len(columns) >= 3 and not is_beside_a_stamp else []


def _numbering(table: Table, days: pl.Series, cells: pl.Series) -> tuple[int, float] | None:
    # Hours from 01:00 to 24:00 are counted, and not read off a clock, if a day has 23 or 25 of them.
    if (cells == "24:00").any() and not cells.str.contains(r":(?:0[1-9]|[1-9])|^0?0:").any():
        hours = pl.DataFrame({"day": days, "hour": cells.str.head(-3).cast(pl.Int64, strict=False)})
        ends = (
            hours.group_by("day").agg(last=pl.max("hour"), count=pl.n_unique("hour")).select("last", "count")
        )
        return (1, HOUR_S) if {(23, 23), (25, 25)} & set(ends.iter_rows()) else None
    numbers = set(cells.cast(pl.Int64, strict=False).drop_nulls())
    if not numbers:
        return None
    # The day that the clocks go back has an hour more.
    per_day = next((count for count in (24, 48, 96, 288) if max(numbers) <= count * 25 / 24), 0)
    if not per_day or (0 in numbers) == (per_day in numbers):
        raise table.error("cannot tell whether its hours count from 0 or from 1; write them as in 13:00")
    return int(per_day in numbers), DAY_S / per_day


def _choose_columns(timing: Timing, table: Table, sample: pl.DataFrame) -> None:
    def having(pattern: str, columns: Sequence[int]) -> list[int]:
        return sorted((column for column in columns if mostly(pattern, sample[str(column)])), key=rank)

    def rank(column: int) -> tuple[bool, ...]:
        header = table.headers[column]
        return names_an_end(header), "utc" not in words(header), plain(header) not in ("time", "timestamp")

    def ends(columns: Sequence[int]) -> list[int]:
        # InfluxDB's _stop is the end of the query, not of the row.
        found = [one for one in columns if names_an_end(table.headers[one]) and table.headers[one] != "_stop"]
        return [one for one in found if one not in timing.columns][:1]

    everything = range(len(table.headers))
    named = having(r"\d", [column for column in everything if names_a_time(table.headers[column])])
    clocks = having(f"{_CLOCK}|{_CLOCK_WITH_POINTS}", named) or having(_CLOCK, everything)
    clocks += having(r"^\d{1,3}$", [one for one in named if says(table.headers[one], "hour")])
    stamps = [column for column in named if column not in clocks]
    stamps = (
        having(DATE, stamps)
        or having(r"^\d{5}", stamps)
        or having(rf"^\D{{0,12}}({DATE})", [one for one in everything if one not in clocks])
        or stamps
    )
    if not stamps:
        raise table.error(
            f"found no dates among {listed(table.headers)}; name their column with --column time=HEADER"
        )
    with_clock = [column for column in stamps if _has_times_of_day(sample[str(column)])]
    days = [column for column in stamps if column not in with_clock]
    # Beside a date and a time of day, a stamp that changes less often says when the rows were last revised.
    head = sample.head(1000)
    if (
        clocks
        and days
        and all(head[str(one)].n_unique() < head[str(clocks[0])].n_unique() for one in with_clock)
    ):
        timing.columns = [days[0], clocks[0]]
        timing.end_columns = ends(days) + ends(clocks) if ends(clocks) else []
    else:
        timing.columns = (with_clock or stamps)[:1]
        timing.end_columns = ends(stamps) or ends(having(_CLOCK, clocks))


def _has_times_of_day(cells: pl.Series) -> bool:
    """A spreadsheet gives a bare date the time of midnight."""
    text = as_text(cells).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
    return bool(text.str.contains(r"[ T]\d{1,2}[:.]\d\d|^\d{8}[:T_ ]\d|^\d{9}|^\d{5}[.,]\d").any())


def _apply(word: str, timing: Timing) -> None:
    lower = word.lower()
    if lower in ORDERS:
        timing.order = lower
    elif lower in SECONDS_PER_UNIT:
        timing.unit_s = SECONDS_PER_UNIT[lower]
    elif lower in ("start", "end"):
        timing.marks_end = lower == "end"
    elif lower == "last":
        timing.last_wins = True
    elif (zone := _parse_zone(word)) is not None:
        timing.zone = zone
    else:
        raise UserError(
            f"--column time does not know {shown(word)}; it takes a zone such as UTC, +01:00 or "
            "Europe/Berlin, dmy, mdy, ymd, start, end, last, or a unit such as s or ms"
        )


def _parse_zone(text: str) -> Zone | None:
    fixed = re.fullmatch(r"(?i)(?:utc|gmt)|(?:utc|gmt)? ?([-+])([01]?\d)(?::?([0-5]\d))?", text)
    if fixed:
        return (-1 if fixed[1] == "-" else 1) * (int(fixed[2] or 0) * HOUR_S + int(fixed[3] or 0) * 60)
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _zone_in_header(header: str) -> Zone | None:
    if (named := re.search(r"[A-Z][a-z]+/[A-Z][\w/]+", header)) and (zone := _parse_zone(named[0])):
        return zone
    if "cet" in words(header):
        return ZoneInfo("Europe/Brussels")  # the markets say CET and mean summer time too
    found = re.search(r"(?i)(utc|gmt)( ?[-+]\d[\d:]*)?", header)
    return _parse_zone(found[0]) if found else None


def _zone_in_a_column(table: Table, sample: pl.DataFrame) -> Zone | None:
    """An offset there is not believed: some write the winter's beside the times of summer."""
    columns = [sample[str(at)] for at, header in enumerate(table.headers) if says(header, "time_zone")]
    texts = {text for cells in columns for text in as_text(cells).unique()} - {""}
    return (
        _parse_zone(texts.pop())
        if len(texts) == 1 and re.fullmatch(r"UTC|GMT|\w+/[\w/]+", min(texts))
        else None
    )


def _zone_in_titles(titles: str) -> Zone | None:
    lines = [line.split(",") for line in titles.splitlines()]
    for names, values in pairwise(lines):  # as Open-Meteo writes it
        offset = dict(zip(names, values, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?\d{1,5}", offset):
            return float(offset)
    found = re.search(r"(?i)(?:time ?zone|zeitzone|tidszone)[\s:=,]+([\w/+:-]+)", titles)
    return _parse_zone(found[1]) if found else None
