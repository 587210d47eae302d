"""The SoC window in even levels, and the degradation cost of using each."""

from dataclasses import dataclass

import numpy as np

from controller.ageing.wear import WearPrice
from controller.series import Floats

LEAST_WEAR_SHARE = 0.25  # of the mean: the fit can make the top of the window look free


@dataclass(frozen=True, eq=False)
class Levels:
    soc_pct: Floats
    cycle_cost: Floats  # discharging from one level to another costs the difference
    holding_cost_per_h: Floats  # above that of the lowest level


def levels_of(wear: WearPrice, floor_pct: float, top_pct: float, steps: int) -> Levels:
    """The cycle costs are those whose differences best match, by least squares, the cycles between levels.

    Wear then needs no memory of where a cycle began, and still knows which part of the window is dear.
    """
    soc_pct = np.linspace(floor_pct, max(top_pct, floor_pct + 1e-3), steps + 1)
    rise_pct = soc_pct[:, None] - soc_pct
    cycles = np.sign(rise_pct) * wear.per_cycle(np.abs(rise_pct), (soc_pct[:, None] + soc_pct) / 2)
    per_step = np.diff(cycles.mean(axis=1))
    cycle_cost = np.concatenate(([0.0], np.cumsum(np.maximum(per_step, LEAST_WEAR_SHARE * per_step.mean()))))
    holding_cost_per_h = wear.per_hour_held(soc_pct)
    return Levels(soc_pct, cycle_cost, holding_cost_per_h - holding_cost_per_h[0])
