"""The processes of a scenario, which it can stop, kill, hang and deny the disk."""

import asyncio
import contextlib
import os
import resource
import signal
from collections import deque
from collections.abc import Sequence

from controller.config.loading import ENVIRONMENT_PREFIX
from twin.hil.scenario import Running

LOG_LINES = 200
EXIT_WITHIN_S = 15.0
CAN_FILL_DISK = hasattr(resource, "prlimit")


class Program:
    def __init__(self, name: str, command: Sequence[str], log: deque[str]) -> None:
        self.name, self._command, self._log = name, command, log
        self._process: asyncio.subprocess.Process | None = None
        self._reader: asyncio.Task[None] | None = None
        self._wanted: Running = "killed"
        self._is_disk_full = self._is_one_off = False

    @property
    def unasked_exit_code(self) -> int | None:
        code = self._process.returncode if self._process and self._wanted == "running" else None
        return None if code == 0 and self._is_one_off else code

    @property
    def is_alive(self) -> bool:
        return self._process is not None and self._process.returncode is None

    async def run_once(self) -> None:
        """For a command that ends by itself. Only an exit code other than 0 is then unasked for."""
        await self._start()
        self._wanted, self._is_one_off = "running", True

    async def become(self, wanted: Running) -> None:
        if wanted == self._wanted:
            return
        if wanted in ("running", "hung") and self._wanted in ("stopped", "killed"):
            await self._start()
        self._wanted = wanted
        self._signal(signal.SIGSTOP if wanted == "hung" else signal.SIGCONT)
        if wanted in ("stopped", "killed"):
            self._signal(signal.SIGTERM if wanted == "stopped" else signal.SIGKILL)

    def fill_disk(self, is_full: bool) -> None:
        """Every write to a file then fails, for this process alone."""
        was_full, self._is_disk_full = self._is_disk_full, is_full
        if self._process and (is_full or was_full):
            _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
            with contextlib.suppress(ProcessLookupError):
                resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (0 if is_full else hard, hard))

    async def close(self) -> None:
        self._wanted = "killed"
        self._signal(signal.SIGKILL)
        if self._reader:
            await self._reader

    async def _start(self) -> None:
        if self._reader:
            await asyncio.wait([self._reader], timeout=EXIT_WITHIN_S)
            await self.close()
        # The owner's own settings in the environment could point it at real hardware.
        environment = {
            name: text for name, text in os.environ.items() if not name.startswith(ENVIRONMENT_PREFIX)
        }
        self._process = process = await asyncio.create_subprocess_exec(
            *self._command,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            env=environment,
            start_new_session=True,  # so that signals reach what a wrapper script starts
        )
        self.fill_disk(self._is_disk_full)
        self._reader = asyncio.create_task(self._read(process))

    async def _read(self, process: asyncio.subprocess.Process) -> None:
        while process.stdout and (output := await process.stdout.read(1 << 16)):
            self._log.extend(
                f"{self.name}: {line[:300]}" for line in output.decode(errors="replace").splitlines()
            )
        await process.wait()

    def _signal(self, number: int) -> None:
        if self._process and self._reader and not self._reader.done():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)
