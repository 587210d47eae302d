"""What must outlast a crash for the battery to be given back: the owner's settings and the flash count."""

import fcntl
import logging
import os
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TextIO

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.devices.budget import WriteBudget
from controller.devices.transport import Write
from controller.errors import UserError
from controller.storage.store import FILE_NAME, InUse, Store

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # 1 was the bridge's alone, without `held` and `is_forced`
DEVICE_FILE, BRIDGE_FILE = "device.json", "bridge.json"


class _Versioned(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: int


class _Flash(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    times_s: list[float]


class _File(_Versioned):
    originals: dict[str, dict[str, Any]]
    flash: _Flash
    held: dict[str, Any] = {}
    is_forced: bool = False


class Journal:
    """Without a path it keeps all this in memory, as for a dry run."""

    def __init__(self, path: Path | None, writes_per_day: int, wall_clock: Callable[[], float] = time.time):
        self.path, self._wall_clock = path, wall_clock
        self.budget = WriteBudget(writes_per_day)
        self.originals: dict[str, dict[str, Any]] = {}  # by device, so that a replacement inherits none
        self.held: dict[str, Any] = {}  # what each flash setting is known to hold
        self.is_forced = False  # a command may stand
        self._lock: TextIO | None = None
        self.load()

    @property
    def writes_left(self) -> int:
        return self.budget.left(self._wall_clock())

    def count(self, writes: Iterable[Write]) -> None:
        """Before they are sent. Until they are known to have arrived, their settings may hold anything."""
        for write in writes:
            if write.flash:
                self.budget.count(self._wall_clock())
            self.held.pop(write.key, None)

    def claim(self) -> None:
        """Raises `InUse` if another process has it, whose settings we would take for the owner's."""
        if self.path is None or self._lock is not None:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self.path.with_suffix(".lock").open("a")
        except OSError:
            return  # the battery must be handed back all the same, and `save` will say what is wrong
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise InUse(f"another Cellward is using {self.path.parent}; stop it first") from None
        self._lock = lock

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()
        self._lock = None

    def dump(self) -> str:
        originals = {device: settings for device, settings in self.originals.items() if settings}
        flash = _Flash(**self.budget.dump())
        return _File(
            version=FORMAT_VERSION, originals=originals, flash=flash, held=self.held, is_forced=self.is_forced
        ).model_dump_json()

    def save(self, content: str) -> None:
        """On the disk when it returns, and whole or not at all. Blocks, and raises `OSError`."""
        if self.path is None:
            return
        draft = self.path.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def load(self) -> None:
        if self.path is None:
            return
        try:
            content = self.path.read_bytes()
            if _Versioned.model_validate_json(content).version > FORMAT_VERSION:
                raise UserError(f"{self.path} is from a later Cellward; upgrade to open it")
            saved = _File.model_validate_json(content)
        except FileNotFoundError:
            self._load_first_format(self.path.with_suffix(""))
        except OSError as error:
            log.error("cannot read %s: %s", self.path, error.strerror)
        except ValidationError:
            # Stopping here would leave the battery as the crash left it.
            kept = self.path.with_suffix(".damaged")
            with suppress(OSError):
                self.path.replace(kept)
            log.error("%s is damaged and kept as %s; check the inverter's own settings", self.path, kept.name)
        else:
            self.originals, self.held = saved.originals, saved.held
            self.is_forced = saved.is_forced or any(saved.originals.values())
            self.budget.restore(saved.flash.model_dump())

    def _load_first_format(self, folder: Path) -> None:
        """Release 0.1 kept an MQTT device's flash count in a database of its own."""
        if (folder / FILE_NAME).exists():
            with suppress(UserError), closing(Store(folder)) as store:
                saved = store.load("flash")
                self.budget.restore(saved)
                in_doubt = saved.get("in_doubt", ())
                self.held = {
                    key: value for key, value in saved.get("held", {}).items() if key not in in_doubt
                }
