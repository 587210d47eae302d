"""The battery management system: the SoC that it believes, and the power that it allows."""

import math
from typing import NamedTuple

from controller.config import twin as settings
from controller.kernel import clamp, kernel
from controller.units import DAY_S

END_PCT = 0.2  # this near to an end, the cell voltage gives it away
TRICKLE = 0.1  # the share of power at which the taper stops, so that the ends are reached
# Power is nil at these temperatures and comes back in full over `DERATING_K`.
COLDEST_CHARGE_C, COLDEST_DISCHARGE_C, HOTTEST_C, DERATING_K = 0.0, -20.0, 55.0, 10.0


class Bms(NamedTuple):
    is_fitted: bool = False
    soc_step_pct: float = 0.0
    drift_pct_per_s: float = 0.0
    gain: float = 1.0
    taper_pct: float = 0.0
    learns_capacity: bool = True


def build_bms(given: settings.Bms | None) -> Bms:
    if given is None:
        return Bms()
    drift_pct_per_s, gain = given.drift_pct_per_day / DAY_S, 1 + given.gain_error_pct / 100
    return Bms(True, given.soc_step_pct, drift_pct_per_s, gain, given.taper_pct, given.learns_capacity)


@kernel
def count_pct(
    bms: Bms, counted_pct: float, moved_pct: float, true_pct: float, health: float, step_s: float
) -> float:
    """The count after a step. It waits a point short of each end until the cells are really there."""
    if not bms.is_fitted:
        return true_pct
    if true_pct >= 100 - END_PCT:
        return 100.0
    if true_pct <= END_PCT:
        return 0.0
    seen_pct = moved_pct * bms.gain * (1.0 if bms.learns_capacity else health) + bms.drift_pct_per_s * step_s
    return clamp(counted_pct + seen_pct, min(counted_pct, 1.0), max(counted_pct, 99.0))


@kernel
def reported_pct(bms: Bms, counted_pct: float) -> float:
    if bms.soc_step_pct == 0:
        return counted_pct
    return min(math.floor(counted_pct / bms.soc_step_pct + 0.5) * bms.soc_step_pct, 100.0)


@kernel
def allowed_share(bms: Bms, to_end_pct: float, temp_c: float, coldest_c: float) -> float:
    """Of rated power, in the direction of an end that is `to_end_pct` away."""
    if to_end_pct <= END_PCT / 2:
        return 0.0
    share = max(to_end_pct / bms.taper_pct, TRICKLE) if to_end_pct < bms.taper_pct else 1.0
    if math.isnan(temp_c):
        return share
    return clamp(min(temp_c - coldest_c, HOTTEST_C - temp_c) / DERATING_K, 0.0, share)
