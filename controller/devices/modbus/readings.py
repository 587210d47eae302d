"""Turns a poll's registers into the value of a signal."""

import math
from collections.abc import Iterator, Mapping

from controller.config.device import SignalName
from controller.devices.modbus.batches import Cell
from controller.devices.modbus.profile import Condition, Connection, Signal, Term
from controller.devices.modbus.words import bit_pattern, decode, width

LARGEST_EXPONENT = 10  # SunSpec's; it marks a missing scale factor with -32768
LARGEST_FLOAT = 1e30  # SolarEdge marks a missing float with the largest that there is

Words = Mapping[Cell, list[int]]


class NoValue(Exception):
    """Its message says why."""


class SignalDecoder:
    def __init__(self, name: SignalName, signal: Signal, habits: Connection, unit: int) -> None:
        self._name, self._signal, self._habits = name, signal, habits
        self._unit = unit if signal.unit is None else signal.unit
        self._is_in_use = not signal.may_be_unused
        self.cells = list(self._cells())

    @property
    def source(self) -> str:
        addresses = [term.address for term in self._signal.sum] or [self.cells[0].address]
        return f"unit {self._unit}, {self._habits.table} register {', '.join(map(str, addresses))}"

    def value(self, words: Words) -> float:
        """In the signal's unit and sign. Raises `NoValue`."""
        signal = self._signal
        self._is_in_use = self._is_in_use or any(any(words.get(cell, ())) for cell in self.cells)
        if signal.false_if:
            value = float(not self._holds(signal.false_if, words))
        elif signal.fallback and self._cell(signal.sum[0]) not in words:
            value = self._term(signal.fallback, words)
        else:
            value = self._sum(words)
        if not self._is_in_use:
            raise NoValue("this model seems not to give it, as it has only ever shown 0")
        # Where PV is the inverter's input less the battery, the two are not measured at one instant.
        return max(value, 0.0) if self._name == "pv_w" else value

    def _sum(self, words: Words) -> float:
        total = 0.0
        is_answered = any(self._cell(term) in words for term in self._signal.sum)
        for term in self._signal.sum:
            try:
                total += self._term(term, words)
            except NoValue:
                if not (term.optional and is_answered):
                    raise
        return total

    def _term(self, term: Term, words: Words) -> float:
        if term.only_if and not self._holds(term.only_if, words):
            (word,) = words[Cell(self._unit, term.only_if.address, 1)]
            raise NoValue(
                f"register {term.only_if.address} holds {word}, so this is another model or lacks that part; "
                "check device.profiles"
            )
        order, raw = term.word_order or self._habits.word_order, _words_of(self._cell(term), words)
        number = decode(raw, term.type, order)
        exponent = 0.0
        if term.exponent_at is not None:
            exponent = decode(_words_of(Cell(self._unit, term.exponent_at, 1), words), "i16", order)
        if (
            bit_pattern(raw, order) in self._habits.no_value.get(term.type, ())
            or not abs(number) < LARGEST_FLOAT
            or abs(exponent) > LARGEST_EXPONENT
        ):
            raise NoValue(f"register {term.address} holds the code for no value")
        if term.negative_if:
            number = math.copysign(number, -1 if self._holds(term.negative_if, words) else 1)
        return round(number * math.pow(10, exponent) * term.scale + term.offset, 6) + 0.0

    def _holds(self, condition: Condition, words: Words) -> bool:
        (word,) = _words_of(Cell(self._unit, condition.address, 1), words)
        return (word & condition.mask) in condition.values

    def _cell(self, term: Term) -> Cell:
        return Cell(self._unit, term.address, width(term.type))

    def _cells(self) -> Iterator[Cell]:
        signal = self._signal
        if signal.false_if:
            yield Cell(self._unit, signal.false_if.address, 1)
        for term in [*signal.sum, *([signal.fallback] if signal.fallback else [])]:
            yield self._cell(term)
            conditions = [each.address for each in (term.negative_if, term.only_if) if each]
            yield from (Cell(self._unit, at, 1) for at in (term.exponent_at, *conditions) if at is not None)


def _words_of(cell: Cell, words: Words) -> list[int]:
    if cell not in words:
        raise NoValue(f"the device refuses to read register {cell.address}")
    return words[cell]
