"""The time of each row, as Unix seconds."""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.series import Floats
from controller.units import DAY_S, HOUR_S, YEAR_S
from twin.inputs.files import dates
from twin.inputs.files.dates import Clock
from twin.inputs.files.mappings import TIME, suggest
from twin.inputs.files.table import CLOCK, LINE, Table, as_text, mostly, shown
from twin.inputs.files.timing import Timing

LATEST_S = 230 * YEAR_S
EXCEL_DAYS_TO_1970 = 25_569
_RANGE = r"^(?<start>.*?\d[:.]\d\d.*?)(?:\s+(?:-|to|bis)\s+|\s*–| */(?<year>\d{4}-))(?<end>.*)$"  # noqa: RUF001
_SPREADSHEET_DAY = r"^1899-12-3[01] "
_DAY = np.timedelta64(1, "D")
_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


class Times(NamedTuple):
    times_s: Floats  # NaN where the row has none. In an hour that the clock shows twice, the first time round
    repeats_s: Floats  # how much later the clock shows the same again; otherwise 0
    lengths_s: Floats  # NaN where the row does not state its end
    wall_s: Floats  # known also where the clock skipped this time


class TimeReader:
    """Reads one table. The first rows settle the spelling, and the rest must keep to it."""

    def __init__(self, table: Table, timing: Timing, site_zone: ZoneInfo) -> None:
        self._table, self._timing = table, timing
        self._order = timing.order
        self.zone = site_zone if timing.zone is None else timing.zone
        self.header = table.headers[timing.columns[0]]
        self.notes: dict[str, None] = {}
        self.is_typical_year = False
        self._is_number: bool | None = None
        self._unit_s, self._zero_s = 1.0, 0.0

    def read(self, rows: pl.DataFrame) -> Times:
        timing, lines = self._timing, rows[LINE]
        cells = self.cells(rows)
        ends = _joined(rows, timing.end_columns) if timing.end_columns else None
        if cells.dtype == pl.String and (spans := _split_ranges(cells)) is not None:
            cells, ends = spans
        clock = self._clock(cells, lines)
        wall_s = np.where((clock.wall_s >= -DAY_S) & (clock.wall_s < LATEST_S), clock.wall_s, np.nan)
        lengths_s = np.full(len(rows), np.nan) if ends is None else self._lengths_s(wall_s, ends, lines)
        if timing.numbering is not None:
            return self._numbered(wall_s, as_text(rows[str(timing.columns[-1])]), *timing.numbering)
        wall_s = self._as_one_year(_past_midnight(wall_s))
        times_s, repeats_s = wall_s - clock.offset_s, np.zeros(len(rows))
        is_local = np.isnan(clock.offset_s) & ~np.isnan(wall_s)
        if is_local.any():
            times_s[is_local], repeats_s[is_local] = self._from_local(wall_s[is_local])
        return Times(times_s, repeats_s, lengths_s, wall_s)

    def cells(self, rows: pl.DataFrame) -> pl.Series:
        """Each row's time in one cell. Of a numbered interval, only its day."""
        return _joined(rows, self._timing.columns[: -1 if self._timing.numbering else None])

    def _lengths_s(self, wall_s: Floats, ends: pl.Series, lines: pl.Series) -> Floats:
        if ends.dtype != pl.String or not mostly(f"^({CLOCK})", ends):
            return self._clock(ends, lines).wall_s - wall_s
        stamps = dates.split_stamps("1970-01-01 " + as_text(ends).str.replace(_SPREADSHEET_DAY, ""))
        lengths_s = (dates.read_stamps(stamps, None).wall_s - wall_s) % DAY_S
        return np.where(lengths_s < DAY_S / 2, lengths_s, np.nan)  # or the clocks went back

    def _numbered(self, days_s: Floats, cells: pl.Series, first: int, step_s: float) -> Times:
        """When the clocks change, some count the day's 23 or 25 hours and others follow the clock."""
        numbers = cells.str.strip_suffix(":00").cast(pl.Int64, strict=False)
        since_s = (numbers.cast(pl.Float64).to_numpy() - first) * step_s
        times = Times(*np.full((4, len(days_s)), np.nan))._replace(wall_s=days_s + since_s)
        is_known = ~np.isnan(times.wall_s)
        midnights_s, day = np.unique(days_s[is_known], return_inverse=True)
        starts_s, ends_s = (self._from_local(midnights_s + later_s)[0] for later_s in (0, DAY_S))
        counted_s = np.zeros(len(midnights_s))
        np.maximum.at(counted_s, day, since_s[is_known] + step_s)
        is_counted = (counted_s == ends_s - starts_s)[day]
        by_clock_s, repeats_s = self._from_local(times.wall_s[is_known])
        times.times_s[is_known] = np.where(is_counted, starts_s[day] + since_s[is_known], by_clock_s)
        times.repeats_s[is_known], times.lengths_s[:] = np.where(is_counted, 0, repeats_s), step_s
        return times

    def _as_one_year(self, wall_s: Floats) -> Floats:
        """A typical year takes each month from another year."""
        rows = np.flatnonzero(~np.isnan(wall_s))
        steps_s = np.diff(wall_s[rows])
        leaps = np.flatnonzero(np.abs(steps_s) > 300 * DAY_S)
        # Each leap leads from the end of one month to the start of the next.
        before, after = (
            (wall_s[rows[leaps + at]] + by_s).astype("datetime64[s]") for at, by_s in ((0, 2 * DAY_S), (1, 0))
        )
        months_before, months_after = before.astype("datetime64[M]"), after.astype("datetime64[M]")
        goes_on = (
            ((months_after - months_before).astype(int) % 12 == 0)
            & (after - months_after < _DAY)
            & (before - months_before <= 2 * _DAY)
        )
        if not len(leaps) or not goes_on.all():
            return wall_s
        shifts_s = np.zeros(len(wall_s))
        shifts_s[rows[leaps + 1]] = (steps_s[leaps] % DAY_S) - steps_s[leaps]
        self.is_typical_year = True
        self.notes["its months come from different years, and are read as one typical year"] = None
        return wall_s + np.cumsum(shifts_s)

    def _clock(self, cells: pl.Series, lines: pl.Series) -> Clock:
        if cells.dtype in (pl.Datetime, pl.Date):
            is_zoned = getattr(cells.dtype, "time_zone", None) is not None
            return Clock(dates.seconds_of(cells), np.full(len(cells), 0.0 if is_zoned else np.nan))
        if self._is_number is None:
            self._is_number = self._settle_numbers(cells, lines)
        if self._is_number:
            is_excel = self._zero_s != 0
            times_s = _numbers(cells) * self._unit_s + self._zero_s
            # A day number keeps too few digits for the exact second.
            wall_s = np.round(times_s, 0 if is_excel else 6)
            return Clock(wall_s, np.full(len(cells), np.nan if is_excel else 0.0))
        if (clock := dates.read_quickly(cells.cast(pl.String))) is not None:
            return clock
        parts = dates.split_stamps(as_text(cells))
        if self._order is None and dates.order_matters(parts):
            self._settle_order(parts, cells, lines)
        return dates.read_stamps(parts, self._order)

    def _settle_order(self, parts: pl.DataFrame, cells: pl.Series, lines: pl.Series) -> None:
        orders = dates.likely_orders(parts)
        if len(orders) > 1:
            row = parts["a"].is_not_null().arg_true()[0]
            raise self._table.error(
                f"{shown(cells[row])} may be {' or '.join(_ORDER_NAMES[order] for order in orders)}; "
                f"say which with {suggest(TIME, '', orders[0])} or {' or '.join(orders[1:])}",
                lines[row],
            )
        # Dates such as 01/01 read the same both ways, and leave the question to later rows.
        if (parts["a"].str.zfill(2) != parts["b"].str.zfill(2)).any():
            self._order = orders[0]
            self.notes[f"dates read as {_ORDER_NAMES[self._order]}"] = None

    def _settle_numbers(self, cells: pl.Series, lines: pl.Series) -> bool:
        text = as_text(cells.head(1000))
        text = text.filter(text.str.contains(r"\d"))
        numbers = _numbers(text)
        if np.isfinite(numbers).sum() * 2 <= len(text):
            return False
        if self._timing.unit_s is not None:
            self._unit_s = self._timing.unit_s
            return True
        if text.str.contains(f"^{dates.COMPACT}$").all():
            return False
        usual = float(np.nanmedian(numbers))
        for self._unit_s in (1.0, 1e-3, 1e-6, 1e-9):
            if 10 * YEAR_S < usual * self._unit_s < LATEST_S:
                return True
        if not (30_000 < usual < 60_000 and np.nansum(numbers % 1) > 0):
            raise self._table.error(
                f"the time {shown(text[0])} is no date; if it counts from the start of the log, "
                f"give its unit with {suggest(TIME, self.header, 'UNIT')}, where UNIT is ms, s, min, h or d",
                lines[0],
            )
        self._unit_s, self._zero_s = DAY_S, -EXCEL_DAYS_TO_1970 * DAY_S
        self.notes["times read as a spreadsheet's day numbers"] = None
        return True

    def _from_local(self, wall_s: Floats) -> tuple[Floats, Floats]:
        if not isinstance(self.zone, ZoneInfo):
            return wall_s - self.zone, np.zeros(len(wall_s))
        if self._timing.zone is None:
            self.notes[f"its times name no zone and are read as {self.zone.key}, the site's"] = None
        first_s, repeats_s = _instants(wall_s, self.zone)
        if self._timing.marks_end:
            # The interval that ends as the clocks change is stamped by the new clock or by the old.
            old_first_s, old_repeats_s = _instants(wall_s - 1, self.zone)
            fit = np.count_nonzero(repeats_s) - np.isnan(first_s).sum()
            if np.count_nonzero(old_repeats_s) - np.isnan(old_first_s).sum() > fit:
                return old_first_s + 1, old_repeats_s
        return first_s, repeats_s


