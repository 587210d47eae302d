"""What a device's flash settings hold, and what writing them has cost."""

import logging
import sqlite3
import time
from collections.abc import Mapping

from controller.devices.budget import WriteBudget
from controller.devices.device import Clock
from controller.storage.store import Store

log = logging.getLogger(__name__)

PART = "flash"


class FlashLedger:
    """Each write is saved before it is sent, so that neither a crash nor a restart resets the count."""

    def __init__(self, writes_per_day: int, store: Store | None, wall_clock: Clock = time.time) -> None:
        self.writes_per_day, self._store, self._wall_clock = writes_per_day, store, wall_clock
        saved = store.load(PART) if store else {}
        self._budget = WriteBudget(writes_per_day)
        self._budget.restore(saved)
        self.held: dict[str, str] = saved.get("held", {})  # payload by topic
        self.in_doubt: list[str] = saved.get("in_doubt", [])  # topics written while the device was silent

    @property
    def left(self) -> int:
        return self._budget.left(self._wall_clock())

    def spend(self, payloads: Mapping[str, str], only_if_saved: bool = False, in_doubt: bool = False) -> bool:
        """Counts the writes, and says whether they may be sent."""
        before, held = self._budget.dump(), {**self.held, **payloads}
        doubted = sorted({*self.in_doubt, *payloads} if in_doubt else {*self.in_doubt} - {*payloads})
        for _ in payloads:
            self._budget.count(self._wall_clock())
        try:
            if payloads and self._store:
                self._store.save({PART: self._budget.dump() | {"held": held, "in_doubt": doubted}})
        except (OSError, sqlite3.Error) as error:
            log.error("cannot save the count of flash writes: %s", error)
            if only_if_saved:
                self._budget.restore(before)
                return False
        self.held, self.in_doubt = held, doubted
        return True

    def close(self) -> None:
        if self._store:
            self._store.close()
