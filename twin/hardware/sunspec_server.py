"""Serves a SunSpec device, which has holding registers alone, and can fall silent."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from twin.hardware.makes.server import HEADER, ILLEGAL_FUNCTION, READ_HOLDING, Refusal, tcp_server

__all__ = ["HEADER", "HoldingRegisters", "Refusal", "modbus_server"]


class SunSpecDevice(Protocol):
    is_silent: bool

    def read(self, unit_id: int, address: int, count: int) -> Sequence[int]: ...

    def write(self, unit_id: int, address: int, values: Sequence[int]) -> None: ...


class HoldingRegisters:
    max_clients = 16

    def __init__(self, device: SunSpecDevice) -> None:
        self._device = device

    def read(self, unit: int, function: int, address: int, count: int) -> Sequence[int]:
        if function != READ_HOLDING:
            raise Refusal(ILLEGAL_FUNCTION)
        return [] if self._device.is_silent else self._device.read(unit, address, count)

    def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None:
        if not self._device.is_silent:
            self._device.write(unit, address, words)

    def loses_reply(self) -> bool:
        return self._device.is_silent


def modbus_server(device: SunSpecDevice, port: int) -> AbstractAsyncContextManager[None]:
    return tcp_server(HoldingRegisters(device), port)