def _joined(rows: pl.DataFrame, columns: list[int]) -> pl.Series:
    if len(columns) == 1:
        return rows[str(columns[0])]
    day, *clocks = (as_text(rows[str(column)]) for column in columns)
    if len(clocks) > 1:
        day, clocks = day + "-" + clocks[0] + "-" + clocks[1], clocks[2:]
    # A spreadsheet gives a date a time of midnight or shows it as a number, and gives a time a date.
    day = day.str.replace(r" 00:00(:00(\.0+)?)?$", "")
    numbers = day.str.extract(r"^([345]\d{4})$").cast(pl.Int32, strict=False) - EXCEL_DAYS_TO_1970
    day = numbers.cast(pl.Date).cast(pl.String).fill_null(day)
    if not clocks:
        return day
    clock = clocks[0].str.replace(_SPREADSHEET_DAY, "").str.replace(r"^1900-01-01 00", "24")
    clock = clock.str.replace(r"^(\d\d?)\s*[-–]\s*(\d\d?)$", "${1}:00 - ${2}:00")  # noqa: RUF001
    clock = clock.str.replace(r"^([\d:.]+)-(\d\d?[:.]\d\d)$", "${1} - ${2}")
    for finer in clocks[1:]:
        clock = clock + ":" + finer.str.zfill(2)
    # A date may stand only in the first row of its day.
    return day.replace("", None).forward_fill() + " " + clock.replace("", "?")


