"""NREL 2023: a prismatic LFP cell of over 250 Ah, the size that home batteries are built from today.

doi:10.1016/j.est.2023.109042, with the constants of BLAST-Lite 1.1.1. The published law counts full
equivalent cycles.
"""

import math

import numpy as np

from controller.ageing.models.anode import anode_potential_v
from controller.ageing.models.model import ZERO_C_K, AgeingModel, Numbers, Range
from controller.kernel import kernel

CYCLE_EXPONENT = 0.828
MODEL = AgeingModel(
    calendar_exponent=0.526,
    cycle_exponent=CYCLE_EXPONENT,
    counts_rests=True,
    temp_c=Range(10.0, 45.0),
    depth_pct=Range(80.0, 100.0),
    c_rate=Range(0.0, 0.65),
)


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    return 100 * 8.37e4 * np.exp(-(5210 + 3560 * anode_potential_v(soc_pct)) / (temp_c + ZERO_C_K)), 0.0


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    depth = depth_pct / 100
    fade = (4.38e-8 + 1.55e-8 * depth + 1.68e-7 * c_rate) * math.exp(2190 / (temp_c + ZERO_C_K))
    return 100 * fade * depth**CYCLE_EXPONENT, 0.0
