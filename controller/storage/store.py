"""The state that survives a restart: JSON values by part and key, in SQLite, with a backup beside it."""

import fcntl
import json
import logging
import math
import os
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from controller.errors import UserError
from controller.storage import database
from controller.storage.database import Damaged, Rows
from controller.units import HOUR_S

log = logging.getLogger(__name__)

FILE_NAME = "state.sqlite"
BACKUP_NAME = "state-backup.sqlite"
BACKUP_EVERY_S = 3 * HOUR_S
MAX_DAMAGED_FILES = 20


class Persistent(Protocol):
    """A part of the service with state to keep. Only keys whose value changed are written."""

    def dump(self) -> dict[str, Any]: ...

    def restore(self, saved: Mapping[str, Any]) -> None: ...


class InUse(UserError):
    """Another store has the folder open."""


class NotWritable(UserError):
    def __init__(self, state_dir: Path, reason: str) -> None:
        super().__init__(f"cannot keep state in {state_dir}: {reason}; set site.state_dir")
        self.state_dir = state_dir


def is_in_use(state_dir: Path) -> bool:
    """Whether a store, and so a service, has the folder open."""
    try:
        folder = os.open(state_dir, os.O_RDONLY)
    except OSError:
        return False
    try:
        fcntl.flock(folder, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(folder)
    return False


def read_copy(state_dir: Path) -> dict[str, dict[str, Any]]:
    """Each part of the state in a folder that cannot be written. SQLite writes even to read its log."""
    parts: dict[str, dict[str, Any]] = {}
    with suppress(OSError, sqlite3.Error, Damaged), tempfile.TemporaryDirectory() as folder:
        for path in state_dir.glob(f"{FILE_NAME}*"):
            shutil.copyfile(path, Path(folder, path.name))
        for (part, key), text in database.read(Path(folder, FILE_NAME)).items():
            parts.setdefault(part, {})[key] = json.loads(text)
    return parts


class Store:
    """Has its folder to itself until it is closed. It writes nothing before the first save."""

    def __init__(self, state_dir: Path) -> None:
        self.warnings: list[str] = []  # of damage found, for the owner
        self._path, self._backup = state_dir / FILE_NAME, state_dir / BACKUP_NAME
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None
        self._backed_up_s = -math.inf
        self._backup_is_behind = False
        self._folder: int | None = None
        try:
            self._claim(state_dir)
            self._rows = self._recover()
        except (OSError, sqlite3.Error) as error:
            self.close()
            reason = getattr(error, "strerror", None) or error
            raise NotWritable(state_dir, str(reason)) from None
        except UserError:
            self.close()
            raise

    def load(self, part: str) -> dict[str, Any]:
        with self._lock:
            return {key: json.loads(text) for (owner, key), text in self._rows.items() if owner == part}

    def save(self, parts: Mapping[str, Mapping[str, Any]]) -> None:
        """Makes each part's keys exactly these, in one transaction. Blocks, so call it on a thread.

        On a full disk it raises `OSError` or `sqlite3.Error`, changes nothing, and may be tried again.
        """
        with self._lock:
            if self._folder is None:
                raise OSError("the store is closed")
            rows = {name: text for name, text in self._rows.items() if name[0] not in parts}
            for part, values in parts.items():
                rows |= {(part, key): json.dumps(values[key], separators=(",", ":")) for key in values}
            if rows == self._rows and self._path.exists():
                return
            self._write(rows)
            self._rows, self._backup_is_behind = rows, True
            if time.monotonic() - self._backed_up_s >= BACKUP_EVERY_S:
                self._back_up()

    def close(self) -> None:
        with self._lock:
            self._disconnect()
            if self._backup_is_behind:
                self._back_up()
            if self._folder is not None:
                os.close(self._folder)
            self._folder, self._backup_is_behind = None, False

    def _claim(self, state_dir: Path) -> None:
        """The kernel lets go of the lock however the process ends, so none is ever stale."""
        state_dir.mkdir(parents=True, exist_ok=True)
        if not all(os.access(path, os.W_OK) for path in (state_dir, self._path) if path.exists()):
            raise OSError("it is not writable")
        self._folder = os.open(state_dir, os.O_RDONLY)
        try:
            fcntl.flock(self._folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUse(
                f"another Cellward is using {state_dir}; stop it, or give this one its own site.state_dir"
            ) from None

    def _recover(self) -> Rows:
        rows = self._read(self._path)
        if rows is None and (rows := self._read(self._backup)) is not None:
            written = datetime.fromtimestamp(self._backup.stat().st_mtime, UTC)
            self._warn(f"state restored from the last good copy, of {written:%Y-%m-%d %H:%M} UTC")
        elif rows is None and self.warnings:
            self._warn("there is no good copy of the state, so battery health and the counters start afresh")
        return rows or {}

    def _read(self, path: Path) -> Rows | None:
        try:
            return database.read(path) if path.exists() else None
        except Damaged as damage:
            self._set_aside(path, str(damage))
            return None

    def _write(self, rows: Rows) -> None:
        if self._path.exists():
            try:
                self._db = self._db or database.connect(self._path)
                database.update(self._db, self._rows, rows)
                return
            except sqlite3.Error as error:
                self._disconnect()
                if not database.is_damage(error) or not os.access(self._path, os.W_OK):
                    raise
                self._set_aside(self._path, str(error))
        self._disconnect()
        database.write_whole(self._path, rows)

    def _back_up(self) -> None:
        """From memory, so that damage to the file cannot spread to its backup."""
        try:
            database.write_whole(self._backup, self._rows)
        except (OSError, sqlite3.Error) as error:
            log.warning("cannot write %s: %s", self._backup, error)
        else:
            self._backed_up_s, self._backup_is_behind = time.monotonic(), False

    def _set_aside(self, path: Path, reason: str) -> None:
        for old in sorted(path.parent.glob("damaged-*"))[:-MAX_DAMAGED_FILES]:
            old.unlink()
        aside = path.with_name(f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}-{path.name}")
        for suffix in ("", *database.SIDE_FILES):
            if (file := Path(f"{path}{suffix}")).exists():
                file.rename(f"{aside}{suffix}")
        self._warn(f"{path} is damaged ({reason}) and was set aside as {aside.name}")

    def _warn(self, text: str) -> None:
        log.error("%s", text)
        self.warnings[:] = [*self.warnings[-3:], text]

    def _disconnect(self) -> None:
        if self._db is not None:
            self._db.close()
            self._db = None
