"""State dataclasses as JSON-ready dictionaries, and back."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def to_plain(state: Any) -> dict[str, Any]:
    plain = {}
    for field in fields(state):
        value = getattr(state, field.name)
        if is_dataclass(value):
            value = to_plain(value)
        plain[field.name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return plain


def fill_from_plain(state: Any, plain: Mapping[str, Any]) -> None:
    """A field that was not saved keeps its default, so adding one needs no migration."""
    for field in fields(state):
        if field.name not in plain:
            continue
        present = getattr(state, field.name)
        if is_dataclass(present):
            fill_from_plain(present, plain[field.name])
        elif isinstance(present, np.ndarray):
            present[...] = plain[field.name]
        else:
            setattr(state, field.name, type(present)(plain[field.name]))
