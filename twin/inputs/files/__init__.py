"""Reads data files as people save them. docs/data-files.md has the rules.

1. Find the tables: `formats`, `delimited`, `standards` and `layout`.
2. Reshape each to rows of time and value: `reshape`, `timing`, `times`, `numbers` and `survey`.
3. Name the columns: `plans`, by `picks` from flags and headers, and by `evidence` from the values.
4. Make each a series without gaps: `assembly`, by `rows`, `collector`, `counters` and `gaps`.
"""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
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
    is_one = isinstance(paths, str | bytes | Mapping) or hasattr(paths, "dtype") or hasattr(paths, "dtypes")
    sources = list(paths) if isinstance(paths, Iterable) and not is_one else [paths]
    if not sources:
        return []
    from twin.inputs.files.reader import read_files  # imports polars

    return read_files(sources, zone, mappings, area)
