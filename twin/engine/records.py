"""State dataclasses as NumPy records, which compiled code reads and writes by the same attribute names."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


class Mirror:
    """A dataclass and its record. They share their arrays, so only single numbers are ever copied."""

    def __init__(self, state: Any) -> None:
        self.records = np.array([_values(state)], dtype=_dtype(state))  # holds one
        self._owners: list[tuple[Any, str]] = []
        self._places: list[tuple[np.dtype[Any], int]] = []
        self._link(state, self.records, 0)
        formats, offsets = zip(*self._places, strict=True)
        names = [str(number) for number in range(len(formats))]
        layout: Any = {
            "names": names,
            "formats": formats,
            "offsets": offsets,
            "itemsize": self.records.itemsize,
        }
        self._numbers = self.records.view(np.dtype(layout))

    def _link(self, state: Any, records: Any, start: int) -> None:
        for name, (dtype, offset) in records.dtype.fields.items():
            if dtype.fields:
                self._link(getattr(state, name), records[name], start + offset)
            elif dtype.shape:
                setattr(state, name, records[name][0])
            else:
                self._owners.append((state, name))
                self._places.append((dtype, start + offset))

    def copy_back(self) -> None:
        for (owner, name), value in zip(self._owners, self._numbers.item(), strict=True):
            setattr(owner, name, value)


def _dtype(state: Any) -> np.dtype[np.void]:
    def of(value: Any) -> Any:
        if is_dataclass(value):
            return _dtype(value)
        return (value.dtype, value.shape) if isinstance(value, np.ndarray) else np.asarray(value).dtype

    return np.dtype([(field.name, of(getattr(state, field.name))) for field in fields(state)], align=True)


def _values(state: Any) -> tuple[Any, ...]:
    values = (getattr(state, field.name) for field in fields(state))
    return tuple(_values(value) if is_dataclass(value) else value for value in values)
