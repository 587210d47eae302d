"""Holding registers over Modbus TCP: one request at a time, and two ways to fail."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

TIMEOUT_S = 2.0
TRIES_WHILE_BUSY = 3
BUSY_PAUSE_S = 0.1
MOST_PER_READ = 125
ADDRESSES = 0x10000
ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 2, 3, 6
EXCEPTIONS = {
    1: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    4: "device failure",
    BUSY: "busy",
    10: "no path to the unit",
    11: "the unit does not answer",
}


class ModbusFault(Exception):
    """A request that did not succeed."""


class Refused(ModbusFault):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(EXCEPTIONS.get(code, f"exception {code}"))
        self.is_about_the_address = code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE)  # devices use either


class NoAnswer(ModbusFault):
    """No connection, no reply in time, or a reply that makes no sense. A write may still have happened."""


class Registers(Protocol):
    async def read(self, unit_id: int, address: int, count: int) -> list[int]: ...

    async def write(self, unit_id: int, address: int, values: Sequence[int]) -> None: ...


class Modbus:
    def __init__(self, host: str, port: int, timeout_s: float = TIMEOUT_S) -> None:
        # Left to itself pymodbus would repeat a write that may have happened, and reconnect unnoticed
        # to a device that may have restarted with another layout.
        self._client = AsyncModbusTcpClient(host, port=port, timeout=timeout_s, retries=0, reconnect_delay=0)

    async def connect(self) -> None:
        if not self._client.connected and not await self._client.connect():
            raise NoAnswer("no connection")

    def close(self) -> None:
        self._client.close()

    async def read(self, unit_id: int, address: int, count: int) -> list[int]:
        if address + count > ADDRESSES:
            raise Refused(ILLEGAL_ADDRESS)
        reply = await _ask(
            lambda: self._client.read_holding_registers(address, count=count, device_id=unit_id)
        )
        if len(reply.registers) != count:  # pymodbus passes a short reply on as it is
            raise NoAnswer(f"{len(reply.registers)} registers in reply to a read of {count}")
        return list(reply.registers)

    async def write(self, unit_id: int, address: int, values: Sequence[int]) -> None:
        words = [value & 0xFFFF for value in values]
        await _ask(lambda: self._client.write_registers(address, words, device_id=unit_id))


async def _ask(request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
    """`request` is called here, since pymodbus raises before there is anything to await if not connected."""
    for attempt in range(TRIES_WHILE_BUSY):
        await asyncio.sleep(BUSY_PAUSE_S if attempt else 0)
        try:
            reply = await request()
        except ModbusException:
            raise NoAnswer("no reply") from None
        if not reply.isError():
            return reply
        if reply.exception_code != BUSY:
            break
    raise Refused(reply.exception_code)
