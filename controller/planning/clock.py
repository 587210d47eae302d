"""The local month, weekday and hour of many instants at once."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.series import SAME_INSTANT_S, Floats
from controller.units import DAY_S, HOUR_S, QUARTER_S


class WallClock(NamedTuple):
    month: NDArray[np.int64]  # 1 is January
    weekday: NDArray[np.int64]  # 0 is Monday
    hour: Floats
    date: NDArray[np.datetime64]


def utc_offset_s(time_s: float, zone: ZoneInfo) -> float:
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def local_s(times_s: Floats, zone: ZoneInfo) -> Floats:
    """Ascending instants, each moved by its UTC offset. The zone is asked once a day, and around a change."""
    first_s = times_s[0] // QUARTER_S * QUARTER_S
    changes_s, offsets_s = [first_s], [utc_offset_s(first_s, zone)]
    for day_s in np.arange(first_s, times_s[-1] + QUARTER_S, DAY_S).tolist():
        if (offset_s := utc_offset_s(day_s + DAY_S, zone)) != offsets_s[-1]:
            quarters_s = (day_s + quarter * QUARTER_S for quarter in range(1, 97))
            changes_s.append(next(at_s for at_s in quarters_s if utc_offset_s(at_s, zone) == offset_s))
            offsets_s.append(offset_s)
    return np.asarray(times_s + np.take(offsets_s, np.searchsorted(changes_s, times_s + SAME_INSTANT_S) - 1))


def wall_clock(times_s: Floats, zone: ZoneInfo) -> WallClock:
    days, of_day_s = np.divmod(local_s(times_s, zone) + SAME_INSTANT_S, DAY_S)
    whole_days = days.astype(np.int64)
    dates = whole_days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]").astype(np.int64)
    return WallClock(months % 12 + 1, (whole_days + 3) % 7, of_day_s / HOUR_S, dates)


def month_key(time_s: float, zone: ZoneInfo) -> str:
    moment = datetime.fromtimestamp(time_s, zone)
    return f"{moment.year}-{moment.month:02}"


def month_starts_s(start_s: float, end_s: float, zone: ZoneInfo) -> Floats:
    """The edges of the local months that cover the span."""
    first = datetime.fromtimestamp(start_s + SAME_INSTANT_S, zone)
    edges_s: list[float] = []
    while len(edges_s) < 2 or edges_s[-1] < end_s - SAME_INSTANT_S:
        years, month = divmod(first.month - 1 + len(edges_s), 12)
        edges_s.append(datetime(first.year + years, month + 1, 1, tzinfo=zone).timestamp())
    return np.array(edges_s)


def ticks_s(start_s: float, end_s: float, step_s: float, zone: ZoneInfo) -> Floats:
    """The edges of the steps of the local clock, an hour at most, that cover the span."""
    shift_s = utc_offset_s(start_s, zone) % step_s
    first = (start_s + shift_s + SAME_INSTANT_S) // step_s
    last = max(-((SAME_INSTANT_S - end_s - shift_s) // step_s), first + 1)
    return np.arange(first, last + 1, dtype=np.float64) * step_s - shift_s
