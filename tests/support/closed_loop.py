"""The controller's kernels against the plant's, under a given net load."""

import numpy as np

from controller.control.cycle import Memory, act, assess, power_range
from controller.control.directive import SELF_CONSUMPTION
from controller.control.limits import limits_of
from twin.plant.device import pinned
from twin.plant.site import Conditions, advance, build_plant, sense


def follow(config, net_loads_w, step_s=0.2):
    """The setpoint, battery power and grid power of each step, on a device that takes only a power."""
    (plant, state), memory, limits, rows = build_plant(config), Memory(), limits_of(config), []
    for step, net_w in enumerate(map(float, net_loads_w)):
        now = Conditions(step * step_s, step_s, max(net_w, 0.0), max(-net_w, 0.0), 0.0, 20.0)
        seen = assess(memory, sense(state, plant, now), SELF_CONSUMPTION, limits)
        act(memory, seen, seen.battery_state, seen.balance, limits)
        setpoint_w = power_range(memory, seen, limits).battery_w
        advance(state, plant, now, pinned(setpoint_w), np.inf)
        rows.append((setpoint_w, state.battery_w, state.grid_w))
    return np.transpose(rows)
