"""Batches that InfluxDB could not take, kept on disk until it can. Every method blocks."""

import contextlib
import gzip
import logging
import os
import time
import zlib
from collections import deque
from pathlib import Path

log = logging.getLogger(__name__)

# The name carries the format's version: gzipped line protocol with times in milliseconds.
SUFFIX = ".v1.lp.gz"
BLOCK_BYTES = 4096


class Spool:
    def __init__(self, folder: Path, max_bytes: float) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._files: deque[tuple[Path, int]] = deque()
        self._next_number = 0
        self.size_bytes = 0

    def __bool__(self) -> bool:
        return bool(self._files)

    def scan(self) -> None:
        """Finds what an earlier run left."""
        self._files.clear()
        self.size_bytes = 0
        for path in sorted(self._folder.glob("[0-9]" * 12 + SUFFIX)):
            self._note(path)

    def add(self, lines: list[str]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        unfinished = self._folder / "unfinished"
        with unfinished.open("wb") as file:
            file.write(gzip.compress("\n".join(lines).encode()))
            file.flush()
            os.fsync(file.fileno())
        self._note(unfinished.replace(self._folder / f"{self._next_number:012d}{SUFFIX}"))
        while self.size_bytes > self._max_bytes:
            log.warning("the InfluxDB spool is full, so its oldest points are lost; see influxdb.spool_mb")
            self.remove_oldest()

    def oldest(self) -> list[str]:
        """Empty if the file cannot be read; it is then set aside under another name."""
        path, _ = self._files[0]
        try:
            return gzip.decompress(path.read_bytes()).decode().split("\n")
        except (OSError, EOFError, zlib.error, UnicodeDecodeError) as error:
            log.warning("setting aside the unreadable spool file %s: %s", path, error)
            with contextlib.suppress(OSError):
                path.rename(path.with_name(f"unreadable-{time.time_ns()}-{path.name}"))
            return []

    def remove_oldest(self) -> None:
        path, size_bytes = self._files.popleft()
        self.size_bytes -= size_bytes
        path.unlink(missing_ok=True)

    def _note(self, path: Path) -> None:
        size_bytes = -(-path.stat().st_size // BLOCK_BYTES) * BLOCK_BYTES
        self._files.append((path, size_bytes))
        self.size_bytes += size_bytes
        self._next_number = int(path.name.removesuffix(SUFFIX)) + 1
