"""Reads scattered registers in few requests, and learns which ones the device refuses."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.devices.modbus.line import Line, Refused
from controller.devices.modbus.profile import RegisterTable

MOST_PER_BATCH = 100  # the protocol allows 125, and several dongles fewer


class Cell(NamedTuple):
    """The registers of one number, which must come from one reply."""

    unit: int
    address: int
    width: int

    @property
    def end(self) -> int:
        return self.address + self.width


Batch = list[Cell]


def batched(cells: Iterable[Cell], max_gap: int) -> list[Batch]:
    batches: list[Batch] = []
    for cell in sorted(set(cells)):
        last = batches[-1] if batches else None
        if (
            last
            and last[0].unit == cell.unit
            and cell.address - max(each.end for each in last) <= max_gap
            and cell.end - last[0].address <= MOST_PER_BATCH
        ):
            last.append(cell)
        else:
            batches.append([cell])
    return batches


class BatchReader:
    def __init__(self, line: Line, table: RegisterTable, cells: Iterable[Cell], max_gap: int) -> None:
        self._line, self._table = line, table
        self._first_plan = batched(cells, max_gap)
        self.start_afresh()

    def start_afresh(self) -> None:
        """Asks again for what was refused, as a battery that slept may have woken."""
        self._plan = list(self._first_plan)
        self.refused: dict[Cell, str] = {}

    async def read(self) -> dict[Cell, list[int]]:
        """The words of each cell that the device gives. A refused batch is split, and stays split."""
        found: dict[Cell, list[int]] = {}
        refused, kept, waiting = dict(self.refused), [], self._plan[::-1]
        while waiting:
            batch = waiting.pop()
            unit, first, end = batch[0].unit, batch[0].address, max(cell.end for cell in batch)
            try:
                words = await self._line.read(unit, self._table, first, end - first)
            except Refused as refusal:
                if len(batch) == 1:
                    refused[batch[0]] = str(refusal)
                else:
                    runs = batched(batch, max_gap=0)
                    waiting += (runs if len(runs) > 1 else [[cell] for cell in batch])[::-1]
                continue
            kept.append(batch)
            found |= {cell: words[cell.address - first : cell.end - first] for cell in batch}
        self._plan, self.refused = kept, refused
        return found

    def ask_again(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            if self.refused.pop(cell, None) is not None:
                self._plan.append([cell])
