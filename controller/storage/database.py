"""One database file: checked when read, and replaced only whole."""

import os
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

from controller.errors import UserError

FORMAT_VERSION = 1
SIDE_FILES = ("-wal", "-shm", "-journal")
# SQLite checks its own structure, but not that a value is the one that was written.
CHECKSUM = ("", "crc32")
DAMAGE_CODES = {
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_READONLY,  # which a scrambled header can claim
}

# JSON text by part and key.
Rows: TypeAlias = dict[tuple[str, str], str]


class Damaged(Exception):
    """The file does not hold what was written to it."""


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)  # text that is no UTF-8 has no code
    return code & 0xFF in DAMAGE_CODES or code == sqlite3.SQLITE_IOERR_READ


def read(path: Path) -> Rows:
    try:
        with closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")  # needs no shared memory, and so no free space
            (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise Damaged(verdict.splitlines()[-1])
            if db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise UserError(f"{path} is from a later Cellward; upgrade to open it")
            rows = {(part, key): text for part, key, text in db.execute("SELECT part, key, value FROM state")}
    except UnicodeDecodeError:
        raise Damaged("its text is garbled") from None
    except sqlite3.Error as error:
        if is_damage(error):
            raise Damaged(str(error).splitlines()[0][:80]) from None
        raise
    if rows.pop(CHECKSUM, None) != _checksum(rows):
        raise Damaged("its checksum is wrong")
    return rows


def connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, check_same_thread=False)
    try:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    except sqlite3.Error:
        db.close()
        raise
    return db


def update(db: sqlite3.Connection, before: Rows, after: Rows) -> None:
    """Writes the difference, in one transaction."""
    changed = [(*name, text) for name, text in after.items() if text != before.get(name)]
    with db:
        db.executemany("DELETE FROM state WHERE part = ? AND key = ?", before.keys() - after.keys())
        db.executemany(
            "INSERT INTO state VALUES (?, ?, ?) ON CONFLICT (part, key) DO UPDATE SET value = excluded.value",
            [*changed, (*CHECKSUM, _checksum(after))],
        )


def write_whole(path: Path, rows: Rows) -> None:
    """Whenever this is interrupted, `path` is either as it was or complete."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(draft)) as db:
            # Small pages, since a save rewrites each page that it touches.
            db.executescript(f"""
                PRAGMA page_size = 1024;
                PRAGMA journal_mode = MEMORY;
                CREATE TABLE state (part TEXT, key TEXT, value TEXT, PRIMARY KEY (part, key));
                PRAGMA user_version = {FORMAT_VERSION};
            """)
            update(db, {}, rows)
        for suffix in SIDE_FILES:  # SQLite would play an earlier file's log onto this one
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _checksum(rows: Rows) -> str:
    return str(sum(zlib.crc32(f"{name}{text}".encode()) for name, text in rows.items()) % 2**32)
