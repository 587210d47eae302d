"""What every ageing model provides.

A model is a file with a `MODEL` and two kernels. Each returns the capacity fade and the rise in resistance,
in percent, that one unit of stress causes in a new cell:

    calendar(soc_pct, temp_c)                     one day
    cycle(depth_pct, mean_pct, c_rate, temp_c)    one charge and discharge

After n units the effect is that value times n to the power of the model's exponent.
"""

import math
from typing import Any, NamedTuple, TypeAlias

# A float or an array of them: the estimator passes one stress, the wear price many.
Numbers: TypeAlias = Any

ZERO_C_K = 273.15


class Range(NamedTuple):
    low: float
    high: float


class AgeingModel(NamedTuple):
    calendar_exponent: float
    cycle_exponent: float
    resistance_calendar_exponent: float = 1.0  # the rise from cycling is linear in every model
    has_resistance: bool = False
    takes_larger: bool = False  # of the two fades, where the others add them
    counts_rests: bool = False  # in the C-rate, where the others take it while the SoC moves
    # What the cells were tested at.
    temp_c: Range = Range(-math.inf, math.inf)
    soc_pct: Range = Range(0.0, 100.0)
    depth_pct: Range = Range(0.0, 100.0)
    c_rate: Range = Range(0.0, math.inf)
    max_fade_pct: float = 100.0
