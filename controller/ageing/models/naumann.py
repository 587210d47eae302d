"""Naumann et al. 2018 and 2020: the Sony/Murata US26650, a 3 Ah LFP cell.

J. Energy Storage 17, 153-169; J. Power Sources 451, 227666. The published law counts seconds and full
equivalent cycles. Its cycle term ignores temperature, so cold charging is not modelled.
"""

import math

from controller.ageing.models.model import ZERO_C_K, AgeingModel, Numbers, Range
from controller.kernel import kernel
from controller.units import DAY_S

MODEL = AgeingModel(
    calendar_exponent=0.5,
    cycle_exponent=0.5,
    has_resistance=True,
    temp_c=Range(20.0, 40.0),
    depth_pct=Range(5.0, 100.0),
    c_rate=Range(0.2, 1.0),
    max_fade_pct=30.0,
)


@kernel
def _arrhenius(energy_j_mol: float, temp_c: float) -> float:
    return math.exp(-energy_j_mol / 8.3144598 * (1 / (temp_c + ZERO_C_K) - 1 / 298.15))


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    off_middle = soc_pct / 100 - 0.5
    fade = 1.2571e-5 * _arrhenius(17126.0, temp_c) * (2.8575 * off_middle**3 + 0.60225)
    rise = 3.4194e-10 * _arrhenius(71827.0, temp_c) * (-3.3903 * off_middle**2 + 1.5604)
    return 100 * fade * math.sqrt(DAY_S), 100 * rise * DAY_S


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float) -> tuple[Numbers, Numbers]:
    depth = depth_pct / 100
    fade = (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923)
    rise = max(-0.0020 * c_rate + 0.0021, 0.0) * (6.8477 * (depth - 0.5) ** 3 + 0.91882)
    return fade * depth**0.5, rise * depth
