"""What a kWh costs and earns, and what the month's highest power costs."""

import re
from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.config.section import NonNegative, Positive, Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]


def _hours(clock: Any) -> float:
    text = clock.isoformat() if isinstance(clock, time) else str(clock)
    match = re.fullmatch(r"(\d{1,2})(?::(00|15|30|45)(?::00)?)?", text.strip())
    hours = int(match[1]) + int(match[2] or 0) / 60 if match else -1.0
    if isinstance(clock, float) and (4 * clock).is_integer():
        hours = clock
    if not 0 <= hours <= 24:
        raise ValueError('use a local time on a quarter-hour, such as "17:00" or "06:45"')
    return hours


ClockHours = Annotated[float, BeforeValidator(_hours)]


class Period(Section):
    """Rates that replace the tariff's own at some local times. It runs over midnight if it ends first."""

    months: Months | None = None
    weekdays: Annotated[tuple[Weekday, ...], Field(min_length=1)] | None = None
    start: ClockHours = 0.0
    end: ClockHours = 24.0
    import_per_kwh: float | None = None
    import_fee_per_kwh: float | None = None
    export_per_kwh: float | None = None
    export_fee_per_kwh: float | None = None
    peak_per_kw_month: NonNegative | None = None

    @model_validator(mode="after")
    def _means_something(self) -> Self:
        if self.start == self.end or (self.start, self.end) == (24, 0):
            raise ValueError("start and end are the same; leave both out for the whole day")
        if all(value is None for name, value in self if "_per_" in name):
            raise ValueError("a period needs a rate, such as import_per_kwh or import_fee_per_kwh")
        if self.peak_per_kw_month is not None and (self.weekdays or (self.start, self.end) != (0, 24)):
            raise ValueError("peak_per_kw_month can only differ by months; give it a period of its own")
        return self


class Tariff(Section):
    import_per_kwh: float | None = None  # in place of the spot price
    import_fee_per_kwh: float = 0.0
    vat_pct: NonNegative = 0.0
    export_per_kwh: float | None = None
    export_fee_per_kwh: float = 0.0
    currency_per_eur: Positive | None = None
    hourly_spot: bool = False  # billed on each hour's mean, though the market trades quarter-hours
    peak_per_kw_month: NonNegative = 0.0
    peak_interval_s: Annotated[int, Field(ge=60, le=3600)] = 900
    periods: Annotated[tuple[Period, ...], Field(max_length=200)] = ()  # where two overlap, the later wins

    @field_validator("peak_interval_s")
    @classmethod
    def _fits_the_clock(cls, seconds: int) -> int:
        if 900 % seconds and seconds not in (1800, 3600):
            raise ValueError("use 900, 1800, 3600, or a whole part of 900 such as 60")
        return seconds
