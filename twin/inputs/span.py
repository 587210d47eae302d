"""Which stretch of time a run covers, and in what steps."""

import math
import re
import time
from datetime import date, datetime, timedelta
from numbers import Real
from typing import NamedTuple, Protocol, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from controller.errors import UserError
from controller.localtime import iso
from controller.series import SAME_INSTANT_S, Floats
from controller.units import DAY_S, HOUR_S

Moment: TypeAlias = str | date  # a datetime is a date too
Step: TypeAlias = str | float | timedelta  # a number is in seconds

SECONDS_PER_UNIT = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": HOUR_S}


class Span(NamedTuple):
    start_s: float
    step_s: float
    steps: int

    @property
    def end_s(self) -> float:
        return self.time_s(self.steps)

    @property
    def days(self) -> float:
        return self.steps * self.step_s / DAY_S

    def time_s(self, index: int) -> float:
        return self.start_s + index * self.step_s

    def edges_s(self, first: int, last: int) -> Floats:
        """The edges of steps `first` to `last - 1`."""
        return self.start_s + np.arange(first, last + 1, dtype=np.float64) * self.step_s

    def index_from(self, time_s: float) -> int:
        """The first step that starts at or after the time."""
        return math.ceil(min((time_s - SAME_INSTANT_S - self.start_s) / self.step_s, self.steps))

    def indexes_from(self, times_s: Floats) -> NDArray[np.int64]:
        indexes = np.ceil((times_s - SAME_INSTANT_S - self.start_s) / self.step_s)
        return np.clip(indexes, 0, self.steps).astype(np.int64)


class Coverage(Protocol):
    """The time that inputs cover, and the part of it that a run takes unless told otherwise."""

    @property
    def start_s(self) -> float: ...
    @property
    def end_s(self) -> float: ...
    @property
    def default(self) -> Span: ...


def choose_span(
    inputs: Coverage,
    zone: ZoneInfo | str,
    start: Moment | None = None,
    end: Moment | None = None,
    days: float | None = None,
    step: Step | None = None,
) -> Span:
    """From the values of `--from`, `--to`, `--days` and `--step`. A time without an offset is local."""
    if end is not None and days is not None:
        raise UserError("give --to or --days, not both")
    if days is not None and not (isinstance(days, Real) and 0 < days <= 36_500):
        raise UserError("--days must be a number above 0 and at most 36500")
    zone = _zone_of(zone)
    step_s = inputs.default.step_s if step is None else parse_step_s(step)
    start_s = inputs.default.start_s if start is None else _parse_time_s("--from", start, zone)
    if end is not None:
        end_s = _parse_time_s("--to", end, zone)
    elif days is not None:
        end_s = start_s + days * DAY_S
    else:
        end_s = min(start_s + inputs.default.days * DAY_S, inputs.end_s)
    if not inputs.start_s - SAME_INSTANT_S <= start_s < inputs.end_s or end_s > inputs.end_s + step_s:
        covered = f"{iso(inputs.start_s)} to {iso(inputs.end_s)}"
        raise UserError(f"the data covers {covered}; choose --from, --to and --days inside that")
    steps = int((min(end_s, inputs.end_s) - start_s + SAME_INSTANT_S) / step_s)
    if steps < 1:
        raise UserError("the run is shorter than one step; check --from, --to, --days and --step")
    return Span(start_s, step_s, steps)


def parse_step_s(step: Step) -> float:
    text = str(step.total_seconds() if isinstance(step, timedelta) else step)
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(ms|s|min|m|h)?", text.strip().lower())
    step_s = float(match[1]) * SECONDS_PER_UNIT[match[2] or "s"] if match else 0.0
    if not 0.01 <= step_s <= DAY_S:
        raise UserError(f"--step takes a length from 10ms to 24h, such as 200ms, 1s or 15min, not {step!r}")
    return step_s


def _zone_of(zone: ZoneInfo | str) -> ZoneInfo:
    try:
        return ZoneInfo(str(zone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UserError(f"{zone!r} is no time zone; give one such as Europe/Berlin") from None


def _parse_time_s(flag: str, time_given: Moment, zone: ZoneInfo) -> float:
    if time_given == "now":
        return float(int(time.time()))
    try:
        moment = time_given if isinstance(time_given, datetime) else datetime.fromisoformat(str(time_given))
        return datetime.combine(moment.date(), moment.time(), moment.tzinfo or zone).timestamp()
    except ValueError:
        raise UserError(
            f"{flag} takes a time such as 2024-07-21, 2024-07-21T12:00Z or now, not {time_given!r}"
        ) from None
