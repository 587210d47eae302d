"""Stroe et al.: a 2.5 Ah LFP cell. The published law counts months of 30 days.

The temperature terms are written about 25 °C, where they give the published 0.1723 and 0.021.
"""

import numpy as np

from controller.ageing.models.model import ZERO_C_K, AgeingModel, Numbers, Range
from controller.kernel import kernel

MODEL = AgeingModel(
    calendar_exponent=0.8,
    cycle_exponent=0.5,
    has_resistance=True,
    temp_c=Range(35.0, 55.0),
    soc_pct=Range(10.0, 90.0),
    depth_pct=Range(10.0, 60.0),
    max_fade_pct=20.0,
)
MONTH_DAYS = 30.0


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    fade = 0.1723 * np.exp(0.007388 * soc_pct + 0.07511 * (temp_c - 25))
    rise = 1.6487e-11 * np.exp(0.07559 * (temp_c + ZERO_C_K)) * 0.5012 * soc_pct**0.4259
    return fade / MONTH_DAYS**0.8, rise / MONTH_DAYS


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float) -> tuple[Numbers, Numbers]:
    fade = 0.021 * np.exp(-0.01943 * mean_pct + 0.01705 * (temp_c - 25)) * depth_pct**0.7162
    rise = 7.799e-14 * np.exp(0.0934 * (temp_c + ZERO_C_K)) * 2.356e-5 * depth_pct**0.9395
    return fade, rise
