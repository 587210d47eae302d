import sqlite3
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from controller.telemetry import archive as module
from controller.telemetry.archive import Archive, period_edges_s
from tests.support.owner import Home

FIXED = {"tariff.import_per_kwh": 0.30, "tariff.export_per_kwh": 0.08}


def recording(home, folder):
    archive = Archive(SimpleNamespace(loop=home.loop, savings=home.savings), folder)
    home.loop.listeners.append(archive)
    home.loop.apply_orders()
    return archive


async def test_days_add_up_to_the_week_and_outlast_a_restart(tmp_path):
    home = Home(FIXED, soc_pct=5)
    archive = recording(home, tmp_path)
    home.live(35.75, load_w=1000)
    await archive.close()
    archive = recording(home, tmp_path)
    yesterday, today, week = [await archive.report(*one) for one in [("day", 1), ("day", 0), ("week", 0)]]
    assert [one["sums"]["import_kwh"] for one in (yesterday, today, week)] == pytest.approx(
        [23.75, 12, 35.75]
    )
    assert week["sums"]["bill"] == pytest.approx(35.75 * 0.30)
    assert (yesterday["has_earlier"], today["has_earlier"]) == (False, True)
    assert today["series"]["planned_load_w"][10] == pytest.approx(1000, rel=0.1)
    assert today["series"]["planned_soc_pct"][10] == pytest.approx(5, abs=0.5)
    await archive.close()


@pytest.mark.parametrize(
    ("period", "back", "slots", "start"),
    [
        ("day", 0, 100, "10-27"),
        ("week", 0, 169, "10-21"),
        ("month", 0, 31, "10-01"),
        ("month", 10, 31, "12-01"),
    ],
)
def test_periods_are_local(period, back, slots, start):
    zone = ZoneInfo("Europe/Berlin")
    edges_s = period_edges_s(period, back, datetime(2024, 10, 27, 12, tzinfo=zone).timestamp(), zone)
    assert (len(edges_s) - 1, f"{datetime.fromtimestamp(edges_s[0], zone):%m-%d %H}") == (
        slots,
        f"{start} 00",
    )


async def test_it_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MOST_ROWS", 8)
    home = Home(FIXED)
    archive = recording(home, tmp_path)
    home.live(6, load_w=500)
    assert (await archive.report("day"))["sums"]["seen_s"] == 8 * 900
    await archive.close()


def damaged(path):
    path.write_bytes(b"not a database" * 999)
    return path.with_name("damaged-history.sqlite")


def later(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    return path


@pytest.mark.parametrize(("spoil", "warning"), [(damaged, "was damaged"), (later, "a later Cellward")])
async def test_a_file_that_cannot_be_used_is_kept_and_the_history_goes_on(tmp_path, spoil, warning):
    kept = spoil(tmp_path / "history.sqlite")
    before = (tmp_path / "history.sqlite").read_bytes()
    home = Home(FIXED)
    archive = recording(home, tmp_path)
    home.live(1, load_w=1000)
    assert (await archive.report("day"))["sums"]["load_kwh"] == pytest.approx(1)
    assert warning in archive.warnings()[0]
    await archive.close()
    assert kept.read_bytes() == before
