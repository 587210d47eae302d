"""Stroe et al., LFP at 25 °C. SoC, depth and fade in percent; months of 30 days."""

import math

from controller.kernel import kernel
from controller.units import DAY_S

MONTH_S = 30 * DAY_S
CALENDAR_EXPONENT = 0.8
CYCLE_EXPONENT = 0.5


@kernel
def calendar_stress(soc_pct: float) -> float:
    """Fade after one month."""
    return 0.1723 * math.exp(0.007388 * soc_pct)


@kernel
def cycle_stress(depth_pct: float, mean_pct: float) -> float:
    """Fade after one cycle."""
    return 0.021 * math.exp(-0.01943 * mean_pct) * math.pow(depth_pct, 0.7162)
