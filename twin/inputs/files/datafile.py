"""What reading a data file gives."""

from dataclasses import dataclass, field
from pathlib import Path

from controller.series import Series


@dataclass(frozen=True)
class Part:
    """One column of a file, as it was understood. The parts of one name add up to that quantity."""

    name: str
    header: str
    reading: str  # its unit and kind in words, such as "kWh, a counter"
    is_negated: bool
    is_named_by_user: bool  # by a flag, or by having the quantity's own name
    step_s: float
    series: Series  # in the quantity's own unit and sign, with NaN in its gaps


@dataclass(frozen=True)
class DataFile:
    path: Path  # the first, where several were joined
    columns: dict[str, Series]  # by canonical name, in its unit, with gaps filled
    step_s: float  # the usual step
    notes: list[str]  # what the user should know, such as gaps and how they were filled
    measured: dict[str, Series]  # the same columns with NaN in every gap and outage
    parts: list[Part] = field(default_factory=list)
    names: tuple[str, ...] = ()  # of all the files that were joined
    is_typical_year: bool = False  # whose months come from different years, and stand for any
