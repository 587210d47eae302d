"""What reading a data file gives."""

from dataclasses import dataclass
from pathlib import Path

from controller.series import Series


@dataclass(frozen=True)
class DataFile:
    path: Path  # the first, where several were joined
    columns: dict[str, Series]  # by canonical name, in its unit, with gaps filled
    step_s: float  # the usual step
    notes: list[str]  # what the user should know, such as gaps and how they were filled
    measured: dict[str, Series]  # the same columns with NaN in every gap and outage
