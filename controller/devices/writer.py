"""Carries the actuator's writes to the driver, with the owner's settings saved and flash in its budget."""

import asyncio
import logging
from collections.abc import Sequence

from controller.devices.command import Command
from controller.devices.journal import Journal
from controller.devices.transport import Driver, Refusal, Settings, Write

log = logging.getLogger(__name__)


class Writer:
    def __init__(self, driver: Driver, journal: Journal) -> None:
        self._driver, self._journal = driver, journal
        self._saved = journal.dump()
        self.save_error = ""

    @property
    def owner(self) -> Settings:
        return self._journal.originals.get(self._driver.identity, {})

    async def take_over(self) -> None:
        """Notes the owner's settings once: what is found after a crash is ours, and not theirs."""
        found = await self._driver.read_settings()
        self._journal.originals[self._driver.identity] = {**found, **self.owner}
        self._journal.is_forced = True
        if not await self._save() and self.owner:
            raise Refusal(f"the owner's settings are not changed, as they cannot be saved: {self.save_error}")

    async def command(self, command: Command, only_if_lost: bool = False) -> None:
        """`only_if_lost` writes just what the device shows to have changed."""
        writes = self._driver.command_writes(command, self.owner)
        due = await (self._lost(writes, unknown_too=False) if only_if_lost else self._due(writes))
        if cost := sum(write.flash for write in due):
            # Enough must be left to hand back, and to repeat that where it may go unheard.
            releasing = sum(write.flash for write in self._driver.release_writes(self.owner))
            if cost + releasing * (2 if self._driver.is_unconfirmed else 1) > self._journal.writes_left:
                raise Refusal(
                    f"the {self._journal.budget.per_day} flash writes of the day are spent "
                    "(device.flash_writes_per_day)"
                )
        await self._send(due, only_if_saved=True)

    async def release(self) -> None:
        """Never refused for the budget or the disk."""
        await self._send(await self._due(self._driver.release_writes(self.owner)))

    async def repeat_release(self) -> None:
        """Undoes a write that took effect late, and repeats what may have gone unheard."""
        writes = self._driver.release_writes(self.owner)
        await self._send(await self._lost(writes, unknown_too=self._driver.is_unconfirmed))

    async def forget_owner(self) -> None:
        """Once the battery is theirs again, they may change their settings."""
        self._journal.originals.pop(self._driver.identity, None)
        self._journal.is_forced = False
        await self._save()

    async def doubt(self) -> None:
        """The settings may no longer hold what was written."""
        self._journal.held.clear()
        await self._save()

    async def _due(self, writes: Sequence[Write]) -> list[Write]:
        due: list[Write] = []
        for write in writes:
            is_rewritten = any(earlier.key == write.key for earlier in due)
            if write.always or not write.flash or is_rewritten or not await self._holds(write):
                due.append(write)
        return due

    async def _holds(self, write: Write) -> bool:
        shown = await self._driver.holds(write)
        held = self._journal.held
        return write.key in held and held[write.key] == write.value if shown is None else shown

    async def _lost(self, writes: Sequence[Write], unknown_too: bool) -> list[Write]:
        final = {write.key: write for write in writes}
        shown = {key: await self._driver.holds(write) for key, write in final.items()}
        if False in shown.values():
            return await self._due(writes)
        return [write for write in writes if unknown_too and shown[write.key] is None and not write.flash]

    async def _send(self, writes: Sequence[Write], only_if_saved: bool = False) -> None:
        """A flash write is counted on the disk before it is sent, so that no crash resets the count."""
        journal, before, held = self._journal, self._journal.budget.dump(), dict(self._journal.held)
        is_flash = any(write.flash for write in writes)
        journal.count(writes)
        if is_flash and not await self._save() and only_if_saved:
            journal.budget.restore(before)
            journal.held = held
            raise Refusal(f"flash is not written, as the count cannot be saved: {self.save_error}")
        if writes:
            await self._driver.write(writes)
        if is_flash:
            journal.held |= {write.key: write.value for write in writes if write.flash}
            await self._save()

    async def _save(self) -> bool:
        if (content := self._journal.dump()) == self._saved:
            return True
        self._saved = ""
        saving = asyncio.ensure_future(asyncio.to_thread(self._journal.save, content))
        try:
            await asyncio.shield(saving)
        except OSError as error:
            self.save_error = f"{self._journal.path}: {error.strerror}"
            return False
        except asyncio.CancelledError:
            await asyncio.wait([saving])  # or the next save would share its file
            raise
        self._saved, self.save_error = content, ""
        return True
