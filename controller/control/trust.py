"""Doubts a SoC that moves faster than the battery can, until it stays there."""

import math
from dataclasses import dataclass

from controller.control.limits import Limits, soc_after_pct
from controller.control.snapshot import Reading
from controller.kernel import kernel

NOISE_PCT = 2.0
PERSISTS_S = 10.0


@dataclass(slots=True)
class SocTrust:
    soc_pct: float = math.nan  # the last that was believed, and when
    time_s: float = math.nan
    doubted_since_s: float = math.inf


@kernel
def is_plausible(trust: SocTrust, reading: Reading, limits: Limits) -> bool:
    moved_pct = abs(reading.soc_pct - trust.soc_pct)
    if not moved_pct > NOISE_PCT:
        return True
    if trust.doubted_since_s < math.inf and abs(reading.time_s - trust.doubted_since_s) >= PERSISTS_S:
        return True
    elapsed_s = max(abs(reading.time_s - trust.time_s), 1e-3)
    fastest_w = max(limits.max_charge_w, limits.max_discharge_w)
    return moved_pct <= NOISE_PCT - soc_after_pct(0.0, fastest_w, elapsed_s, limits)


@kernel
def accept_soc(trust: SocTrust, reading: Reading, limits: Limits) -> bool:
    if is_plausible(trust, reading, limits):
        trust.soc_pct, trust.time_s, trust.doubted_since_s = reading.soc_pct, reading.time_s, math.inf
        return True
    trust.doubted_since_s = min(trust.doubted_since_s, reading.time_s)
    return False
