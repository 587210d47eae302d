"""Prices from a CSV or JSON file that another program keeps up to date."""

import asyncio
import codecs
import csv
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.feeds.slots import as_quantities, known_series
from controller.feeds.source import FeedError, Quantities
from controller.series import Series
from controller.units import HOUR_S

MAX_FILE_BYTES = 2 << 20  # a year of quarter-hours, each with its start and end
PRICE_COLUMN = re.compile(r"\b(?:price_([a-z]{3})_([km]wh)|(import|export)_per_kwh)\b")
_WANTED = "a price such as price_eur_mwh, price_gbp_kwh or import_per_kwh"


class _Row(NamedTuple):
    place: str  # for an error: a line or an interval
    cells: dict[str, str]


class _Rows(NamedTuple):
    names: list[str]
    rows: Iterator[_Row]
    zone: ZoneInfo  # of a time without an offset
    decimal: str


@dataclass(frozen=True)
class PriceFile:
    path: Path
    zone: ZoneInfo
    currency: str
    includes_fees: bool
    least_interval_s = 0.0

    def signature(self) -> tuple[int, ...]:
        """Changes when the file does."""
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    async def fetch(self, now_s: float, from_s: float) -> Quantities:
        try:
            return await asyncio.to_thread(self._read)
        except (FeedError, csv.Error) as error:
            raise FeedError(f"{self.path}: {error}") from None
        except OSError as error:
            raise FeedError(f"{self.path}: {error.strerror}") from None

    def _read(self) -> Quantities:
        text = self._text()
        is_json = text.lstrip().startswith(("{", "["))
        quantities: Quantities = {}
        for name, series in _columns(_json_rows(text) if is_json else _csv_rows(text, self.zone)).items():
            quantities |= self._converted(name, series)
        return quantities

    def _text(self) -> str:
        if self.path.exists() and not self.path.is_file():
            raise FeedError("not a file")
        with self.path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise FeedError(f"larger than {MAX_FILE_BYTES >> 20} MiB; keep only recent and coming days")
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")

    def _converted(self, name: str, series: Series) -> Quantities:
        if name.startswith("price_"):
            unit = name.removeprefix("price_").replace("_", "/")
            return as_quantities(series, unit, self.currency, self.includes_fees)
        (checked,) = as_quantities(series, f"{self.currency}/kWh", self.currency, final=True).values()
        return {"import_per_kwh" if name == "import_per_kwh" else "export_per_kwh": checked}


def _csv_rows(text: str, zone: ZoneInfo) -> _Rows:
    lines = text.splitlines()
    top = next((at for at, line in enumerate(lines) if PRICE_COLUMN.search(line.lower())), None)
    if top is None:
        raise FeedError(f"needs a header with time and {_WANTED}, so that each price has its time")
    reader = csv.reader(lines[top:], delimiter=max(",;\t", key=lines[top].count), skipinitialspace=True)
    names = [name.strip().lower() for name in next(reader)]
    if not {"start", "time"} & set(names) or not any(map(PRICE_COLUMN.fullmatch, names)):
        raise FeedError(f"line {top + 1}: the header needs time (or start and end) and {_WANTED}")

    def rows() -> Iterator[_Row]:
        for cells in reader:
            place = f"line {top + reader.line_num}"
            if not "".join(cells).strip() or cells[0].startswith("#"):
                continue
            if "".join(cells[len(names) :]).strip():
                raise FeedError(f"{place}: more cells than headers; write decimals with a point")
            yield _Row(place, dict(zip(names, map(str.strip, cells), strict=False)))

    return _Rows(names, rows(), zone, "." if reader.dialect.delimiter == "," else ",")


def _json_rows(text: str) -> _Rows:
    """The form of the MQTT topic `prices`, in which a time without an offset is in UTC."""
    try:
        document = json.loads(text.strip())
    except (ValueError, RecursionError) as error:
        raise FeedError(f"not valid JSON: {error}") from None
    intervals = document.get("intervals") if isinstance(document, dict) else document
    if not isinstance(intervals, list) or not all(isinstance(one, dict) for one in intervals):
        raise FeedError(f"needs a list of intervals, each with start, end and {_WANTED}")
    rows = [
        _Row(f"interval {number}", {key: "" if value is None else str(value) for key, value in one.items()})
        for number, one in enumerate(intervals, start=1)
    ]
    names = ["start", "end", *dict.fromkeys(key for row in rows for key in row.cells)]
    return _Rows(names, iter(rows), ZoneInfo("UTC"), ".")


def _columns(table: _Rows) -> dict[str, Series]:
    names = [name for name in table.names if PRICE_COLUMN.fullmatch(name)]
    if "price_eur_mwh" in names:  # the same price in other units may stand beside it
        names = [name for name in names if name == "price_eur_mwh" or not name.startswith("price_")]
    start_name = "start" if "start" in table.names else "time"
    prices: dict[float, list[float]] = {}
    ends_s: dict[float, float] = {}
    start_s = 0.0
    for place, cells in table.rows:
        try:
            start_s = _time_s(cells.get(start_name, ""), table.zone, after_s=start_s)
            row = [_price(cells.get(name, ""), table.decimal) for name in names]
            if start_s in prices and not np.array_equal(prices[start_s], row, equal_nan=True):
                raise ValueError("this time has another price further up")
            prices[start_s] = row
            if "end" in table.names:
                ends_s[start_s] = _time_s(cells.get("end", ""), table.zone, after_s=start_s)
        except ValueError as error:
            raise FeedError(f"{place}: {error}") from None
    starts_s = sorted(prices)
    values = np.array([prices[start_s] for start_s in starts_s])
    if np.isnan(values).all():
        raise FeedError("found no prices")
    last_s = starts_s[-1] - starts_s[-2] if len(starts_s) > 1 else HOUR_S
    nexts_s = [*starts_s[1:], starts_s[-1] + last_s]
    ends = [ends_s.get(start_s, next_s) for start_s, next_s in zip(starts_s, nexts_s, strict=True)]
    return {
        name: known_series(starts_s, ends, column, "prices")
        for name, column in zip(names, values.T, strict=True)
        if not np.isnan(column).all()
    }


def _time_s(text: str, zone: ZoneInfo, after_s: float) -> float:
    """An hour that the clock shows twice is the second time round if the first is already past."""
    if re.fullmatch(r"[0-9]{10}(\.[0-9]+)?", text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
        first_s, second_s = (
            moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1)
        )
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not a time such as 2026-01-10T13:00+01:00") from None
    if second_s < first_s:
        raise ValueError(f"the clocks in {zone.key} skipped {text[:40]!r}; add the offset, such as Z for UTC")
    if second_s <= after_s and first_s < second_s:
        raise ValueError(f"the clocks show {text[:40]!r} twice; add the offset, or sort oldest first")
    return second_s if first_s <= after_s else first_s


def _price(text: str, decimal: str) -> float:
    """An empty cell is a price that is not known."""
    try:
        price = float(text.replace(decimal, ".").replace("\u2212", "-") or "nan")
    except ValueError:
        price = math.inf
    if math.isinf(price):
        raise ValueError(f"{text[:40]!r} is not a price such as 84.5")
    return price
