"""What a kWh costs and earns, with time-of-use periods, and the demand charge on the month's peak."""

import re
from datetime import date, time
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.config.section import NonNegative, Positive, Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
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
    """Time-of-use rates, which replace the tariff's own. A period runs over midnight if it ends first."""

    months: Months | None = None
    weekdays: Annotated[tuple[Weekday, ...], Field(min_length=1)] | None = None
    dates: Annotated[tuple[date, ...], Field(min_length=1)] | None = None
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
        return self

    @property
    def is_whole_months(self) -> bool:
        return not (self.weekdays or self.dates) and (self.start, self.end) == (0, 24)


class Tariff(Section):
    import_per_kwh: float | None = None  # in place of the spot price
    import_fee_per_kwh: float = 0.0
    vat_pct: NonNegative = 0.0
    export_per_kwh: float | None = None
    export_fee_per_kwh: float = 0.0
    currency_per_eur: Positive | None = None
    hourly_spot: bool = False  # billed on each hour's mean, though the market trades quarter-hours
    export_unpaid_at_negative_spot: bool = False
    netting: Literal["none", "quarter_hour", "hour", "month", "year"] = "none"  # net metering
    holidays: str | None = None  # whose public holidays, such as "DE" or "DE-BY"
    peak_per_kw_month: NonNegative = 0.0
    peak_interval_s: Annotated[int, Field(ge=60, le=3600)] = 900
    periods: Annotated[tuple[Period, ...], Field(max_length=200)] = ()  # where two overlap, the later wins

    @field_validator("peak_interval_s")
    @classmethod
    def _fits_the_clock(cls, seconds: int) -> int:
        if 900 % seconds and seconds not in (1800, 3600):
            raise ValueError("use 900, 1800, 3600, or a whole part of 900 such as 60")
        return seconds

    @field_validator("holidays")
    @classmethod
    def _is_a_known_region(cls, region: str | None) -> str | None:
        if region is not None:
            public_holidays(region, 2025)
        return region

    @model_validator(mode="after")
    def _holidays_have_a_region(self) -> Self:
        if self.holidays is None and any("holiday" in (period.weekdays or ()) for period in self.periods):
            raise ValueError('a period names "holiday"; say whose with tariff.holidays, such as "DE-BY"')
        return self

    @property
    def has_demand_windows(self) -> bool:
        """Whether the charge on the peak differs within a month."""
        return any(p.peak_per_kw_month is not None and not p.is_whole_months for p in self.periods)


@cache
def public_holidays(region: str, year: int) -> tuple[date, ...]:
    """Those of an ISO 3166 country, or of one of its subdivisions, from the `holidays` package."""
    import holidays  # 7 MB, so only for a site that names a region

    country, _, part = region.partition("-")
    try:
        return tuple(holidays.country_holidays(country.upper(), subdiv=part.upper() or None, years=year))
    except NotImplementedError:
        raise ValueError(
            f'no public holidays are known for {region!r}; use an ISO 3166 code such as "DK" or "DE-BY"'
        ) from None
