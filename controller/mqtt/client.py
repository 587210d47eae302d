"""aiomqtt's client, mended where it would harm a service that runs for years."""

import asyncio
from typing import Any

import aiomqtt


class DropsOldest(asyncio.Queue[aiomqtt.Message]):
    """In a flood, aiomqtt would drop each new message and log it. The old ones are worth less."""

    def put_nowait(self, item: aiomqtt.Message) -> None:
        if self.full():
            self.get_nowait()
        super().put_nowait(item)


class Client(aiomqtt.Client):
    def let_go(self) -> None:
        """aiomqtt leaves the socket, and so the will, alive when the broker answers too late."""
        self._client.disconnect()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a turn later, when its number may be closed or another socket's."""

        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)
