"""One connection to a Modbus device: a request at a time, at its pace, and again where a reply is lost."""

import asyncio
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Sequence

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from controller.config.modbus import Modbus
from controller.devices.modbus.profile import Connection, RegisterTable
from controller.devices.transport import DeviceError

TRIES = 3
BUSY_PAUSE_S = 0.2
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, ACKNOWLEDGE, BUSY = range(1, 7)
NO_PATH, NO_SUCH_UNIT = 10, 11
EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    DEVICE_FAILURE: "device failure",
}

Client = AsyncModbusTcpClient | AsyncModbusSerialClient


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(EXCEPTIONS.get(code, f"exception {code}"))


class NoReply(DeviceError):
    """A write may have happened all the same."""


class Line:
    """It connects when asked for something, and stays connected, since many dongles take only one client."""

    def __init__(self, settings: Modbus, habits: Connection) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it dumps its frames at every timeout
        self._settings, self._habits = settings, habits
        self._port = settings.port or habits.port
        self.unit = habits.unit if settings.unit is None else settings.unit
        self.timeout_s = settings.timeout_s or habits.timeout_s
        self._pause_s = habits.pause_s if settings.pause_s is None else settings.pause_s
        self.place = settings.serial_port or f"{settings.host}:{self._port}"
        self.connections = 0
        self._client: Client | None = None
        self._turn = asyncio.Lock()
        self._free_at_s = 0.0
        self._unanswered = 0

    async def read(self, unit: int, table: RegisterTable, address: int, count: int) -> list[int]:
        def request(client: Client) -> Awaitable[ModbusPDU]:
            function = client.read_holding_registers if table == "holding" else client.read_input_registers
            return function(address, count=count, device_id=unit)

        for _ in range(TRIES):
            try:
                words = (await self._ask(unit, request)).registers
                if len(words) == count:  # pymodbus passes a short reply on as it is
                    return list(words)
                failure = NoReply(f"{self.place} sent {len(words)} registers for {count} from {address}")
            except NoReply as error:
                failure = error
        raise failure

    async def write(self, address: int, words: Sequence[int]) -> None:
        """Sent once: only the caller knows whether it may be repeated."""

        def request(client: Client) -> Awaitable[ModbusPDU]:
            if len(words) == 1 and self._habits.single_write_function == 6:
                return client.write_register(address, words[0], device_id=self.unit)
            return client.write_registers(address, list(words), device_id=self.unit)

        await self._ask(self.unit, request)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _ask(self, unit: int, request: Callable[[Client], Awaitable[ModbusPDU]]) -> ModbusPDU:
        async with self._turn:
            client, now_s = await self._connected(), asyncio.get_running_loop().time
            if (wait_s := self._free_at_s - now_s()) > 0:
                await asyncio.sleep(wait_s)
            try:
                reply = await request(client)
            except ModbusException:
                self._note_silence(now_s())
                raise NoReply(self._silence(unit)) from None
            self._unanswered, self._free_at_s = 0, now_s() + self._pause_s
            if not reply.isError():
                return reply
            if reply.exception_code in (ACKNOWLEDGE, BUSY):
                self._free_at_s += BUSY_PAUSE_S
                raise NoReply(f"{self.place} says that it is busy; another program may be asking it too")
            if reply.exception_code in (NO_PATH, NO_SUCH_UNIT):
                raise NoReply(f"{self.place} reaches no unit {unit}; check device.modbus.unit")
            raise Refused(reply.exception_code)

    def _note_silence(self, now_s: float) -> None:
        # An RTU reply does not say which request it answers, so a late one must have passed before the next.
        self._free_at_s = now_s + (self.timeout_s if self._settings.is_rtu else self._pause_s)
        self._unanswered += 1
        if self._unanswered % 2 == 0:
            self.close()  # a dongle that has restarted does not say that the old connection is dead

    def _silence(self, unit: int) -> str:
        if self._settings.serial_port:
            return (
                f"unit {unit} on {self.place} does not answer; check device.modbus.unit, baud and the wiring"
            )
        return (
            f"unit {unit} at {self.place} does not answer; check device.modbus.unit and framing, "
            "and that no other program holds the device's only connection"
        )

    async def _connected(self) -> Client:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._client = client = self._new_client()
        if not await client.connect():
            self.close()
            raise DeviceError(await self._why_unreachable())
        self.connections += 1
        ready_s = asyncio.get_running_loop().time() + self._habits.connect_pause_s
        self._free_at_s = max(self._free_at_s, ready_s)
        return client

    def _new_client(self) -> Client:
        # Left to itself pymodbus would repeat a write that may have happened, and reconnect unnoticed.
        settings = self._settings
        if settings.serial_port:
            return AsyncModbusSerialClient(
                settings.serial_port,
                baudrate=settings.baud or self._habits.baud,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=self.timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        return AsyncModbusTcpClient(
            str(settings.host),
            port=self._port,
            framer=FramerType.RTU if settings.is_rtu else FramerType.SOCKET,
            timeout=self.timeout_s,
            retries=0,
            reconnect_delay=0,
        )

    async def _why_unreachable(self) -> str:
        """pymodbus keeps the cause to itself."""
        if path := self._settings.serial_port:
            return _why_unopened(path)
        try:
            async with asyncio.timeout(self.timeout_s):
                await asyncio.get_running_loop().getaddrinfo(self._settings.host, self._port)
        except (socket.gaierror, TimeoutError):
            return f"no host is called {self._settings.host}; check device.modbus.host"
        return (
            f"cannot connect to {self.place}; check device.modbus.host and port, "
            "that Modbus TCP is switched on in the device, and that no other program is connected to it"
        )


def _why_unopened(path: str) -> str:
    if not os.access(path, os.F_OK):
        return f"there is no {path}; check device.modbus.serial_port, and that the adapter is plugged in"
    if not os.access(path, os.R_OK | os.W_OK):
        return f"no permission to use {path}; add the service's user to the group dialout"
    return f"cannot open {path} as a serial port; another program may be using it"
