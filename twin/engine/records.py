"""State dataclasses as NumPy records, which compiled code reads and writes by the same attribute names."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _dtype(state: Any) -> np.dtype[np.void]:
    def of(value: Any) -> Any:
        if is_dataclass(value):
            return _dtype(value)
        return (value.dtype, value.shape) if isinstance(value, np.ndarray) else np.asarray(value).dtype

    return np.dtype([(field.name, of(getattr(state, field.name))) for field in fields(state)], align=True)


def _values(state: Any) -> tuple[Any, ...]:
    values = (getattr(state, field.name) for field in fields(state))
    return tuple(_values(value) if is_dataclass(value) else value for value in values)


def as_record(state: Any) -> NDArray[np.void]:
    """An array that holds one record."""
    return np.array([_values(state)], dtype=_dtype(state))


def copy_back(record: Any, state: Any) -> None:
    for field, value in zip(fields(state), record, strict=True):
        present = getattr(state, field.name)
        if is_dataclass(present):
            copy_back(value, present)
        else:
            setattr(state, field.name, value.copy() if isinstance(value, np.ndarray) else value.item())
