"""Opens a transport by itself, with no actuator."""

import asyncio
import time
from contextlib import asynccontextmanager

from controller.bundle import bundled_config_dir
from controller.config.loading import read_toml
from controller.devices.command import Action, Command
from controller.devices.transport import Context, ProfileFile


def profile_file(name, **changes):
    path = next((bundled_config_dir() / "profiles").rglob(f"{name}.toml"))
    return ProfileFile(name, path, read_toml(path) | changes)


def context_of(config, *files, clock=time.monotonic):
    files = files or [profile_file(name) for name in config.device.profiles]
    return Context(config, files, None, lambda: None, lambda dropped: None, clock)


def command(action, battery_w=0.0):
    return Command(Action(action), battery_w, battery_w, battery_w, grid_w=0.0, pv_w=0.0, valid_s=60.0)


@asynccontextmanager
async def run(transport):
    task = asyncio.create_task(transport.run())
    try:
        yield transport
    finally:
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled(), task.exception()


async def eventually(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):
            await asyncio.sleep(0.03)
    return result
