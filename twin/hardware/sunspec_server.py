"""Modbus TCP with functions 3, 6 and 16. It shares no code with the bridge's client, and can fall silent."""

import asyncio
import contextlib
import os
import struct
from collections.abc import AsyncIterator, Sequence
from typing import Protocol

from controller.errors import UserError
from twin.hardware.ports import LOOPBACK

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
READ, WRITE_ONE, WRITE_MANY = 3, 6, 16
MOST_READ, MOST_WRITTEN = 125, 123
HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
LONGEST_FRAME = 254
MAX_CLIENTS = 16


class Refusal(Exception):
    """Answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        self.code = code


class Registers(Protocol):
    is_silent: bool

    def read(self, unit_id: int, address: int, count: int) -> Sequence[int]: ...

    def write(self, unit_id: int, address: int, values: Sequence[int]) -> None: ...


def answer(device: Registers, unit_id: int, request: bytes) -> bytes:
    function = request[0]
    try:
        if function not in (READ, WRITE_ONE, WRITE_MANY):
            raise Refusal(ILLEGAL_FUNCTION)
        if len(request) < 5:
            raise Refusal(ILLEGAL_VALUE)
        address, number = struct.unpack_from(">HH", request, 1)
        if function == READ and 1 <= number <= MOST_READ:
            words = device.read(unit_id, address, number)
            return struct.pack(f">BB{len(words)}H", READ, 2 * len(words), *words)
        if function == WRITE_ONE:
            device.write(unit_id, address, [number])
        elif function == WRITE_MANY and 1 <= number <= MOST_WRITTEN and len(request) == 6 + 2 * number:
            device.write(unit_id, address, struct.unpack_from(f">{number}H", request, 6))
        else:
            raise Refusal(ILLEGAL_VALUE)
    except Refusal as refusal:
        return bytes([function | 0x80, refusal.code])
    return request[:5]


@contextlib.asynccontextmanager
async def modbus_server(device: Registers, port: int, host: str = LOOPBACK) -> AsyncIterator[None]:
    clients: dict[asyncio.StreamWriter, asyncio.Future[None]] = {}

    async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        has_room = len(clients) < MAX_CLIENTS
        clients[writer] = asyncio.get_running_loop().create_future()
        try:
            while has_room:
                transaction, protocol, length, unit_id = HEADER.unpack(await reader.readexactly(HEADER.size))
                if protocol != 0 or not 2 <= length <= LONGEST_FRAME:
                    break
                request = await reader.readexactly(length - 1)
                if not device.is_silent:
                    reply = answer(device, unit_id, request)
                    writer.write(HEADER.pack(transaction, 0, len(reply) + 1, unit_id) + reply)
                    await writer.drain()
        except (asyncio.IncompleteReadError, OSError):
            pass  # the client has gone
        finally:
            writer.close()
            clients.pop(writer).set_result(None)

    try:
        server = await asyncio.start_server(talk, host, port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise UserError(f"cannot listen on {host}:{port}: {cause}; choose another bridge.port") from None
    try:
        yield
    finally:
        server.close()
        for writer in clients:
            writer.transport.abort()
        await asyncio.gather(*clients.values())
