"""How long each row holds: until the next one, unless rows are missing in between."""

from typing import NamedTuple

import numpy as np

from controller.series import Floats
from controller.units import DAY_S, HOUR_S

NEIGHBOURS = 5


class Steps(NamedTuple):
    holds_s: Floats  # one for each row
    usual_s: float


def find_steps(times_s: Floats, values: Floats, may_rest: bool, is_energy: bool = False) -> Steps:
    """Takes at least two times, rising. Energy on a grid is that of one step, whatever is missing."""
    steps_s = np.diff(times_s)
    sample_s = steps_s[:: len(steps_s) // 20_000 + 1]
    finest_s, usual_s, long_s = np.quantile(sample_s, [0.1, 0.5, 0.9], method="lower").tolist()
    holds_s = steps_s.copy()
    if _is_regular(steps_s, sample_s, finest_s, usual_s, is_energy):
        # Prices went from hours to quarters within one file, so a step is judged by those around it.
        rows = np.flatnonzero(steps_s > 1.5 * finest_s)
        around_s = np.fmax(*(_median_beside(steps_s, rows, side, usual_s) for side in (-1, 1)))
        holds_s[rows] = np.where(steps_s[rows] > 1.5 * around_s, around_s, steps_s[rows])
        last_s = float(np.quantile(holds_s[-3:], 0.5, method="lower"))
        usual_s = finest_s if finest_s < usual_s / 1.5 else usual_s
    else:
        is_outage = steps_s > max(HOUR_S, 10 * long_s)
        changes = np.abs(np.diff(values))
        if may_rest and is_outage.any() and np.mean(changes == 0) < 0.2 and (changes > 0).any():
            # A log of changes only is silent while the value rests, and then goes on from where it was.
            is_outage &= (steps_s > 2 * DAY_S) | ~(changes <= 2 * np.median(changes[changes > 0]))
        holds_s[is_outage] = last_s = usual_s
    return Steps(np.append(holds_s, round(last_s, 4)), max(round(usual_s, 3), 0.001))


def _is_regular(steps_s: Floats, sample_s: Floats, finest_s: float, usual_s: float, is_energy: bool) -> bool:
    if np.mean(np.abs(sample_s / usual_s - 1) < 0.25) >= 0.9:
        return True
    multiples = sample_s / finest_s
    is_on_a_grid = np.mean(np.abs(multiples - np.round(multiples)) < 0.02) >= 0.95
    keeps_its_step = np.mean(np.abs(np.diff(steps_s)) < 0.02 * finest_s) >= 0.5 if len(steps_s) > 1 else True
    return bool(is_on_a_grid and (is_energy or keeps_its_step or np.mean(multiples < 1.02) > 0.5))


def _median_beside(steps_s: Floats, rows: np.typing.NDArray[np.intp], side: int, beyond_s: float) -> Floats:
    padded_s = np.pad(steps_s, NEIGHBOURS, constant_values=beyond_s)
    beside = rows[:, None] + NEIGHBOURS + side * np.arange(1, NEIGHBOURS + 1)
    return np.sort(padded_s[beside], axis=1)[:, NEIGHBOURS // 2]
