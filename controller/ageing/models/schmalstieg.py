"""Schmalstieg, Ecker et al. 2014: the Sanyo UR18650E, a 2.05 Ah NMC cell. J. Power Sources 257, 325-334.

The published law counts charge in both directions. It is harsh for modern cells and has no late knee.
"""

import math

import numpy as np

from controller.ageing.models.model import ZERO_C_K, AgeingModel, Numbers, Range
from controller.kernel import kernel

MODEL = AgeingModel(
    calendar_exponent=0.75,
    cycle_exponent=0.5,
    resistance_calendar_exponent=0.75,
    has_resistance=True,
    temp_c=Range(35.0, 50.0),
    c_rate=Range(0.9, 1.1),
)
CELL_AH = 2.05
OCV_SOC_PCT = (0.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 100.0)
OCV_V = (3.331, 3.420, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162)


@kernel
def _voltage_v(soc_pct: Numbers) -> Numbers:
    """Linear interpolation as a sum of ramps, since `np.interp` takes seconds to compile."""
    voltage_v = OCV_V[0]
    for at in range(len(OCV_V) - 1):
        share = (soc_pct - OCV_SOC_PCT[at]) / (OCV_SOC_PCT[at + 1] - OCV_SOC_PCT[at])
        voltage_v = voltage_v + (OCV_V[at + 1] - OCV_V[at]) * np.minimum(np.maximum(share, 0.0), 1.0)
    return voltage_v


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    voltage_v, temp_k = _voltage_v(soc_pct), temp_c + ZERO_C_K
    fade = (7.543 * voltage_v - 23.75) * 1e6 * math.exp(-6976 / temp_k)
    rise = (5.270 * voltage_v - 16.32) * 1e5 * math.exp(-5986 / temp_k)
    return 100 * fade, 100 * rise


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float) -> tuple[Numbers, Numbers]:
    voltage_v, depth = _voltage_v(mean_pct), depth_pct / 100
    charge_ah = 2 * CELL_AH * depth
    fade = 7.348e-3 * (voltage_v - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * depth
    rise = np.maximum(2.153e-4 * (voltage_v - 3.725) ** 2 - 1.521e-5 + 2.798e-4 * depth, 0.0)
    return 100 * fade * charge_ah**0.5, 100 * rise * charge_ah
