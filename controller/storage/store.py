"""The state database: JSON values by part and key, in SQLite."""

import json
import sqlite3
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from controller.errors import UserError

FORMAT_VERSION = 1
FILE_NAME = "state.sqlite"


class Persistent(Protocol):
    """A part of the service with state to keep. Only keys whose value changed are written."""

    def dump(self) -> dict[str, Any]: ...

    def restore(self, saved: Mapping[str, Any]) -> None: ...


class Store:
    def __init__(self, state_dir: Path) -> None:
        self._lock = threading.Lock()
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(state_dir / FILE_NAME, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise UserError(f"{state_dir / FILE_NAME} is from a later Cellward; upgrade to open it")
            self._db.executescript(f"""
                PRAGMA journal_mode = WAL;
                CREATE TABLE IF NOT EXISTS state (part TEXT, key TEXT, value TEXT, PRIMARY KEY (part, key));
                PRAGMA user_version = {FORMAT_VERSION};
            """)
        except (OSError, sqlite3.Error) as error:
            raise UserError(f"cannot keep state in {state_dir}: {error}; set site.state_dir") from None

    def load(self, part: str) -> dict[str, Any]:
        with self._lock:
            return {key: json.loads(value) for key, value in self._rows(part).items()}

    def save(self, parts: Mapping[str, Mapping[str, Any]]) -> None:
        """Makes each part's keys exactly these, in one transaction. Blocks, so call it on a thread."""
        with self._lock, self._db:
            for part, values in parts.items():
                before = self._rows(part)
                for key in before.keys() - values.keys():
                    self._db.execute("DELETE FROM state WHERE part = ? AND key = ?", (part, key))
                for key, value in values.items():
                    if (text := json.dumps(value, separators=(",", ":"))) != before.get(key):
                        self._db.execute("REPLACE INTO state VALUES (?, ?, ?)", (part, key, text))

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _rows(self, part: str) -> dict[str, str]:
        return dict(self._db.execute("SELECT key, value FROM state WHERE part = ?", (part,)))
