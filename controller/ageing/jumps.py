"""Screens out SoC that the battery cannot have reached: a glitch if it goes, a correction if it stays."""

import math
from dataclasses import dataclass

from controller.kernel import kernel

# Rounding and noise move a reading this far in no time.
FREE_STEP_PCT = 3.0
FREE_STEP_TO_ZERO_PCT = 1.0
# Some sources repeat a reading and then catch up in one step.
LONGEST_REPEAT_S = 300.0
READINGS_TO_BELIEVE = 3
# Zero is what a BMS reports while it restarts or cannot be reached.
ZERO_BELIEVED_AFTER_S = 600.0
LARGEST_CORRECTION_PCT = 30.0


@dataclass(slots=True)
class Jumps:
    soc_pct: float = math.nan  # the last reading that was believed
    unchanged_s: float = 0.0
    doubted_pct: float = 0.0
    doubted_s: float = 0.0
    doubts: int = 0  # readings in a row
    glitches: int = 0
    corrections: int = 0


@kernel
def is_suspect(jumps: Jumps, soc_pct: float) -> bool:
    """A quick look. A suspect reading goes to `screen`."""
    free_pct = FREE_STEP_PCT if soc_pct > 0 else FREE_STEP_TO_ZERO_PCT
    return jumps.doubts > 0 or abs(soc_pct - jumps.soc_pct) > free_pct


@kernel
def _reach_pct(soc_pct: float, step_s: float, unchanged_s: float, max_rate_pct_s: float) -> float:
    if soc_pct == 0:
        return FREE_STEP_TO_ZERO_PCT + max_rate_pct_s * step_s
    return FREE_STEP_PCT + max_rate_pct_s * max(step_s, min(unchanged_s, LONGEST_REPEAT_S))


@kernel
def screen(
    jumps: Jumps, soc_pct: float, step_s: float, max_rate_pct_s: float, noise_pct: float
) -> tuple[float, float]:
    """The SoC to go by, and the size of the correction if this reading confirms one."""
    moved_pct = abs(soc_pct - jumps.soc_pct)
    onward_pct = FREE_STEP_PCT + max_rate_pct_s * step_s * READINGS_TO_BELIEVE
    if jumps.doubts > 0 and abs(soc_pct - jumps.doubted_pct) < min(moved_pct, onward_pct):
        jumps.doubts += 1
        jumps.doubted_s += step_s
        is_dropout = soc_pct == 0 and (
            jumps.doubted_s < ZERO_BELIEVED_AFTER_S or moved_pct > LARGEST_CORRECTION_PCT
        )
        if jumps.doubts < READINGS_TO_BELIEVE or is_dropout:
            return jumps.soc_pct, 0.0
        jumps.doubts = 0
        jumps.corrections += 1
        return soc_pct, jumps.doubted_pct - jumps.soc_pct
    unseen_s = step_s
    if jumps.doubts > 0:
        unseen_s = jumps.doubted_s + step_s
        jumps.doubts = 0
        jumps.glitches += 1
    if moved_pct <= max(_reach_pct(soc_pct, unseen_s, jumps.unchanged_s, max_rate_pct_s), noise_pct):
        return soc_pct, 0.0
    jumps.doubts, jumps.doubted_pct, jumps.doubted_s = 1, soc_pct, unseen_s
    return jumps.soc_pct, 0.0
