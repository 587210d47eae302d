"""Learns how deep a cycle the SoC reading's own noise and rounding can fake. On an exact reading, none.

Noise turns round at two samples in three; real SoC, which is the integral of a power, at one in two at the
very most. A score rises with each turn and falls otherwise, so only noise can carry it far. Shallow cycles
wait for the next deep one, so that those which gave the noise away are not counted either.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.ageing.rainflow import Cycle
from controller.kernel import kernel
from controller.series import Floats
from controller.units import DAY_S

TURN_SCORE = 1.0
IMPOSSIBLE_TURN_SCORE = 3.0
OTHER_SCORE = -1.4
NOISY_SCORE = 20.0
LARGEST_NOISE_STEP_PCT = 5.0
# The highest and lowest of many noisy readings lie this much further apart than a few in a row.
DEPTH_PER_STEP = 2.5
FORGET_S = 14 * DAY_S
MAX_WAITING = 48


@dataclass(slots=True)
class SocNoise:
    last_step_pct: float = 0.0
    finest_step_pct: float = 100.0
    score: float = 0.0
    largest_turn_pct: float = 0.0  # since the score left zero
    depth_pct: float = 0.0
    waiting: Floats = field(default_factory=lambda: np.zeros((MAX_WAITING, len(Cycle._fields))))
    waiting_count: int = 0


@kernel
def is_rounding_step(noise: SocNoise, size_pct: float) -> bool:
    """Whether this is the reading's finest step, and one that readings are rounded to: 0.1 to 1."""
    if size_pct > noise.finest_step_pct + 1e-4 or not 0.099 < size_pct < 1.001:
        return False
    return abs(size_pct * 10 - math.floor(size_pct * 10 + 0.5)) < 1e-3


@kernel
def score_step(noise: SocNoise, step_pct: float, counted_pct: float, possible_pct: float) -> None:
    """A change of SoC, with what the measured power explains of it (or NaN) and the most any could."""
    size_pct, last_pct = abs(step_pct), noise.last_step_pct
    is_turn = step_pct * last_pct < 0
    is_explained = abs(step_pct - counted_pct) < size_pct / 4
    # Ideal cycles retrace their steps exactly, which says nothing either way.
    is_retraced = abs(step_pct + last_pct) < 1e-9 and not is_rounding_step(noise, size_pct)
    if not is_turn or size_pct > LARGEST_NOISE_STEP_PCT or is_explained:
        noise.score += OTHER_SCORE
    elif not is_retraced:
        is_impossible = size_pct > possible_pct or abs(counted_pct) < size_pct / 10
        noise.score += IMPOSSIBLE_TURN_SCORE if is_impossible else TURN_SCORE
        noise.largest_turn_pct = max(noise.largest_turn_pct, size_pct)
    if noise.score >= NOISY_SCORE:
        noise.depth_pct = max(noise.depth_pct, DEPTH_PER_STEP * noise.largest_turn_pct)
    if not 0 < noise.score < NOISY_SCORE:
        noise.score = noise.largest_turn_pct = 0.0


@kernel
def forget(noise: SocNoise, elapsed_s: float) -> None:
    noise.depth_pct /= 1 + elapsed_s / FORGET_S


@kernel
def is_real(noise: SocNoise, depth_pct: float) -> bool:
    return depth_pct > noise.depth_pct and not is_rounding_step(noise, depth_pct)


@kernel
def add_waiting(noise: SocNoise, cycle: Cycle) -> bool:
    """Says whether the waiting cycles are now due."""
    for column in range(len(cycle)):
        noise.waiting[noise.waiting_count, column] = cycle[column]
    noise.waiting_count += 1
    return noise.waiting_count == MAX_WAITING or cycle.depth_pct > DEPTH_PER_STEP * LARGEST_NOISE_STEP_PCT


@kernel
def waiting_cycle(noise: SocNoise, at: int) -> Cycle:
    rows = noise.waiting
    return Cycle(rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3], rows[at, 4])
