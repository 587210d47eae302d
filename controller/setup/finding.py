"""One line of `cellward check`."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAIL = "fail"


class Finding(NamedTuple):
    name: str
    verdict: Verdict
    detail: str
