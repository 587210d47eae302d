"""A doorman in front of the broker, which can turn away the connections that carry a device's last will."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Literal

from twin.hardware.ports import LOOPBACK

Wills = Literal["kept", "refused", "closed"]

# MQTT 3.1.1's CONNACK: "not authorised", or "accepted" with nothing behind it.
ANSWERS = {"refused": bytes([0x20, 2, 0, 5]), "closed": bytes([0x20, 2, 0, 0])}
HAS_WILL = 0x04
OWN_TOPICS = b"cellward/"


class WillGate:
    def __init__(self, port: int, broker_port: int) -> None:
        self._port, self._broker_port = port, broker_port
        self._wills: Wills = "kept"
        self._clients: dict[asyncio.StreamWriter, bool] = {}  # whether each guards a device
        self._talks: set[asyncio.Task[None]] = set()

    def treat(self, wills: Wills) -> None:
        """Those that are inside already are cut off, and the broker sends their wills."""
        self._wills = wills
        for writer, is_guard in self._clients.items():
            if is_guard and wills != "kept":
                writer.transport.abort()

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        server = await asyncio.start_server(self._on_client, LOOPBACK, self._port)
        try:
            yield
        finally:
            server.close()
            for talk in self._talks:
                talk.cancel()
            await asyncio.gather(*self._talks, return_exceptions=True)

    def _on_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        talk = asyncio.create_task(self._talk(reader, writer))
        self._talks.add(talk)
        talk.add_done_callback(self._talks.discard)

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, OSError):
            header, body = await _packet(reader)
            is_guard = _guards_a_device(body)
            if is_guard and self._wills != "kept":
                writer.write(ANSWERS[self._wills])
                await writer.drain()
                return
            from_broker, to_broker = await asyncio.open_connection(LOOPBACK, self._broker_port)
            to_broker.write(header + body)
            self._clients[writer] = is_guard
            try:
                await asyncio.gather(_pass_on(reader, to_broker), _pass_on(from_broker, writer))
            finally:
                del self._clients[writer]


async def _packet(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    header = await reader.readexactly(2)
    while header[-1] & 0x80:
        header += await reader.readexactly(1)
    length = sum((digit & 0x7F) << (7 * place) for place, digit in enumerate(header[1:]))
    return header, await reader.readexactly(length)


def _guards_a_device(connect: bytes) -> bool:
    """Whether a CONNECT has a will on a topic that is not Cellward's own."""
    flags_at = 2 + int.from_bytes(connect[:2]) + 1  # after the protocol's name and level
    client_at = flags_at + 3
    will_at = client_at + 2 + int.from_bytes(connect[client_at : client_at + 2])
    return bool(connect[flags_at] & HAS_WILL) and not connect[will_at + 2 :].startswith(OWN_TOPICS)


async def _pass_on(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
