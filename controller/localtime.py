"""Between Unix seconds and the clock on the wall."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.series import Floats


def iso(time_s: float) -> str:
    """UTC in ISO 8601, with milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(time_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")[:-6] + "Z"


def local_hour_s(time_s: float, zone: ZoneInfo, hour: float = 0.0, days_later: int = 0) -> float:
    """When the clock shows `hour` on the local day of `time_s`, or so many days later."""
    midnight = datetime.fromtimestamp(time_s, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    return (midnight + timedelta(days=days_later, hours=hour)).timestamp()


def local_midnights_s(start_s: float, end_s: float, zone: ZoneInfo) -> Floats:
    """The edges of the local days that cover the span. A day lasts 23, 24 or 25 hours."""
    edges_s = [local_hour_s(start_s, zone)]
    while edges_s[-1] < end_s:
        edges_s.append(local_hour_s(start_s, zone, days_later=len(edges_s)))
    return np.array(edges_s)
