"""Times as an owner types and reads them."""

import math
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from controller.localtime import local_hour_s
from controller.units import DAY_S, HOUR_S

UNITS_S = {"s": 1.0, "m": 60.0, "min": 60.0, "h": HOUR_S, "d": DAY_S}
EXAMPLES = '"18:00", "tomorrow 12:00", "2h", "3d" or "2031-07-21 18:00"'


def moment_s(moment: float | str, now_s: float, zone: ZoneInfo, after_s: float | None = None) -> float:
    """Unix seconds for a time that an owner gave. Raises `ValueError` with a sentence for the owner.

    A span such as "2h" counts from `now_s`. A clock time is the first one after `after_s`, which defaults to
    now. A date or time without an offset is on the site's clock.
    """
    if not isinstance(moment, str):
        return moment
    text = " ".join(moment.split())
    if span := re.fullmatch(r"\+?(\d+(?:[.,]\d+)?) ?(s|min|m|h|d)", text.lower()):
        return now_s + float(span[1].replace(",", ".")) * UNITS_S[span[2]]
    clock = re.fullmatch(r"(?:(today|tomorrow) )?(\d{1,2}):([0-5]\d)", text.lower())
    if clock and (hour := int(clock[2]) + int(clock[3]) / 60) <= 24:
        if clock[1]:
            return local_hour_s(now_s, zone, hour, days_later=int(clock[1] == "tomorrow"))
        after_s = now_s if after_s is None else after_s
        same_day_s = local_hour_s(after_s, zone, hour)
        return same_day_s if same_day_s > after_s else local_hour_s(after_s, zone, hour, days_later=1)
    try:
        written = datetime.fromisoformat(text)
        return written.replace(tzinfo=written.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is no time; write it as {EXAMPLES}") from None


def spoken(time_s: float, now_s: float, zone: ZoneInfo) -> str:
    """Such as "18:00", "tomorrow 12:00" or "Sat 2 Aug 09:30"."""
    if math.isinf(time_s):
        return "it is cancelled"
    then, today = datetime.fromtimestamp(time_s, zone), datetime.fromtimestamp(now_s, zone).date()
    if then.date() == today:
        return f"{then:%H:%M}"
    if then.date() == today + timedelta(days=1):
        return f"tomorrow {then:%H:%M}"
    return f"{then:%a} {then.day} {then:%b %H:%M}"
