"""The time of each row, as Unix seconds."""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.series import Floats
from controller.units import DAY_S, YEAR_S
from twin.inputs.files import dates
from twin.inputs.files.dates import Clock
from twin.inputs.files.mappings import TIME, suggest
from twin.inputs.files.table import LINE, Table, as_text, shown
from twin.inputs.files.timing import Timing

LATEST_S = 230 * YEAR_S
EXCEL_DAYS_TO_1970 = 25_569
_RANGE = r"^(?<start>.*?\d[:.]\d\d.*?)(?: +(?:-|to|bis) +| *–| */(?<year>\d{4}-))(?<end>.*)$"  # noqa: RUF001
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
        self._is_number: bool | None = None
        self._unit_s, self._zero_s = 1.0, 0.0

    def read(self, rows: pl.DataFrame) -> Times:
        cells = self.cells(rows)
        lengths_s = np.full(len(rows), np.nan)
        ends = None if self._timing.end_column is None else rows[str(self._timing.end_column)]
        if cells.dtype == pl.String and (spans := _split_ranges(cells)) is not None:
            cells, ends = spans
        clock = self._clock(cells, rows[LINE])
        if ends is not None:
            lengths_s = self._clock(ends, rows[LINE]).wall_s - clock.wall_s
        wall_s = np.where((clock.wall_s >= -DAY_S) & (clock.wall_s < LATEST_S), clock.wall_s, np.nan)
        times_s, repeats_s = wall_s - clock.offset_s, np.zeros(len(rows))
        is_local = np.isnan(clock.offset_s) & ~np.isnan(wall_s)
        if is_local.any():
            times_s[is_local], repeats_s[is_local] = self._from_local(wall_s[is_local])
        return Times(times_s, repeats_s, lengths_s, wall_s)

    def cells(self, rows: pl.DataFrame) -> pl.Series:
        columns = [rows[str(column)] for column in self._timing.columns]
        if len(columns) == 1:
            return columns[0]
        day, *clocks = map(as_text, columns)
        if len(clocks) > 1:
            day, clocks = day + "-" + clocks[0] + "-" + clocks[1], clocks[2:]
        # A spreadsheet gives a date a time of midnight or shows it as a number, and gives a time a date.
        day = day.str.replace(r" 00:00(:00(\.0+)?)?$", "")
        numbers = day.str.extract(r"^([345]\d{4})$").cast(pl.Int32) - EXCEL_DAYS_TO_1970
        day = numbers.cast(pl.Date).cast(pl.String).fill_null(day)
        if not clocks:
            return day
        clock = clocks[0].str.replace(r"^1899-12-3[01] ", "").str.replace(r"^1900-01-01 00", "24")
        if self._timing.counts_hours_from_one:
            hours = clock.cast(pl.Int64, strict=False)
            clock = as_text(hours - 1).zip_with((hours <= 24).fill_null(False), clock)
        for finer in clocks[1:]:
            clock = clock + ":" + finer.str.zfill(2)
        return day + " " + clock.replace("", "?")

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
                f"give its unit with {suggest(TIME, self.header, 's')} (or ms, min, h, d)",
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
    head = as_text(cells.head(50))
    # In 00:00-00:15 the end looks like an offset from UTC, but an offset does not change with each row.
    if head.str.extract(r" \d?\d:\d\d-(\d\d:\d\d)$").drop_nulls().n_unique() > 2:
        cells = cells.str.replace(r"-(\d\d:\d\d) *$", " - ${1}")
    elif not any(re.search(r"\d[:.]\d\d.*( - | to | bis |–|/\d{4}-)", cell) for cell in head):  # noqa: RUF001
        return None
    parts = as_text(cells).str.extract_groups(_RANGE).struct.unnest()
    return parts["start"].fill_null(cells).str.strip_chars(), parts["year"].fill_null("") + parts["end"]
