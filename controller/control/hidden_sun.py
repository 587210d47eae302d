"""Finds PV that an inverter throttles, which no meter shows.

A device that follows the meter takes that sun by itself. One that takes only a power is asked to charge a
little more than the surplus. If the grid stays at its cap the sun was there, and the next probe is larger.
"""

import math
from dataclasses import dataclass

from controller.control.limits import Limits
from controller.control.snapshot import Reading
from controller.kernel import kernel

AT_LIMIT_W = 50.0
FIRST_PROBE_W = 100.0
LARGEST_PROBE_W = 800.0
PAUSE_ANSWERS = 3  # after a probe that found nothing, in units of the time that an answer takes


@dataclass(slots=True)
class Probe:
    power_w: float = 0.0
    due_s: float = -math.inf  # when this probe is judged, or the pause ends
    battery_w: float = 0.0  # as measured when it began


@kernel
def is_at_export_cap(reading: Reading, battery_w: float, cap_w: float) -> bool:
    return reading.net_load_w - reading.other_battery_w - battery_w <= AT_LIMIT_W - cap_w


@kernel
def is_clipping(reading: Reading, battery_w: float, limits: Limits) -> bool:
    return reading.pv_w + battery_w >= limits.shared_inverter_w - AT_LIMIT_W


@kernel
def probe_w(probe: Probe, time_s: float, battery_w: float, may_find_sun: bool, answer_s: float) -> float:
    """How much more to charge. `answer_s` is how long a command takes to show in the readings."""
    is_due = not 0 < probe.due_s - time_s <= (PAUSE_ANSWERS + 1) * answer_s
    if probe.power_w == 0:
        if may_find_sun and is_due:
            probe.power_w, probe.due_s, probe.battery_w = FIRST_PROBE_W, time_s + answer_s, battery_w
    elif not may_find_sun or (is_due and battery_w > probe.battery_w - probe.power_w / 4):
        probe.power_w, probe.due_s = 0.0, time_s + PAUSE_ANSWERS * answer_s
    elif is_due:
        probe.power_w = min(2 * probe.power_w, LARGEST_PROBE_W)
        probe.due_s, probe.battery_w = time_s + answer_s, battery_w
    return probe.power_w
