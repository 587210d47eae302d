"""Dates and times in their many spellings, as seconds on the wall clock and an offset from UTC."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from controller.series import Floats
from controller.units import DAY_S, HOUR_S

ORDERS = ("dmy", "mdy", "ymd")
COMPACT = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"

_MONTHS = ("jan", "feb|fév", "mar|mär|mrz|maa|mrt", "apr|avr", "may|mai|maj|mei", "jun|juin", "jul|juil",
           "aug|aoû", "sep", "oct|okt", "nov", "dec|dez|déc")  # fmt: skip
_WEEKDAY = r"^(mo|tu|we|th|fr|sa|su|di|mi|do|so|man|tir|ons|tor|lør|søn)\p{L}*\.?,? +"
# CST is both Chicago's and China's, and DST anyone's, so those two leave it to the site's zone.
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
              "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6,
              "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
              "cst": None, "dst": None}  # fmt: skip
_STAMP = (
    r"^(?<a>\d{1,4})(?<mark>[-/. ]) ?(?<b>\d{1,2}|\p{L}{3,})[-/., ]+(?<c>\d{4}|\d{1,2})\.?"
    r"(?:(?:[t_,; -]+|,? (?:at|kl\.?) )(?<hour>\d{1,2})"
    r"(?:[:.h](?<minute>\d\d)(?:[:.](?<second>\d\d(?:[.,]\d+)?))?)?(?: ?(?<half>[ap])\.?m\.?| uhr)?"
    rf" ?\(?(?<zone>{'|'.join(_OFFSETS_H)})?\)?"
    r"(?:(?<sign>[-+])(?<offset_h>[01]?\d)(?::?(?<offset_min>[0-5]\d))?)?(?: utc| ?\[[\w/]+\])?)?$"
)
_COMMON = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d|\d\d\.\d\d\.\d{4})(?P<gap>[T ])\d\d:\d\d"
    r"(?P<second>:\d\d(?P<fraction>\.\d+)?)?(?P<utc>Z|\+00:00)?"
)


class Clock(NamedTuple):
    wall_s: Floats  # as if the wall clock showed UTC; NaN where the text is not a time
    offset_s: Floats  # NaN where the text gives none


def read_quickly(cells: pl.Series) -> Clock | None:
    """For a column in one of the commonest shapes throughout."""
    shape = _COMMON.fullmatch(cells[0] or "")
    if shape is None:
        return None
    date = "%Y-%m-%d" if "-" in shape["date"] else "%d.%m.%Y"
    fraction = "" if not shape["fraction"] else ".%3f" if len(shape["fraction"]) == 4 else "%.f"
    pattern = f"{date}{shape['gap']}%H:%M{':%S' if shape['second'] else ''}{fraction}{shape['utc'] or ''}"
    moments = cells.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    if moments.null_count() > cells.null_count():
        return None
    return Clock(seconds_of(moments), np.full(len(cells), 0.0 if shape["utc"] else np.nan))


def seconds_of(moments: pl.Series) -> Floats:
    return np.asarray(moments.dt.epoch("us").to_numpy() / 1e6, dtype=np.float64)


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """The parts of each stamp as text, with the three numbers of its date in the order written."""
    text = (
        cells.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace(_WEEKDAY, "")
        .str.replace(r"^(\p{L}{3,})\.? (\d{1,2})(?:st|nd|rd|th)?,? (\d{4})", "${3}-${1}-${2}")
        .str.replace(r"^(\d{4})(\d\d)(\d\d)[t:_ ]?(\d\d)(\d\d)(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}")
        .str.replace(r"^(\d{4})(\d\d)(\d\d)[t:_ ]?(\d\d)(\d\d)", "${1}-${2}-${3} ${4}:${5}")
        .str.replace(r"^(\d{4})(\d\d)(\d\d)(\d\d)$", "${1}-${2}-${3} ${4}")
        .str.replace(r"^(\d{4})(\d\d)(\d\d)\b", "${1}-${2}-${3}")
    )
    return text.str.extract_groups(_STAMP).struct.unnest()


def order_matters(parts: pl.DataFrame) -> bool:
    """Whether any date needs an order. A year in front, a month's name or points between settle it."""
    return bool(parts.select(_is_open().any()).item())


def read_stamps(parts: pl.DataFrame, order: str | None) -> Clock:
    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64, strict=False)

    month_by_name = pl.coalesce(
        pl.when(pl.col("b").str.contains(f"^({names})")).then(float(month))
        for month, names in enumerate(_MONTHS, 1)
    )
    a, b, c = number("a"), number("b").fill_null(month_by_name), number("c")
    is_year_first = (pl.col("a").str.len_chars() > 2) | pl.lit(order == "ymd")
    is_month_first = ~is_year_first & number("b").is_not_null() & pl.lit(order == "mdy")
    year = pl.when(is_year_first).then(a).otherwise(c)
    hour = number("hour").fill_null(0)
    half_day_hour = pl.when(hour <= 12).then(hour % 12 + 12 * (pl.col("half") == "p"))
    named_offset_h = pl.col("zone").replace_strict(_OFFSETS_H, default=None, return_dtype=pl.Float64)
    offset_h = (number("offset_h") + number("offset_min").fill_null(0) / 60) * pl.col("sign").replace_strict(
        {"+": 1.0, "-": -1.0}, default=None
    )
    fields = parts.select(
        year=pl.when(year < 70).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year),
        month=pl.when(is_month_first).then(a).otherwise(b),
        day=pl.when(is_year_first).then(c).when(is_month_first).then(b).otherwise(a),
        hour=pl.when(pl.col("half").is_null()).then(hour).otherwise(half_day_hour),
        minute=number("minute").fill_null(0),
        second=number("second").fill_null(0),
        offset_h=offset_h.fill_null(named_offset_h),
    )
    years, months, days, hours, minutes, seconds, offsets_h = (column.to_numpy() for column in fields)
    month_index = np.nan_to_num((years - 1970) * 12 + months - 1).astype(np.int64)
    first_day, next_first_day = (
        (month_index + later).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for later in (0, 1)
    )
    of_day_s = hours * HOUR_S + minutes * 60 + seconds
    is_real = (
        (years > 0) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= next_first_day - first_day)
    )
    is_real &= (minutes < 60) & (seconds < 61) & (of_day_s <= DAY_S)
    return Clock(np.where(is_real, (first_day + days - 1) * DAY_S + of_day_s, np.nan), offsets_h * HOUR_S)


def likely_orders(parts: pl.DataFrame) -> list[str]:
    """The orders that explain the most dates, less those that tear the rows months apart."""
    has_short_year = (parts["c"].str.len_chars() <= 2).any()
    walls_s = {
        order: read_stamps(parts, order).wall_s for order in ORDERS if order != "ymd" or has_short_year
    }
    counts = {order: int(np.isfinite(wall_s).sum()) for order, wall_s in walls_s.items()}
    best = [order for order in counts if counts[order] == max(counts.values())]
    if counts[best[0]] == 0 or all(np.array_equal(walls_s[one], walls_s[best[0]], True) for one in best):
        return best[:1]
    spans_s = {order: np.nanmax(walls_s[order]) - np.nanmin(walls_s[order]) for order in best}
    # With a row a day or less, the first of each month cannot be told from the first days of January.
    if counts[best[0]] <= 2 * (min(spans_s.values()) / DAY_S + 1):
        return best
    return [order for order in best if spans_s[order] <= 10 * min(spans_s.values())]


def _is_open() -> pl.Expr:
    return (pl.col("a").str.len_chars() <= 2) & (pl.col("mark") != ".") & pl.col("b").str.contains(r"\d")
