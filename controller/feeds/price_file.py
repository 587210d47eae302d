"""Prices from a CSV or JSON file that another program keeps up to date."""

import asyncio
import codecs
import csv
import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.feeds.slots import price_series
from controller.feeds.source import FeedError
from controller.mqtt.link import Message
from controller.mqtt.messages import Dropped, parse_series
from controller.series import Series
from controller.units import HOUR_S

MAX_FILE_BYTES = 2 << 20  # a year of quarter-hours, each with its start and end
PRICE = "price_eur_mwh"


@dataclass(frozen=True)
class PriceFile:
    path: Path
    zone: ZoneInfo
    least_interval_s = 0.0

    def signature(self) -> tuple[int, ...]:
        """Changes when the file does."""
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    async def fetch(self, now_s: float, from_s: float) -> Series:
        try:
            return await asyncio.to_thread(self._read)
        except (FeedError, Dropped, csv.Error) as error:
            raise FeedError(f"{self.path}: {str(error).removeprefix('junk: ')}") from None
        except OSError as error:
            raise FeedError(f"{self.path}: {error.strerror}") from None

    def _read(self) -> Series:
        if self.path.exists() and not self.path.is_file():
            raise FeedError("not a file")
        with self.path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise FeedError(f"larger than {MAX_FILE_BYTES >> 20} MiB; keep only recent and coming days")
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        if text.lstrip().startswith(("{", "[")):
            return parse_series(Message("", text.strip().encode()), "price_eur_mwh")
        return _parse_csv(text.splitlines(), self.zone)


def _parse_csv(lines: list[str], zone: ZoneInfo) -> Series:
    top = next((at for at, line in enumerate(lines) if PRICE in line.lower()), None)
    if top is None:
        raise FeedError(
            f"needs the header time,{PRICE} or start,end,{PRICE}, so that each price has its time"
        )
    reader = csv.reader(lines[top:], delimiter=max(",;\t", key=lines[top].count), skipinitialspace=True)
    names = [name.strip().lower() for name in next(reader)]
    start_name = "start" if "start" in names else "time"
    if start_name not in names or PRICE not in names:
        raise FeedError(f"line {top + 1}: the header needs time (or start and end) and {PRICE}")
    prices: dict[float, float] = {}
    ends_s: dict[float, float] = {}
    start_s = 0.0
    for cells in reader:
        if not "".join(cells).strip() or cells[0].startswith("#"):
            continue
        row = dict(zip(names, map(str.strip, cells), strict=False))
        try:
            if "".join(cells[len(names) :]).strip():
                raise ValueError("more cells than headers; write decimals with a point")
            start_s = _time_s(row.get(start_name, ""), zone, after_s=start_s)
            price = _price(row.get(PRICE, ""), decimal="." if reader.dialect.delimiter == "," else ",")
            if start_s in prices and prices[start_s] != price:
                raise ValueError("this time has another price further up")
            prices[start_s] = price
            if "end" in names:
                ends_s[start_s] = _time_s(row.get("end", ""), zone, after_s=start_s)
        except ValueError as error:
            raise FeedError(f"line {top + reader.line_num}: {error}") from None
    starts_s = sorted(prices)
    if not starts_s:
        raise FeedError("found no prices")
    last_s = starts_s[-1] - starts_s[-2] if len(starts_s) > 1 else HOUR_S
    nexts_s = [*starts_s[1:], starts_s[-1] + last_s]
    ends = [ends_s.get(start_s, next_s) for start_s, next_s in zip(starts_s, nexts_s, strict=True)]
    return price_series(starts_s, ends, [prices[start_s] for start_s in starts_s])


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
