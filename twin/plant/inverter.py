"""The battery inverter: late, gradual and lossy. Power is positive when discharging."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import twin as settings
from controller.kernel import clamp, kernel
from twin.plant.delay_line import DelayLine, recall, record


class Inverter(NamedTuple):
    """It loses `standby_w + linear * |ac| + square_per_w * ac^2`."""

    standby_w: float = 0.0
    linear: float = 0.0
    square_per_w: float = 0.0
    delay_s: float = 0.0
    ramp_w_per_s: float = math.inf


@dataclass(slots=True)
class InverterState:
    power_w: float = 0.0  # at the end of the last step
    setpoints: DelayLine = field(default_factory=DelayLine)


def build_inverter(given: settings.Inverter | None, rated_w: float) -> Inverter:
    if given is None:
        return Inverter()
    linear, square_per_w = given.linear_loss_pct / 100, given.square_loss_pct / 100 / max(rated_w, 1.0)
    return Inverter(given.standby_w, linear, square_per_w, given.delay_s, given.ramp_w_per_s)


@kernel
def follow_w(
    state: InverterState, inverter: Inverter, setpoint_w: float, low_w: float, high_w: float, step_s: float
) -> float:
    """The mean power of the step. Limits act at once; the setpoint is delayed, then ramped to."""
    record(state.setpoints, setpoint_w)
    late = inverter.delay_s / step_s
    whole = int(late + 1e-9)
    newer_w, older_w = recall(state.setpoints, whole), recall(state.setpoints, whole + 1)
    target_w = clamp(newer_w + (older_w - newer_w) * max(late - whole, 0.0), low_w, high_w)
    start_w, reach_w = clamp(state.power_w, low_w, high_w), inverter.ramp_w_per_s * step_s
    state.power_w = clamp(target_w, start_w - reach_w, start_w + reach_w)
    moved_w = state.power_w - start_w
    return state.power_w - moved_w * abs(moved_w) * (0.5 / reach_w)


@kernel
def dc_w(inverter: Inverter, ac_w: float) -> float:
    return ac_w + inverter.standby_w + abs(ac_w) * (inverter.linear + inverter.square_per_w * abs(ac_w))


@kernel
def ac_w(inverter: Inverter, dc_w: float) -> float:
    """The inverse of `dc_w`. With nothing from the cells, the grid supplies the standby draw."""
    spare_w = dc_w - inverter.standby_w
    slope = 1 + math.copysign(inverter.linear, spare_w)
    return 2 * spare_w / (slope + math.sqrt(max(slope * slope + 4 * inverter.square_per_w * spare_w, 0.0)))
