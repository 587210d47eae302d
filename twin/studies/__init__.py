from enum import StrEnum


class StudyName(StrEnum):
    """Each is a module of this package, with a function `run`."""

    compare = "compare"
    windows = "windows"
    sampling = "sampling"
    night_reserve = "night-reserve"
    smoothing = "smoothing"
    tradeoff = "tradeoff"
    sizing = "sizing"
