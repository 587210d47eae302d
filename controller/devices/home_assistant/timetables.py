"""Finds the prices and forecasts that integrations keep in an entity's attributes, each in its own way."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

START_KEYS = (
    "start",
    "start_time",
    "startsAt",
    "from",
    "valid_from",
    "period_start",
    "time",
    "hour",
    "datetime",
)
END_KEYS = ("end", "end_time", "till", "valid_to")
PRICE_KEYS = ("price", "value", "price_per_kwh", "value_inc_vat", "total", "per_kwh")
FORECAST_KEYS = ("pv_estimate", "watts")  # in kW and in W
LARGEST = 1e9  # beyond any price or power


class Row(NamedTuple):
    start: datetime  # with no zone, if the integration gives none
    end: datetime | None
    value: float  # NaN where it is not known yet
    key: str  # under which the value was found


def timetable(attributes: Mapping[str, Any], value_keys: Sequence[str]) -> dict[str, list[Row]]:
    """By attribute: a list of objects with a start and a value, or an object of values by time."""
    tables = {name: list(_rows(name, attribute, value_keys)) for name, attribute in attributes.items()}
    return {name: rows for name, rows in tables.items() if rows}


def _rows(name: str, attribute: Any, value_keys: Sequence[str]) -> Iterator[Row]:
    if isinstance(attribute, dict) and name in value_keys:
        attribute = [{"start": time, name: value} for time, value in attribute.items()]
    for entry in attribute if isinstance(attribute, list) else ():
        if not isinstance(entry, dict):
            return
        key = next((key for key in value_keys if key in entry), None)
        if key and (start := _time(entry, START_KEYS)):
            yield Row(start, _time(entry, END_KEYS), _number(entry[key]), key)


def _time(entry: Mapping[str, Any], keys: Sequence[str]) -> datetime | None:
    for key in keys:
        try:
            return datetime.fromisoformat(entry[key])
        except (KeyError, TypeError, ValueError):
            continue
    return None


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if abs(number) < LARGEST else math.nan
