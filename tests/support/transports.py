"""Opens a transport by itself, with no actuator, and gives orders to a service that has no broker."""

import asyncio
import json
import time
import urllib.request
from contextlib import asynccontextmanager

from controller.bundle import bundled_config_dir
from controller.config.loading import read_toml
from controller.devices.command import Action, Command
from controller.devices.transport import Context, ProfileFile
from tests.support.servers import is_listening, wait_until

WEB_TOKEN = "a-token-for-tests-only"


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


def give_order(web_port, order):
    wait_until(lambda: is_listening(web_port), "the status page", 120)
    headers = {"Authorization": f"Bearer {WEB_TOKEN}", "Content-Type": "application/json"}
    request = urllib.request.Request(
        f"http://127.0.0.1:{web_port}/api/command", json.dumps(order).encode(), headers
    )
    urllib.request.urlopen(request, timeout=60).close()
