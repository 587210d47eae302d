"""What the owner can tell the planner, whichever strategy runs. Times are Unix seconds."""

from typing import NamedTuple


class SocGoal(NamedTuple):
    """Be at this SoC by one time, and stay at or above it until another."""

    soc_pct: float
    by_s: float
    until_s: float


class Away(NamedTuple):
    """Nobody is at home, so the load is not the usual one."""

    start_s: float
    end_s: float
