"""What a strategy is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.control.directive import Directive
from controller.control.limits import Limits
from controller.control.states import DayPhase
from controller.planning.tariff import SlotPrices
from controller.series import SAME_INSTANT_S, Floats


@dataclass(frozen=True)
class Outlook:
    """All that is known at one moment, cut into the slots of the plan to be made."""

    now_s: float
    soc_pct: float
    limits: Limits
    edges_s: Floats
    prices: SlotPrices
    phases: Sequence[DayPhase]


@dataclass(frozen=True)
class Plan:
    """A directive and a reason for each slot of the outlook."""

    outlook: Outlook
    directives: Sequence[Directive]
    reasons: Sequence[str]

    def slot_at(self, time_s: float) -> int | None:
        slot = int(np.searchsorted(self.outlook.edges_s, time_s + SAME_INSTANT_S)) - 1
        return slot if 0 <= slot < len(self.directives) else None


class Strategy(Protocol):
    @property
    def replan_s(self) -> float:
        """Plans are made at multiples of this, and when prices arrive."""

    @property
    def is_instant(self) -> bool:
        """Whether `plan` is quick enough to run inside a tick."""

    def plan(self, outlook: Outlook) -> Plan: ...
