"""The controller behind a slow, lagging, noisy meter and a late, ramping inverter."""

import numpy as np
import pytest

from tests.support.closed_loop import follow
from tests.support.sites import site_config

STEP_S, HELD_STEPS = 0.2, 300
NET_LOADS_W = (300, 2500, -1500, 0)
# Meter lag and period, inverter delay and ramp.
EQUIPMENT = [(1, 1, 0.4, 2000), (2, 2, 1, 400), (4, 1, 0, 1e5), (0, 5, 2, 200), (8, 2, 1, 1000)]


def responses(lag_s, period_s, delay_s, ramp_w_per_s, assumed_lag_s):
    """Battery and grid power after each change of load."""
    twin = {
        "meter": {"lag_s": lag_s, "period_s": period_s, "noise_w": 8},
        "inverter": {"delay_s": delay_s, "ramp_w_per_s": ramp_w_per_s},
        "bms": {},
    }
    config = site_config({"twin": twin, "control.meter_lag_s": assumed_lag_s})
    _, battery_w, grid_w = follow(config, np.repeat(NET_LOADS_W, HELD_STEPS), STEP_S)
    return battery_w.reshape(-1, HELD_STEPS)[1:], grid_w.reshape(-1, HELD_STEPS)[1:]


@pytest.mark.parametrize(("lag_s", "period_s", "delay_s", "ramp_w_per_s"), EQUIPMENT)
def test_no_hunting_and_no_flicker(lag_s, period_s, delay_s, ramp_w_per_s):
    battery_w, grid_w = responses(lag_s, period_s, delay_s, ramp_w_per_s, max(5, lag_s + period_s))
    for change_w, after_w in zip(np.diff(NET_LOADS_W), grid_w, strict=True):
        unavoidable_s = lag_s + period_s + delay_s + abs(change_w) / ramp_w_per_s
        assert np.abs(after_w[round((unavoidable_s + 5) / STEP_S) :]).max() < 70
        assert (-np.sign(change_w) * after_w).max() < 70  # overshoot
    resting_w = battery_w[-1, HELD_STEPS // 2 :]
    assert np.count_nonzero(np.diff(np.sign(resting_w[resting_w != 0]))) <= 1


def test_a_lag_that_the_settings_deny_is_learnt():
    _, grid_w = responses(2, 2, 1, 400, assumed_lag_s=0)
    assert (-np.sign(np.diff(NET_LOADS_W))[:, None] * grid_w).max() < 100  # overshoot
