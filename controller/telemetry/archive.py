"""The page's own history: a row for each quarter-hour in SQLite, for about 13 months."""

import asyncio
import logging
import math
import sqlite3
import threading
from collections import deque
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from controller.localtime import local_hour_s, local_midnights_s
from controller.planning.plan import Plan
from controller.series import Floats
from controller.service.listener import Listener
from controller.service.savings import ENERGIES, QuarterRecord
from controller.storage.database import SIDE_FILES, is_damage
from controller.telemetry.reports import Report, Reports
from controller.units import HOUR_S, QUARTER_S

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite"
FORMAT_VERSION = 1
MOST_ROWS = 400 * 96
MOST_WAITING_ROWS = 4000
WRITE_GAP_S = 5.0  # only a fast replay ends quarter-hours this often

PLANNED = ("planned_soc_pct", "planned_load_w", "planned_sun_w")
COLUMNS = (*QuarterRecord._fields, *PLANNED)
SUMMED = (*ENERGIES, *(name for name in COLUMNS if name.startswith(("bill", "saved_"))))
AVERAGED = ("soc_pct", "import_price", "export_price", *PLANNED)

HistoryPeriod = Literal["day", "week", "month"]
Row = tuple[float, ...]


class LaterFormat(Exception):
    pass


class Archive(Listener):
    """Without a folder, or where the file cannot be opened, it keeps its rows in memory."""

    def __init__(self, reports: Reports, state_dir: Path | None) -> None:
        self._reports = reports
        self._zone = reports.loop.config.site.zone
        self._path = None if state_dir is None else state_dir / FILE_NAME
        self._db: sqlite3.Connection | None = None
        self._lock = threading.Lock()
        self._waiting: deque[Row] = deque(maxlen=MOST_WAITING_ROWS)
        self._has_news = asyncio.Event()
        self._opening_problem = self._writing_problem = ""
        self._days_plan: Plan | None = None
        reports.savings.on_record.append(self._note)

    def warnings(self) -> list[str]:
        return [problem for problem in (self._opening_problem, self._writing_problem) if problem]

    def on_plan(self, plan: Plan) -> None:
        """What happened is held against the day's first plan. Later ones know too much to be a test."""
        day_s = local_hour_s(plan.outlook.now_s, self._zone)
        if self._days_plan is None or local_hour_s(self._days_plan.outlook.now_s, self._zone) != day_s:
            self._days_plan = plan

    def _note(self, record: QuarterRecord) -> None:
        plan, planned = self._days_plan, (math.nan,) * len(PLANNED)
        slot = plan.slot_at(record.time_s + min(record.seen_s, QUARTER_S) - 1) if plan else None
        if plan is not None and slot is not None:
            load_w, generation_w = (float(powers_w[slot]) for powers_w in plan.outlook.forecast.mean)
            planned = (plan.expected_soc_pct[slot], load_w, generation_w)
        self._waiting.append((*record, *planned))
        self._has_news.set()

    async def run(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            await asyncio.to_thread(self._write)
            await asyncio.sleep(WRITE_GAP_S)

    async def close(self) -> None:
        await asyncio.to_thread(self._write)
        with self._lock:
            if self._db is not None:
                self._db.close()
            self._db = None

    async def report(self, period: HistoryPeriod, back: int = 0) -> Report:
        """The local day, week or month of the present, or the one so many before it."""
        edges_s = period_edges_s(period, back, self._reports.loop.time_s, self._zone)
        rows, first_s = await asyncio.to_thread(self._read, float(edges_s[0]), float(edges_s[-1]))
        has_earlier = first_s is not None and bool(first_s < edges_s[0])
        return {"period": period, "back": back, "has_earlier": has_earlier, **summary(rows, edges_s)}

    def _write(self) -> None:
        with self._lock:
            rows = [self._waiting.popleft() for _ in range(len(self._waiting))]
            if not rows:
                return
            try:
                with self._connected() as db:
                    db.executemany(
                        f"INSERT OR REPLACE INTO quarters VALUES ({', '.join('?' * len(COLUMNS))})", rows
                    )
                    # By count and not by age, so that one stray timestamp cannot empty it.
                    newest = "SELECT max(rowid) FROM quarters"
                    db.execute(f"DELETE FROM quarters WHERE rowid <= ({newest}) - ?", (MOST_ROWS,))
            except sqlite3.Error as error:
                self._waiting.extendleft(reversed(rows))
                self._writing_problem = f"cannot save the page's history in {self._path}: {error}"
                self._drop_if_damaged(error)
            else:
                self._writing_problem = ""

    def _read(self, start_s: float, end_s: float) -> tuple[Floats, float | None]:
        self._write()
        with self._lock:
            try:
                db = self._connected()
                within = "SELECT * FROM quarters WHERE time_s >= ? AND time_s < ?"
                rows = db.execute(within, (start_s, end_s)).fetchall()
                (first_s,) = db.execute("SELECT min(time_s) FROM quarters").fetchone()
            except sqlite3.Error as error:
                self._drop_if_damaged(error)
                rows, first_s = [], None
        return np.array(rows, dtype=np.float64).reshape(-1, len(COLUMNS)), first_s

    def _connected(self) -> sqlite3.Connection:
        if self._db is None and self._path is not None:
            try:
                self._db = _open(self._path)
            except (sqlite3.Error, LaterFormat) as error:
                if isinstance(error, sqlite3.Error) and self._drop_if_damaged(error):
                    self._db = _open(self._path)
                else:
                    self._opening_problem = f"cannot save the page's history in {self._path}: {error}"
        self._db = self._db or _open(":memory:")
        return self._db

    def _drop_if_damaged(self, error: sqlite3.Error) -> bool:
        is_read_only = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_READONLY
        if self._path is None or is_read_only or not is_damage(error):
            return False
        if self._db is not None:
            self._db.close()
        self._db, aside = None, self._path.with_name(f"damaged-{FILE_NAME}")
        try:
            self._path.replace(aside)
            for suffix in SIDE_FILES:
                Path(f"{self._path}{suffix}").unlink(missing_ok=True)
        except OSError:
            return False
        self._opening_problem = f"the page's history was damaged and starts afresh; the old is in {aside}"
        log.error("%s", self._opening_problem)
        return True


def _open(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        if db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
            raise LaterFormat("it is from a later Cellward")
        db.executescript(f"""
            PRAGMA cache_size = -256;
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL;
            PRAGMA wal_autocheckpoint = 64;
            CREATE TABLE IF NOT EXISTS quarters ({" REAL, ".join(COLUMNS)} REAL, UNIQUE (time_s));
            PRAGMA user_version = {FORMAT_VERSION};
        """)
    except (sqlite3.Error, LaterFormat):
        db.close()
        raise
    return db


def period_edges_s(period: HistoryPeriod, back: int, now_s: float, zone: ZoneInfo) -> Floats:
    """Quarter-hours for a day, hours for a week from Monday, and local days for a month."""
    today = datetime.fromtimestamp(now_s, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    if period == "month":
        months = (12 * today.year + today.month - 1 - back + later for later in (0, 1))
        start, end = (today.replace(year=month // 12, month=month % 12 + 1, day=1) for month in months)
        return local_midnights_s(start.timestamp(), end.timestamp(), zone)
    days, step_s = (1, QUARTER_S) if period == "day" else (7, HOUR_S)
    start = today - timedelta(days=days * back + today.weekday() % days)
    return np.arange(start.timestamp(), (start + timedelta(days=days)).timestamp() + 1, step_s)


def summary(rows: Floats, edges_s: Floats) -> dict[str, Any]:
    """Sums and means between the edges, with NaN where nothing was seen, and the sums over all."""
    columns = dict(zip(COLUMNS, rows.T, strict=True))
    slots = np.searchsorted(edges_s, columns["time_s"], side="right") - 1

    def added(values: Floats) -> Floats:
        return np.bincount(slots, np.nan_to_num(values), len(edges_s) - 1).astype(np.float64)

    def mean(values: Floats) -> Floats:
        known_s = added(columns["seen_s"] * ~np.isnan(values))
        return added(values * columns["seen_s"]) / np.where(known_s > 0, known_s, np.nan)

    seen_s = added(columns["seen_s"])
    series = {name: np.where(seen_s > 0, added(columns[name]), np.nan) for name in ENERGIES}
    series |= {name: mean(columns[name]) for name in AVERAGED} | {"seen_s": seen_s}
    sums = {name: float(np.nansum(columns[name])) for name in (*SUMMED, "seen_s")}
    sums["saved_total"] = sum(sums[f"saved_{part}"] for part in ("bill", "wear", "peak", "stored"))
    listed = {name: values.round(4).tolist() for name, values in series.items()}
    return {"edges": edges_s.tolist(), "series": listed, "sums": sums}
