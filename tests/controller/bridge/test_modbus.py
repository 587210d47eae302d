"""What pymodbus makes of a device that misbehaves."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from controller.bridge.modbus import Modbus, NoAnswer, Refused
from twin.hardware.ports import free_port
from twin.hardware.sunspec_server import HEADER

GOOD = bytes.fromhex("03 04 0001 0002")


@asynccontextmanager
async def replying(*replies, timeout_s=30.0):
    """Each reply is a PDU, or a function from the transaction's number to what goes on the wire."""
    requests = []

    async def talk(reader, writer):
        while request := await reader.read(300):
            reply, number = replies[len(requests)], int.from_bytes(request[:2])
            requests.append(request)
            writer.write(reply(number) if callable(reply) else framed(number, reply))
        writer.close()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        modbus = Modbus("127.0.0.1", server.sockets[0].getsockname()[1], timeout_s)
        for _ in range(100):  # on a loaded machine, a short timeout can catch the connection too
            with suppress(NoAnswer):
                await modbus.connect()
        try:
            yield modbus, requests
        finally:
            modbus.close()


def framed(number, pdu, unit_id=1):
    return HEADER.pack(number, 0, len(pdu) + 1, unit_id) + pdu


@pytest.mark.parametrize(
    "reply",
    [
        bytes.fromhex("03 02 0001"),
        bytes.fromhex("03 06 0001 0002 0003"),
        bytes.fromhex("03 04 0001"),
        bytes.fromhex("04 04 0001 0002"),
        bytes.fromhex("83"),
        lambda number: framed(number, GOOD)[:-1],
        lambda number: framed(number, GOOD, unit_id=2),
        lambda number: framed(number + 1, GOOD),
        lambda number: b"HTTP/1.1 400 Bad Request\r\n\r\n",
    ],
    ids=["short", "long", "miscounted", "function", "no code", "cut", "unit", "transaction", "not Modbus"],
)
async def test_a_bad_reply_is_no_answer(reply):
    async with replying(reply, timeout_s=0.2) as (modbus, _):
        with pytest.raises(NoAnswer):
            await modbus.read(1, 0, 2)


async def test_a_write_is_not_repeated_and_its_late_reply_is_not_misread():
    def late(number):
        return framed(number - 1, bytes.fromhex("03 04 0009 0009")) + framed(number, GOOD)

    async with replying(lambda number: b"", late, timeout_s=1.0) as (modbus, requests):
        with pytest.raises(NoAnswer):
            await modbus.write(1, 0, [-1])
        assert await modbus.read(1, 0, 2) == [1, 2]
        assert [request[7] for request in requests] == [16, 3]


async def test_a_busy_device_is_asked_again_and_a_refusal_is_named():
    async with replying(b"\x83\x06", GOOD, b"\x90\x03") as (modbus, _):
        assert await modbus.read(1, 0, 2) == [1, 2]
        with pytest.raises(Refused, match="illegal value"):
            await modbus.write(1, 0, [1])


async def test_no_connection():
    modbus = Modbus("127.0.0.1", free_port())
    with pytest.raises(NoAnswer):
        await modbus.connect()
    with pytest.raises(NoAnswer):
        await modbus.read(1, 0, 2)
