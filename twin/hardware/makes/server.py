"""A Modbus server for functions 3, 4, 6 and 16. It shares no code with the controller's client."""

import asyncio
import contextlib
import os
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import Protocol

from controller.errors import UserError
from twin.hardware.ports import LOOPBACK

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 3, 4, 6, 16
MOST_READ, MOST_WRITTEN = 125, 123
HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
LONGEST_FRAME = 254


class Refusal(Exception):
    """Answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        self.code = code


class Registers(Protocol):
    max_clients: int

    def read(self, unit: int, function: int, address: int, count: int) -> Sequence[int]: ...

    def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None: ...

    def loses_reply(self) -> bool:
        """Asked once for each request, after it has been carried out."""


Send = Callable[[bytes], object]
Talk = Callable[[Registers, asyncio.StreamReader, Send], Awaitable[None]]


def answer(device: Registers, unit: int, request: bytes) -> bytes:
    function = request[0]
    try:
        if function not in (READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY):
            raise Refusal(ILLEGAL_FUNCTION)
        if len(request) < 5:
            raise Refusal(ILLEGAL_VALUE)
        address, number = struct.unpack_from(">HH", request, 1)
        if function in (READ_HOLDING, READ_INPUT) and 1 <= number <= MOST_READ:
            words = device.read(unit, function, address, number)
            return struct.pack(f">BB{len(words)}H", function, 2 * len(words), *words)
        if function == WRITE_ONE:
            device.write(unit, function, address, [number])
        elif function == WRITE_MANY and 1 <= number <= MOST_WRITTEN and len(request) == 6 + 2 * number:
            device.write(unit, function, address, struct.unpack_from(f">{number}H", request, 6))
        else:
            raise Refusal(ILLEGAL_VALUE)
    except Refusal as refusal:
        return bytes([function | 0x80, refusal.code])
    return request[:5]


async def talk_tcp(device: Registers, reader: asyncio.StreamReader, send: Send) -> None:
    while True:
        transaction, protocol, length, unit = HEADER.unpack(await reader.readexactly(HEADER.size))
        if protocol != 0 or not 2 <= length <= LONGEST_FRAME:
            return
        reply = answer(device, unit, await reader.readexactly(length - 1))
        if not device.loses_reply():
            send(HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)


async def talk_rtu(device: Registers, reader: asyncio.StreamReader, send: Send) -> None:
    """On a bus, a damaged frame and a request to another unit both get no answer."""
    while True:
        frame = await reader.readexactly(8)
        if frame[1] == WRITE_MANY:
            frame += await reader.readexactly(frame[6] + 1)
        if frame != _with_crc(frame[:-2]):
            return
        reply = answer(device, frame[0], frame[1:-2])
        if reply != bytes([frame[1] | 0x80, NO_SUCH_UNIT]) and not device.loses_reply():
            send(_with_crc(frame[:1] + reply))


def _with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return frame + crc.to_bytes(2, "little")


@contextlib.asynccontextmanager
async def tcp_server(device: Registers, port: int, talk: Talk = talk_tcp) -> AsyncIterator[None]:
    """On loopback. A client beyond `max_clients` is accepted and then dropped, as dongles do."""
    clients: dict[asyncio.StreamWriter, asyncio.Future[None]] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        has_room = len(clients) < device.max_clients
        clients[writer] = asyncio.get_running_loop().create_future()
        try:
            if has_room:
                await talk(device, reader, writer.write)
        except (asyncio.IncompleteReadError, OSError):
            pass  # the client has gone
        finally:
            writer.close()
            clients.pop(writer).set_result(None)

    try:
        server = await asyncio.start_server(serve, LOOPBACK, port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise UserError(f"cannot listen on {LOOPBACK}:{port}: {cause}; choose another port") from None
    try:
        yield
    finally:
        server.close()
        for writer in clients:
            writer.transport.abort()
        await asyncio.gather(*clients.values())


@contextlib.asynccontextmanager
async def serial_server(device: Registers, path: Path) -> AsyncIterator[None]:
    """On a pseudo-terminal, to which `path` links for the length of the block."""
    import tty

    loop = asyncio.get_running_loop()
    with contextlib.ExitStack() as stack:
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        tty.setraw(theirs)
        _link(path, os.ttyname(theirs))
        stack.callback(path.unlink)

        async def serve() -> None:
            while True:  # what follows a damaged frame is thrown away with it
                reader = asyncio.StreamReader()
                loop.add_reader(ours, _pass_on, ours, reader)
                await talk_rtu(device, reader, lambda reply: os.write(ours, reply))

        stack.callback(loop.remove_reader, ours)
        stack.callback(asyncio.create_task(serve()).cancel)
        yield


def _pass_on(descriptor: int, reader: asyncio.StreamReader) -> None:
    reader.feed_data(os.read(descriptor, 4096))


def _link(path: Path, terminal: str) -> None:
    try:
        path.symlink_to(terminal)
    except OSError as error:
        raise UserError(
            f"cannot make {path}: {error.strerror}; give the twin a new path, such as /tmp/twin-rs485"
        ) from None
