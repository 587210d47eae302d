"""Adds the ticks up by quarter-hour: for the guard on its mean, and for forecasts to learn from."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.control.directive import Directive
from controller.control.snapshot import Reading
from controller.kernel import kernel
from controller.series import SAME_INSTANT_S, Floats
from controller.units import QUARTER_S

LOG_ROWS = 112  # over a day, which is the longest between two plans
SHORTEST_PAYBACK_S = 10.0  # or the last ticks of a quarter would swing hard to settle a few joules


class Quarter(NamedTuple):
    start_s: float
    seen_s: float  # more than a quarter-hour where steps are longer
    load_w: float  # without the car
    generation_w: float
    grid_w: float
    first_soc_pct: float
    throttled_share: float = 0.0  # of the time in which generation may have been turned down


@dataclass(slots=True)
class Quarters:
    start_s: float = -math.inf
    seen_s: float = 0.0
    house_net_j: float = 0.0
    generation_j: float = 0.0
    grid_j: float = 0.0
    first_soc_pct: float = 0.0
    throttled_s: float = 0.0
    closed: int = 0
    log: Floats = field(default_factory=lambda: np.zeros((LOG_ROWS, len(Quarter._fields))))


@kernel
def _is_running(quarters: Quarters, time_s: float) -> bool:
    return 0 <= time_s + SAME_INSTANT_S - quarters.start_s < QUARTER_S


@kernel
def _running(quarters: Quarters) -> Quarter:
    seen_s = quarters.seen_s
    load_w = (quarters.house_net_j + quarters.generation_j) / seen_s
    generation_w, grid_w = quarters.generation_j / seen_s, quarters.grid_j / seen_s
    first_pct, throttled_share = quarters.first_soc_pct, quarters.throttled_s / seen_s
    return Quarter(quarters.start_s, seen_s, load_w, generation_w, grid_w, first_pct, throttled_share)


@kernel
def book(quarters: Quarters, reading: Reading, commanded_w: float, is_throttled: bool) -> None:
    """A step counts whole in the quarter-hour in which it starts."""
    if not _is_running(quarters, reading.time_s):
        if quarters.seen_s > 0:
            for column, value in enumerate(_running(quarters)):
                quarters.log[quarters.closed % LOG_ROWS, column] = value
            quarters.closed += 1
        quarters.start_s = (reading.time_s + SAME_INSTANT_S) // QUARTER_S * QUARTER_S
        quarters.seen_s = quarters.house_net_j = quarters.generation_j = quarters.grid_j = 0.0
        quarters.first_soc_pct, quarters.throttled_s = reading.soc_pct, 0.0
    battery_w = commanded_w if math.isnan(reading.metered_battery_w) else reading.metered_battery_w
    quarters.seen_s += reading.step_s
    quarters.throttled_s += reading.step_s if is_throttled else 0.0
    quarters.house_net_j += (reading.net_load_w - reading.ev_w) * reading.step_s
    quarters.generation_j += reading.generation_w * reading.step_s
    quarters.grid_j += (reading.net_load_w - reading.other_battery_w - battery_w) * reading.step_s


def ended(quarters: Quarters, already_taken: int, now_s: float) -> list[Quarter]:
    """The quarter-hours that are over by now, oldest first, without the first so many."""
    numbers = range(max(already_taken, quarters.closed - LOG_ROWS), quarters.closed)
    rows = [Quarter(*quarters.log[number % LOG_ROWS].tolist()) for number in numbers]
    if quarters.seen_s > 0 and not _is_running(quarters, now_s):
        rows.append(_running(quarters))
    return rows


@kernel
def guarded_caps_w(quarters: Quarters, reading: Reading, directive: Directive) -> tuple[float, float]:
    """The import and export that, held to the quarter's end, bring its mean to the caps.

    Time that was not seen counts as spent at the cap.
    """
    import_w, export_w = directive.quarter_import_cap_w, directive.quarter_export_cap_w
    if quarters.seen_s > 0 and _is_running(quarters, reading.time_s):
        left_s = max(quarters.start_s + QUARTER_S - reading.time_s, reading.step_s, SHORTEST_PAYBACK_S)
        import_w = max(import_w + (import_w * quarters.seen_s - quarters.grid_j) / left_s, 0.0)
        export_w = max(export_w + (export_w * quarters.seen_s + quarters.grid_j) / left_s, 0.0)
    return min(import_w, directive.import_cap_w), min(export_w, directive.export_cap_w)
