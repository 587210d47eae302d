"""Sets the change in SoC against the energy at the terminals, a stretch of a few hours at a time.

The sums kept here are those of a least-squares fit, from which `learnt` takes capacity and losses. A
stretch ends by time or by energy, never by the SoC, so the reading's rounding and noise bias nothing.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.kernel import kernel
from controller.series import Floats
from controller.units import HOUR_S, J_PER_KWH

LONGEST_S = 6 * HOUR_S
MOST_MOVED_PCT = 20.0
# Nearer to the ends, a BMS waits for the cells or recalibrates, and its SoC is no count.
LOWEST_PCT, HIGHEST_PCT = 2.5, 97.5
MEMORY = 500  # stretches; two to four months
# The terms of a stretch. BOW lets the energy of a point rise with the SoC, as the cell voltage does.
NET_KWH, GROSS_KWH, HOURS, SQUARES_KW2_H, BOW, DROP_PCT = range(6)
TERMS = 6


@dataclass(slots=True)
class EnergyBalance:
    start_pct: float = math.nan  # NaN while no stretch is open
    net_j: float = 0.0
    gross_j: float = 0.0
    elapsed_s: float = 0.0
    squares_w2_s: float = 0.0
    terms: Floats = field(default_factory=lambda: np.zeros(TERMS))  # of the last stretch
    products: Floats = field(default_factory=lambda: np.zeros((TERMS, TERMS)))
    weight: float = 0.0  # the stretches that are remembered
    stretches: int = 0


@kernel
def interrupt(balance: EnergyBalance) -> None:
    balance.start_pct = math.nan


@kernel
def add_step(
    balance: EnergyBalance, soc_pct: float, edge_pct: float, battery_w: float, step_s: float, pct_j: float
) -> None:
    """`edge_pct` is the SoC where a rounded reading has just changed, and otherwise `soc_pct`."""
    if not LOWEST_PCT < soc_pct < HIGHEST_PCT:
        interrupt(balance)
    elif math.isnan(balance.start_pct):
        _begin(balance, edge_pct)
    else:
        energy_j = battery_w * step_s
        balance.net_j += energy_j
        balance.gross_j += abs(energy_j)
        balance.elapsed_s += step_s
        balance.squares_w2_s += battery_w * energy_j
        if balance.elapsed_s >= LONGEST_S or balance.gross_j * pct_j >= MOST_MOVED_PCT:
            # No battery takes in twice its capacity at once: that is a wild reading of the power.
            if balance.gross_j * pct_j < 200:
                _book(balance, soc_pct)
            _begin(balance, soc_pct)


@kernel
def _begin(balance: EnergyBalance, soc_pct: float) -> None:
    balance.start_pct = soc_pct
    balance.net_j = balance.gross_j = balance.elapsed_s = balance.squares_w2_s = 0.0


@kernel
def _book(balance: EnergyBalance, soc_pct: float) -> None:
    terms, kept = balance.terms, 1 - 1 / MEMORY
    terms[NET_KWH], terms[GROSS_KWH] = balance.net_j / J_PER_KWH, balance.gross_j / J_PER_KWH
    terms[HOURS], terms[SQUARES_KW2_H] = balance.elapsed_s / HOUR_S, balance.squares_w2_s / (1000 * J_PER_KWH)
    terms[BOW] = ((balance.start_pct - 50) ** 2 - (soc_pct - 50) ** 2) / 100
    terms[DROP_PCT] = balance.start_pct - soc_pct
    for row in range(TERMS):
        for column in range(TERMS):
            balance.products[row, column] = kept * balance.products[row, column] + terms[row] * terms[column]
    balance.weight = kept * balance.weight + 1
    balance.stretches += 1
