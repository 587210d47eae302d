"""Restores the service's parts at start, and saves them regularly, away from the event loop."""

import asyncio
import contextlib
import logging
import sqlite3
import time
from pathlib import Path
from typing import Any

from controller.storage.store import NotWritable, Persistent, Store, read_copy

log = logging.getLogger(__name__)

SAVE_EVERY_S = 120.0
SHORTEST_GAP_S = 10.0  # however many commands arrive, the SD card is spared


class Saver:
    """Without a folder it keeps nothing. From one that cannot be written it only restores."""

    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._parts: dict[str, Persistent] = {}
        self._warnings: list[str] = []
        self._save_error: list[str] = []
        self._is_wanted = asyncio.Event()
        self._in_order = asyncio.Lock()
        self._store: Store | None = None
        self._unsaved: dict[str, dict[str, Any]] = {}
        try:
            self._store = None if state_dir is None else Store(state_dir)
        except NotWritable as error:
            self._warnings.append(f"{error}; until then nothing is saved")
            log.warning("%s", self._warnings[-1])
            self._unsaved = read_copy(error.state_dir)

    def keep(self, name: str, part: Persistent) -> None:
        if self._store is None and name not in self._unsaved:
            return
        saved = self._store.load(name) if self._store else self._unsaved[name]
        try:
            part.restore(saved)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            aside = f"{name}-unreadable-{int(time.time())}"
            if self._store:
                self._store.save({aside: saved, name: {}})
            self._warnings.append(f"the saved {name} state was unreadable and is set aside as {aside}")
            log.error("%s: %r", self._warnings[-1], error)
        self._parts[name] = part

    def warnings(self) -> list[str]:
        return [*(self._store.warnings if self._store else ()), *self._warnings, *self._save_error]

    def save_soon(self) -> None:
        self._is_wanted.set()

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(SAVE_EVERY_S - SHORTEST_GAP_S):
                    await self._is_wanted.wait()
            self._is_wanted.clear()
            await self.save()
            await asyncio.sleep(SHORTEST_GAP_S)

    async def save(self) -> None:
        if self._store is None:
            return
        async with self._in_order:
            parts = {name: part.dump() for name, part in self._parts.items()}
            try:
                await asyncio.to_thread(self._store.save, parts)
            except (OSError, sqlite3.Error) as error:
                self._save_error = [f"cannot save state in {self._state_dir}: {error}"]
                log.error("%s", *self._save_error)
            else:
                self._save_error = []

    async def close(self) -> None:
        await self.save()
        if self._store is not None:
            self._store.close()
