"""What a strategy gives back for an outlook."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from controller.control.directive import Directive
from controller.control.limits import Limits
from controller.planning.outlook import Outlook
from controller.planning.replay import replay
from controller.series import SAME_INSTANT_S


def up_to_full(limits: Limits) -> Limits:
    """The owner's periodic full charge is the one thing that lifts the ceiling of the SoC window."""
    return limits._replace(soc_max_pct=100.0)


@dataclass(frozen=True)
class Plan:
    """A directive and a reason for each of the outlook's `slots`."""

    outlook: Outlook
    directives: Sequence[Directive]
    reasons: Sequence[str]

    @staticmethod
    def steady(outlook: Outlook, directive: Directive, reason: str) -> "Plan":
        return Plan(outlook, [directive] * outlook.slots, [reason] * outlook.slots)

    def slot_at(self, time_s: float) -> int | None:
        slot = int(np.searchsorted(self.outlook.edges_s, time_s + SAME_INSTANT_S)) - 1
        return slot if 0 <= slot < len(self.directives) else None

    @cached_property
    def expected_soc_pct(self) -> list[float]:
        """At the end of each slot, if load and generation follow the mean forecast."""
        played = replay(self.outlook, [self.directives], self.outlook.forecast.mean)
        return list(played.soc_pct[0, 0, 1:].tolist())

    @property
    def goal_shortfall_pct(self) -> float:
        """By how much the expected SoC misses the owner's goal at its deadline; 0 if it is on track."""
        outlook = self.outlook
        if outlook.goal is None or outlook.goal.by_s > outlook.edges_s[len(self.directives)]:
            return 0.0
        times_s = np.maximum(outlook.edges_s[: len(self.directives) + 1], outlook.now_s)
        reached_pct = np.interp(outlook.goal.by_s, times_s, [outlook.soc_pct, *self.expected_soc_pct])
        short_pct = min(outlook.goal.soc_pct, outlook.limits.soc_max_pct) - float(reached_pct)
        return short_pct if short_pct > outlook.limits.soc_hysteresis_pct else 0.0


class PlanRejected(Exception):
    """A plan that the battery could not follow, or that would cost more than having none."""


class Strategy(Protocol):
    @property
    def replan_s(self) -> float | None:
        """Plans are made at multiples of this, a day at most, and when prices arrive.

        With None, a plan lasts for as long as its forecast can be trusted.
        """

    @property
    def is_instant(self) -> bool:
        """Whether `plan` is quick enough to run inside a tick."""

    def plan(self, outlook: Outlook) -> Plan: ...
