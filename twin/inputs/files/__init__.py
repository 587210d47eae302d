"""Reads data files as people save them. docs/data-files.md has the rules."""

from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from twin.inputs.files.datafile import DataFile
from twin.inputs.files.quantities import COLUMNS

__all__ = ["COLUMNS", "DataFile", "read_data_files"]


def read_data_files(
    paths: Sequence[Path], zone: ZoneInfo, mappings: Sequence[str] = (), area: str | None = None
) -> list[DataFile]:
    """Files that hold the same columns, such as one for each month, come back joined as one.

    `zone` is for times that do not state theirs; `mappings` and `area` come from `--column` and `--area`.
    """
    from twin.inputs.files.reader import read_files  # imports polars

    return read_files([Path(path) for path in paths], zone, mappings, area)
