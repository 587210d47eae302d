"""aiomqtt's client, mended where it would harm a service that runs for years."""

import asyncio
import threading
from typing import Any

import aiomqtt

FULL_SOCKET_PAUSE_S = 0.005


class DropsOldest(asyncio.Queue[aiomqtt.Message]):
    """In a flood, aiomqtt would drop each new message and log it. The old ones are worth less."""

    def put_nowait(self, item: aiomqtt.Message) -> None:
        if self.full():
            self.get_nowait()
        super().put_nowait(item)


class Client(aiomqtt.Client):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._loops_thread = threading.get_ident()

    def let_go(self) -> None:
        """aiomqtt leaves the socket, and so the will, alive when the broker answers too late."""
        self._client.disconnect()

    async def send(self, topic: str, payload: bytes, retain: bool) -> None:
        """In place of `publish` at QoS 0, which takes four turns of the event loop for each message."""
        self._client.on_publish = None  # paho would build an MQTT 5 reply that nobody reads
        if failure := self._client.publish(topic, payload, retain=retain).rc:
            raise aiomqtt.MqttCodeError(failure, "Could not publish message")
        self._write()
        deadline_s = self._loop.time() + self.timeout
        while self._client.want_write():
            if self._loop.time() > deadline_s:
                raise aiomqtt.MqttError("Operation timed out")
            await asyncio.sleep(FULL_SOCKET_PAUSE_S)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except OSError as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a turn later, when its number may be closed or another socket's."""

        def watch() -> None:
            if sock.fileno() >= 0 and client.want_write():
                self._loop.add_writer(sock.fileno(), self._write)

        # Connecting runs on a thread. Waking the loop from its own would cost a turn.
        is_on_loop = threading.get_ident() == self._loops_thread
        (self._loop.call_soon if is_on_loop else self._loop.call_soon_threadsafe)(watch)
