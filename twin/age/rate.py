"""How fast this log's SoC can really move. Unlike the service, a replay sees the whole log beforehand."""

from collections.abc import Iterable

import numpy as np

from controller.control.trust import FREE_STEP_PCT, FREE_STEP_TO_ZERO_PCT, LARGEST_CORRECTION_PCT, RATE_MARGIN
from twin.age.log import SocSamples

# Faults are the exception. Above these shares, the log simply comes from a faster battery or a test.
MOST_FAULTY_STEPS = 0.3
MOST_FAULTY_TRAVEL = 0.25
MOST_FAULTY_ZEROS = 0.15
FEWEST_FAST_STEPS = 4


def rate_of_log_pct_s(blocks: Iterable[SocSamples], configured_pct_s: float) -> float:
    """The configured rate, unless the log is faster as a rule, or much slower apart from lone zeros."""
    steps = too_fast = swings = 0
    travel_pct = swing_travel_pct = fastest = fastest_swing = fastest_but_zeros = 0.0
    for time_s, soc_pct, _, _ in blocks:
        if len(time_s) < 2:
            continue
        step_pct, step_s = np.diff(soc_pct), np.maximum(np.diff(time_s), 1e-3)
        size_pct = np.abs(step_pct)
        rate = size_pct / step_s
        is_too_fast = size_pct > FREE_STEP_PCT + configured_pct_s * step_s
        comes_back = np.abs(step_pct[:-1] + step_pct[1:]) < size_pct[:-1] / 2
        is_spike = np.append(comes_back, False) | np.append(False, comes_back)
        at_zero = (soc_pct[:-1] == 0) | (soc_pct[1:] == 0)
        is_dropout = at_zero & (np.mean(soc_pct == 0) < MOST_FAULTY_ZEROS)
        is_fast = (rate > configured_pct_s) & (size_pct > FREE_STEP_TO_ZERO_PCT + 1e-6)
        runs_on = is_fast[:-1] & is_fast[1:] & (step_pct[:-1] * step_pct[1:] > 0)
        is_ramp = np.append(runs_on, False) | np.append(False, runs_on)
        is_leap = is_too_fast & (size_pct > LARGEST_CORRECTION_PCT) & ~is_spike & ~is_dropout

        steps += len(step_pct)
        too_fast += int(is_too_fast.sum())
        swings += int((is_ramp | is_leap).sum())
        travel_pct += size_pct[is_ramp | ~(is_spike | is_dropout)].sum()
        swing_travel_pct += size_pct[is_ramp | is_leap].sum()
        fastest = max(fastest, rate.max())
        fastest_swing = max(fastest_swing, rate[is_ramp | is_leap].max(initial=0.0))
        fastest_but_zeros = max(fastest_but_zeros, rate[~(is_dropout & is_spike)].max(initial=0.0))
    if too_fast > MOST_FAULTY_STEPS * steps:
        return RATE_MARGIN * float(fastest)
    if swings >= FEWEST_FAST_STEPS and swing_travel_pct > MOST_FAULTY_TRAVEL * travel_pct:
        return RATE_MARGIN * float(fastest_swing)
    return min(configured_pct_s, RATE_MARGIN * float(fastest_but_zeros))
