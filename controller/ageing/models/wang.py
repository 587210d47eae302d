"""Wang et al. 2014: a 1.5 Ah NMC-LMO cell. J. Power Sources 269, 937-948.

It ignores SoC, and its calendar term is far harsher than home batteries turn out to be.
"""

import math

from controller.ageing.models.model import ZERO_C_K, AgeingModel, Numbers, Range
from controller.kernel import kernel

MODEL = AgeingModel(
    calendar_exponent=0.5, cycle_exponent=1.0, temp_c=Range(10.0, 46.0), c_rate=Range(0.5, 6.5)
)
CELL_AH = 1.5


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    return 14876 * math.exp(-24500 / (8.314 * (temp_c + ZERO_C_K))), 0.0


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float) -> tuple[Numbers, Numbers]:
    temp_k = temp_c + ZERO_C_K
    # The published parabola, written about its vertex: its rounded coefficients go negative at 13-36 °C.
    per_ah = 8.6124e-6 * (temp_k - 297.55) ** 2 + 4.09e-4
    return per_ah * math.exp((-6.7e-3 * temp_k + 2.35) * c_rate) * CELL_AH * depth_pct / 100, 0.0


def linearised_fade_pct(days: Numbers, cycles: Numbers, c_rate: Numbers) -> tuple[Numbers, Numbers]:
    """Calendar and cycle fade by Haugen's (2020) form for 5 °C, which counts cycles over the SoC window."""
    return 0.3706 * days**0.5, (0.001903 + 0.001809 * c_rate) * cycles
