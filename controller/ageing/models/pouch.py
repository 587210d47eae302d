"""NREL 2023: the 50 Ah NMC pouch cell "B1".

doi:10.1016/j.est.2023.109042, with the constants of BLAST-Lite 1.1.1. The published law counts time in
10,000 days and cycling in 100,000 full equivalent cycles.
"""

import numpy as np

from controller.ageing.models.anode import anode_potential_v
from controller.ageing.models.model import ZERO_C_K, AgeingModel, Numbers, Range
from controller.kernel import kernel

CALENDAR_EXPONENT, CYCLE_EXPONENT = 0.708, 0.467
MODEL = AgeingModel(
    calendar_exponent=CALENDAR_EXPONENT,
    cycle_exponent=CYCLE_EXPONENT,
    counts_rests=True,
    temp_c=Range(10.0, 45.0),
    depth_pct=Range(80.0, 100.0),
    c_rate=Range(0.0, 1.75),
)


@kernel
def _warmth(temp_c: float) -> float:
    return ((temp_c + ZERO_C_K) / (35 + ZERO_C_K)) ** 3


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    fade = 36.2 * np.exp(-4.4 * (anode_potential_v(soc_pct) / 0.123) ** (1 / 3) / _warmth(temp_c))
    return 100 * fade / 1e4**CALENDAR_EXPONENT, 0.0


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    depth = depth_pct / 100
    fade = 0.844 * (depth**2 * _warmth(temp_c) * c_rate**0.5) ** 0.458
    return 100 * fade * (depth / 1e5) ** CYCLE_EXPONENT, 0.0
