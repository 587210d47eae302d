"""Keeps the energy of the deep discharges, summed by month, for `trend` to draw the fade through."""

from dataclasses import dataclass, field

import numpy as np

from controller.ageing.law import MOST_MEMBERS, Law
from controller.ageing.swings import Swing, variance
from controller.ageing.usage import CALENDAR, CYCLE, Usage
from controller.kernel import kernel
from controller.series import Floats
from controller.units import DAY_S, HOUR_S, J_PER_KWH

PERIOD_S = 30 * DAY_S
MOST_PERIODS = 600  # 25 years with both kinds of swing in every month
# A period's row. Its swings have the weight w and cover x points of SoC. The losses are not taken off
# yet, so that those learnt later apply to every period alike.
SERIES = 0  # the kind of swing, plus `WITH_FIXED_LOSSES` for some
NUMBER = 1
WEIGHT = 2
XX = 3
OUT_KWH, IN_KWH, HOURS, SQUARES_KW2_H = range(4, 8)  # sums of w x times each
OBSERVED_S = 8  # this and the doses of each member are sums of w times each
CALENDAR_DOSES, CYCLE_DOSES, COLUMNS = 9, 9 + MOST_MEMBERS, 9 + 2 * MOST_MEMBERS
# Version 1 of the saved state held only the energy after the configured losses.
WITH_FIXED_LOSSES = 2


@dataclass(slots=True)
class Capacity:
    periods: Floats = field(default_factory=lambda: np.zeros((MOST_PERIODS, COLUMNS)))
    size: int = 0
    swings: int = 0


@kernel
def add_swing(capacity: Capacity, usage: Usage, law: Law, swing: Swing, kind: int) -> None:
    rows, number, at = capacity.periods, usage.observed_s // PERIOD_S, capacity.size
    for earlier in range(max(at - 2, 0), at):
        if rows[earlier, SERIES] == kind and rows[earlier, NUMBER] == number:
            at = earlier
    if at == MOST_PERIODS:
        return
    capacity.size, capacity.swings = max(capacity.size, at + 1), capacity.swings + 1
    range_pct, weight = swing.top_pct - swing.bottom_pct, 1 / variance(swing)
    out_j = (swing.deepest_pct + swing.deepest_recharged_pct) / law.discharge_pct_j
    in_j = swing.deepest_recharged_pct / law.charge_pct_j
    rows[at, SERIES], rows[at, NUMBER] = kind, number
    rows[at, WEIGHT] += weight
    rows[at, XX] += weight * range_pct**2
    rows[at, OUT_KWH] += weight * range_pct * out_j / J_PER_KWH
    rows[at, IN_KWH] += weight * range_pct * in_j / J_PER_KWH
    rows[at, HOURS] += weight * range_pct * swing.deepest_s / HOUR_S
    rows[at, SQUARES_KW2_H] += weight * range_pct * swing.deepest_w2_s / (1000 * J_PER_KWH)
    rows[at, OBSERVED_S] += weight * usage.observed_s
    for place in range(law.size):
        rows[at, CALENDAR_DOSES + place] += weight * usage.doses[place, CALENDAR]
        rows[at, CYCLE_DOSES + place] += weight * usage.doses[place, CYCLE]


def months_measured(capacity: Capacity) -> int:
    return len(set(capacity.periods[: capacity.size, NUMBER].tolist()))
