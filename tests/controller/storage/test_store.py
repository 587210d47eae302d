import random
import resource
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import pytest

from controller.errors import UserError
from controller.storage.store import BACKUP_NAME, FILE_NAME, Store
from tests.support.sites import ROOT

STATE = {"dose": 1.2345678, "history": list(range(2000))}

# Saves two parts that must always agree, with a backup each time, and says which save is done.
WRITER = """
import sys, pathlib
from controller.storage import store
store.BACKUP_EVERY_S = 0
kept = store.Store(pathlib.Path(sys.argv[1]))
for number in range(kept.load("a").get("number", 0) + 1, 10**9):
    kept.save({"a": {"number": number}, "b": {"copies": [number] * 3000}})
    print(number, flush=True)
"""


@pytest.fixture
def folder(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        store.save({"part": STATE})
    return tmp_path / "state"


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def reopened(folder):
    with closing(Store(folder)) as store:
        return store.load("part"), store.warnings


def test_a_save_replaces_the_keys_of_its_parts_and_leaves_other_parts(folder):
    with closing(Store(folder)) as store:
        store.save({"other": {"a": 1, "b": 2}})
        store.save({"other": {"b": 3}})
    with closing(Store(folder)) as store:
        assert (store.load("other"), store.load("part"), store.load("none")) == ({"b": 3}, STATE, {})


def test_kill_9_loses_no_finished_save_and_damages_nothing(tmp_path):
    chance = random.Random(0)
    for _ in range(6):
        line = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(line, cwd=ROOT, stdout=subprocess.PIPE, text=True) as writer:
            try:
                first = writer.stdout.readline()
                with pytest.raises(UserError, match="another Cellward is using"):
                    Store(tmp_path)
                time.sleep(chance.uniform(0, 0.05))
            finally:
                writer.kill()
            done = int((first + writer.stdout.read()).split()[-1])
        with closing(Store(tmp_path)) as store:
            number = store.load("a")["number"]
            assert number in (done, done + 1) and not store.warnings
            assert store.load("b") == {"copies": [number] * 3000}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: b"not a database" * 100,
        lambda data: data[:1024] + bytes(len(data) - 1024),
        lambda data: data.replace(b"1.2345678", b"9.2345678"),
        lambda data: data.replace(b"1.2345678", b"1.234\xff678"),
    ],
)
def test_a_damaged_database_is_set_aside_reported_and_restored(folder, damage, caplog):
    damaged = damage((folder / FILE_NAME).read_bytes())
    (folder / FILE_NAME).write_bytes(damaged)
    state, warnings = reopened(folder)
    assert state == STATE and "set aside" in warnings[0] and "restored" in warnings[1]
    assert "is damaged" in caplog.text
    assert next(folder.glob(f"damaged-*-{FILE_NAME}")).read_bytes() == damaged
    with closing(Store(folder)) as store:
        store.save({})
    assert reopened(folder) == (STATE, [])


def test_no_scrambled_bytes_get_through(folder, tmp_path):
    chance, good = random.Random(0), (folder / FILE_NAME).read_bytes()
    # Bytes 60 to 63 of the header are the format's version, and a higher one is refused.
    for trial, at in enumerate([*range(60), *range(64, 100), *chance.sample(range(100, len(good)), 60)]):
        copy = shutil.copytree(folder, tmp_path / str(trial))
        data = bytearray(good)
        data[at] ^= chance.randrange(1, 256)
        (copy / FILE_NAME).write_bytes(data)
        with closing(Store(copy)) as store:
            assert store.load("part") == STATE


def test_with_no_good_copy_it_starts_afresh_and_says_so(folder):
    for name in (FILE_NAME, BACKUP_NAME):
        (folder / name).write_text("junk" * 100)
    state, warnings = reopened(folder)
    assert state == {} and "afresh" in warnings[-1] and len(list(folder.glob("damaged-*"))) == 2


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("junk" * 100)])
def test_a_database_that_is_lost_while_open_is_written_anew(folder, harm):
    with closing(Store(folder)) as store:
        harm(folder / FILE_NAME)
        store.save({"other": {"a": 1}})
    assert reopened(folder) == (STATE, [])


def test_a_full_disk_stops_only_the_saving(folder):
    with full_disk():
        store = Store(folder)
        state = store.load("part")
        with pytest.raises((OSError, sqlite3.Error)):
            store.save({"part": {"dose": 2}})
    assert state == STATE and not store.warnings
    store.save({"part": {"dose": 3}})
    with full_disk(), pytest.raises((OSError, sqlite3.Error)):
        store.save({"part": {"dose": 4}})
    store.close()
    assert reopened(folder) == ({"dose": 3}, [])


def test_a_full_disk_after_a_crash_still_gives_the_last_save(folder, tmp_path):
    with closing(Store(folder)) as store:
        store.save({"part": {"dose": 2}})
        crashed = shutil.copytree(folder, tmp_path / "crashed")
    with full_disk():
        found = reopened(crashed)
    assert found == reopened(crashed) == ({"dose": 2}, [])


def test_a_later_format_is_refused_and_left_alone(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript("PRAGMA user_version = 2; UPDATE state SET value = 'cellward 2' WHERE part = 'part'")
    with pytest.raises(UserError, match="later Cellward"):
        Store(folder)
    assert not list(folder.glob("damaged-*"))


def test_a_path_that_is_no_folder_gets_one_clear_line(folder):
    with pytest.raises(UserError, match=r"set site\.state_dir"):
        Store(folder / FILE_NAME)
