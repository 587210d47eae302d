"""What the bridge must not forget in a crash: the owner's settings, and the writes that flash has taken."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.devices.budget import WriteBudget
from controller.errors import UserError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
FILE_NAME = "bridge.json"
LOCK_NAME = "bridge.lock"

SettingName = Literal["InOutWRte_RvrtTms", "ChaGriSet"]
Originals = dict[SettingName, Annotated[int, Field(ge=0, lt=0xFFFF)]]


class _Versioned(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: int


class _File(_Versioned):
    originals: dict[str, Originals]  # by device, so that a replacement does not inherit them
    flash: dict[Literal["times_s"], list[float]]


class Records:
    def __init__(self, state_dir: Path, writes_per_day: int) -> None:
        self.path = state_dir / FILE_NAME
        self.budget = WriteBudget(writes_per_day)
        self.originals: dict[str, Originals] = {}
        if saved := self._load():
            self.originals = saved.originals
            self.budget.restore(saved.model_dump()["flash"])

    def save(self) -> None:
        """On the disk when it returns, and whole or not at all. Raises `OSError`."""
        originals = {device: settings for device, settings in self.originals.items() if settings}
        content = {"version": FORMAT_VERSION, "originals": originals, "flash": self.budget.dump()}
        draft = self.path.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            file.write(_File.model_validate(content).model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _load(self) -> _File | None:
        try:
            content = self.path.read_bytes()
            if _Versioned.model_validate_json(content).version > FORMAT_VERSION:
                raise UserError(f"{self.path} is from a later Cellward; upgrade to open it")
            return _File.model_validate_json(content)
        except FileNotFoundError:
            return None
        except ValidationError:
            # Stopping here would leave the battery as the crash left it.
            kept = self.path.replace(self.path.with_suffix(".damaged"))
            log.error("%s is damaged and kept as %s; check the inverter's own settings", self.path, kept.name)
            return None


@contextmanager
def sole_bridge(state_dir: Path) -> Iterator[None]:
    """A second bridge would take the first one's settings for the owner's."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        lock = (state_dir / LOCK_NAME).open("a")
    except OSError as error:
        raise UserError(f"cannot keep state in {state_dir}: {error.strerror}; set site.state_dir") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"another bridge already runs with {state_dir}; stop it first") from None
        yield
