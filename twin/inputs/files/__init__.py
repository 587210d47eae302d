"""Reads data files as people save them. docs/data-files.md has the rules."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias
from zoneinfo import ZoneInfo

from twin.inputs.files.datafile import DataFile
from twin.inputs.files.quantities import COLUMNS

__all__ = ["COLUMNS", "Data", "DataFile", "read_data_files"]


class Frame(Protocol):
    """A data frame of pandas or polars."""

    @property
    def columns(self) -> Any: ...


Data: TypeAlias = str | PathLike[str] | Frame | Sequence[str | PathLike[str] | Frame]


def read_data_files(
    paths: Data, zone: ZoneInfo, mappings: Sequence[str] = (), area: str | None = None
) -> list[DataFile]:
    """Files that hold the same columns, such as one for each month, come back joined as one.

    `zone` is for times that do not state theirs; `mappings` and `area` come from `--column` and `--area`.
    """
    sources = list(paths) if isinstance(paths, list | tuple) else [paths]
    if not sources:
        return []
    from twin.inputs.files.reader import read_files  # imports polars

    return read_files([Path(path) for path in sources], zone, mappings, area)  # type: ignore[arg-type]