def _past_midnight(wall_s: Floats) -> Floats:
    """In rows that run forward, a 00:00 that follows late on the same date and ends that date is 24:00."""
    steps_s = np.diff(wall_s)
    falls = np.flatnonzero(steps_s < 0) + 1
    if not len(falls) or len(falls) > 0.1 * len(wall_s):
        return wall_s
    wall_s, changes = wall_s.copy(), np.append(np.flatnonzero(steps_s != 0) + 1, len(wall_s))
    for row in falls[(wall_s[falls] % DAY_S == 0) & (np.abs(steps_s[falls - 1] + 23.5 * HOUR_S) <= 1800)]:
        after = changes[np.searchsorted(changes, row, side="right")]
        # Another series may start over from midnight. Then the day had a midnight already.
        if (
            after == len(wall_s)
            or not 0 < wall_s[after] - wall_s[row] < DAY_S
            or wall_s[row] not in wall_s[:row]
        ):
            wall_s[row:after] += DAY_S
    return wall_s


def _instants(wall_s: Floats, zone: ZoneInfo) -> tuple[Floats, Floats]:
    moments = pl.Series(np.round(wall_s * 1e6).astype(np.int64)).cast(pl.Datetime("us"))
    first_s, second_s = (
        dates.seconds_of(moments.dt.replace_time_zone(zone.key, ambiguous=which, non_existent="null"))
        for which in ("earliest", "latest")
    )
    return first_s, np.nan_to_num(second_s - first_s)


def _numbers(cells: pl.Series) -> Floats:
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() > cells.null_count():
        numbers = as_text(cells).str.replace(",", ".").cast(pl.Float64, strict=False)
    values = numbers.to_numpy()
    return np.where(np.abs(values) < 1e20, values, np.nan)


def _split_ranges(cells: pl.Series) -> tuple[pl.Series, pl.Series] | None:
    """The starts and ends of a column such as "01.01.2019 00:00 - 01.01.2019 01:00"."""
    head = as_text(cells.head(50)).str.normalize("NFKC")
    # In 00:00-00:15 the end looks like an offset from UTC, but an offset does not change with each row.
    if head.str.extract(r" \d?\d:\d\d-(\d\d:\d\d)$").drop_nulls().n_unique() > 2:
        cells = cells.str.replace(r"-(\d\d:\d\d) *$", " - ${1}")
    elif not any(re.search(r"\d[:.]\d\d.*( - | to | bis |–|/\d{4}-)", cell) for cell in head):  # noqa: RUF001
        return None
    parts = as_text(cells).str.extract_groups(_RANGE).struct.unnest()
    return parts["start"].fill_null(cells).str.strip_chars(), parts["year"].fill_null("") + parts["end"]
