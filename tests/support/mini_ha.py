"""Home Assistant's real core with a few integrations, and no front end, discovery or analytics.

It runs in its own environment, and in a network namespace that has loopback alone, since Home Assistant
looks up its own address at start. Two relays lead out: from a listening socket that it inherits, and to a
broker's Unix socket. Usage: mini_ha.py FOLDER LISTENING_FD [BROKER_SOCKET]
"""

import asyncio
import contextlib
import logging
import signal
import socket
import sys
from datetime import timedelta
from functools import partial
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader  # noqa: F401 (auth must load first)
from homeassistant import config as config_files
from homeassistant.core_config import async_process_ha_core_config
from homeassistant.setup import async_setup_component

LOOPBACK = "127.0.0.1"


async def relay(connect, reader, writer):
    async def copy(source, sink):
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while data := await source.read(65536):
                sink.write(data)
                await sink.drain()

    with contextlib.suppress(OSError), contextlib.closing(writer):
        far_reader, far_writer = await connect()
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))


async def add_broker(hass, path):
    server = await asyncio.start_server(
        partial(relay, partial(asyncio.open_unix_connection, path)), LOOPBACK, 0
    )
    for entry in hass.config_entries.async_entries("mqtt"):
        await hass.config_entries.async_remove(entry.entry_id)
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    address = {"broker": LOOPBACK, "port": server.sockets[0].getsockname()[1]}
    done = await hass.config_entries.flow.async_configure(flow["flow_id"], address)
    assert done["type"] == "create_entry", done


async def write_token(hass, path, group):
    if not path.exists():
        user = await hass.auth.async_create_user(path.name, group_ids=[group])
        refresh = await hass.auth.async_create_refresh_token(
            user,
            client_name="test",
            token_type="long_lived_access_token",
            access_token_expiration=timedelta(days=1),
        )
        path.write_text(hass.auth.async_create_access_token(refresh))


async def main(folder, listening_fd, broker_socket=None):
    listener = socket.socket(fileno=int(listening_fd))
    port = listener.getsockname()[1]
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = {
        "http": {"server_host": [LOOPBACK], "server_port": port},
        "auth": {},
        "api": {},
        "websocket_api": {},
    }
    config |= await config_files.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    assert await async_setup_component(hass, "homeassistant", config)
    await async_process_ha_core_config(hass, {"time_zone": "UTC"})
    for name in ["persistent_notification", *config]:
        assert await async_setup_component(hass, name, config), name
    if broker_socket:
        await add_broker(hass, broker_socket)
    await write_token(hass, Path(folder, "token"), "system-admin")
    await write_token(hass, Path(folder, "guest_token"), "system-users")
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await hass.async_start()
    await asyncio.start_server(
        partial(relay, partial(asyncio.open_connection, LOOPBACK, port)), sock=listener
    )
    await asyncio.to_thread(Path(folder, "ready").touch)
    await stop.wait()
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
