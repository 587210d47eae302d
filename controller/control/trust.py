"""The SoC glitch filter. A SoC that the battery cannot have reached is doubted until it stays there."""

import math
from dataclasses import dataclass

from controller.control.limits import Limits
from controller.control.snapshot import Reading
from controller.kernel import kernel
from controller.units import J_PER_KWH

# Rounding and noise move a reading this far in no time.
FREE_STEP_PCT = 3.0
FREE_STEP_TO_ZERO_PCT = 1.0
# SoC can outrun the configured power: the battery fades, and the inverter may have limits of its own.
RATE_MARGIN = 1.5
LOWEST_MAX_C_RATE = 0.5
# Some sources repeat a reading and then catch up in one step.
LONGEST_REPEAT_S = 300.0
READINGS_TO_BELIEVE = 3
BELIEVED_AFTER_S = 10.0
# Zero is what a BMS reports while it restarts or cannot be reached.
ZERO_BELIEVED_AFTER_S = 600.0
LARGEST_CORRECTION_PCT = 30.0
LARGE_DROP_BELIEVED_AFTER_S = 6 * 3600.0


@dataclass(slots=True)
class SocTrust:
    soc_pct: float = math.nan  # the last that was believed, when, and when it last differed
    time_s: float = math.nan
    changed_s: float = math.nan
    doubted_pct: float = 0.0
    doubted_since_s: float = math.inf
    doubts: int = 0  # readings in a row that agree with each other
    glitches: int = 0  # doubted readings that went away
    recalibrations: int = 0  # and those that stayed


@kernel
def max_rate_pct_s(power_w: float, capacity_kwh: float) -> float:
    """The fastest that the SoC of such a battery is believed to move."""
    return RATE_MARGIN * 100 * max(power_w / (capacity_kwh * J_PER_KWH), LOWEST_MAX_C_RATE / 3600)


@kernel
def _reach_pct(elapsed_s: float, unchanged_s: float, rate_pct_s: float) -> float:
    """How far a reading can be from the one before without having jumped."""
    return FREE_STEP_PCT + rate_pct_s * max(elapsed_s, min(unchanged_s, LONGEST_REPEAT_S))


@kernel
def _repeats_doubt(trust: SocTrust, time_s: float, soc_pct: float, rate_pct_s: float) -> bool:
    if trust.doubts == 0:
        return False
    onward_pct = _reach_pct(abs(time_s - trust.doubted_since_s), 0.0, rate_pct_s)
    return abs(soc_pct - trust.doubted_pct) < min(abs(soc_pct - trust.soc_pct), onward_pct)


@kernel
def _is_believed(trust: SocTrust, time_s: float, soc_pct: float, rate_pct_s: float) -> bool:
    moved_pct, elapsed_s = abs(soc_pct - trust.soc_pct), abs(time_s - trust.time_s)
    if not moved_pct > FREE_STEP_TO_ZERO_PCT:
        return True
    if _repeats_doubt(trust, time_s, soc_pct, rate_pct_s):
        wait_s = BELIEVED_AFTER_S
        if soc_pct == 0:
            is_large = moved_pct > LARGEST_CORRECTION_PCT
            wait_s = LARGE_DROP_BELIEVED_AFTER_S if is_large else ZERO_BELIEVED_AFTER_S
        return trust.doubts + 1 >= READINGS_TO_BELIEVE and abs(time_s - trust.doubted_since_s) >= wait_s
    if soc_pct == 0:
        return moved_pct <= FREE_STEP_TO_ZERO_PCT + rate_pct_s * elapsed_s
    return moved_pct <= _reach_pct(elapsed_s, abs(time_s - trust.changed_s), rate_pct_s)


@kernel
def filter_soc(trust: SocTrust, time_s: float, soc_pct: float, rate_pct_s: float) -> bool:
    """Whether the reading is believed. Either way, `trust.soc_pct` is then the SoC to go by."""
    if _is_believed(trust, time_s, soc_pct, rate_pct_s):
        if trust.doubts > 0:
            if _repeats_doubt(trust, time_s, soc_pct, rate_pct_s):
                trust.recalibrations += 1
            else:
                trust.glitches += 1
            trust.doubts, trust.doubted_since_s = 0, math.inf
        if soc_pct != trust.soc_pct:
            trust.changed_s = time_s
        trust.soc_pct, trust.time_s = soc_pct, time_s
        return True
    if _repeats_doubt(trust, time_s, soc_pct, rate_pct_s):
        trust.doubts += 1
    else:
        trust.doubts, trust.doubted_pct, trust.doubted_since_s = 1, soc_pct, time_s
    return False


@kernel
def _rate_pct_s(limits: Limits) -> float:
    return max_rate_pct_s(max(limits.max_charge_w, limits.max_discharge_w), limits.capacity_kwh)


@kernel
def is_plausible(trust: SocTrust, reading: Reading, limits: Limits) -> bool:
    """What `accept_soc` would say, without taking note of the reading."""
    return _is_believed(trust, reading.time_s, reading.soc_pct, _rate_pct_s(limits))


@kernel
def accept_soc(trust: SocTrust, reading: Reading, limits: Limits) -> bool:
    return filter_soc(trust, reading.time_s, reading.soc_pct, _rate_pct_s(limits))
