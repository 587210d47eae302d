"""What the control cycle carries from tick to tick: doubt in the SoC, the quarter-hour, the trailing mean."""

import numpy as np
import pytest
from pytest import approx

from controller.control.cycle import Memory, act, assess
from controller.control.directive import SELF_CONSUMPTION, Directive
from controller.control.limits import limits_of
from controller.control.quarters import ended
from controller.control.smoothing import Smoother, trailing_mean_w
from controller.control.snapshot import Reading
from tests.support.sites import site_config

LIMITS = limits_of(site_config())
TRADING = Directive(30.0, 70.0, 30.0, 70.0)


def play(readings, directive, memory=None):
    memory, powers_w = memory or Memory(), []
    for reading in readings:
        seen = assess(memory, reading, directive, LIMITS)
        powers_w.append(act(memory, seen, seen.battery_state, seen.balance, LIMITS))
    return powers_w


def each_second(socs_pct, net_w=400.0, **extra):
    return [Reading(float(second), 1.0, pct, net_w, **extra) for second, pct in enumerate(socs_pct)]


@pytest.mark.parametrize("glitch_pct", [0.0, 20.0, 80.0, 100.0])
def test_one_wrong_soc_starts_no_trade(glitch_pct):
    assert play(each_second([50, glitch_pct, 50, 50]), TRADING) == [400, 0, 400, 400]


def test_a_jump_that_lasts_is_believed():
    assert play(each_second([50] + [10] * 12), TRADING) == [400] + [0] * 10 + [-5000] * 2


def test_the_window_follows_the_reported_soc_at_once():
    assert play(each_second([50, 0, 50]), SELF_CONSUMPTION) == [400, 0, 400]
    assert play(each_second([20, 100, 20]), TRADING) == [-5000, 0, -5000]


def test_a_long_step_may_move_the_soc_far():
    assert play([Reading(0.0, 3600.0, 60.0, 0.0), Reading(3600.0, 3600.0, 10.0, 0.0)], TRADING)[1] < 0


@pytest.mark.parametrize("sign", [1, -1])
def test_the_guard_spends_the_battery_only_on_the_quarters_mean(sign):
    held = Directive(0.0, 0.0, 100.0, quarter_import_cap_w=2000.0, quarter_export_cap_w=2000.0)
    net_w = np.zeros(1800)
    net_w[700:800] = net_w[1100:1800] = sign * 6000  # a kettle, and then a sauna
    battery_w = np.array(play([Reading(float(s), 1.0, 50.0, w) for s, w in enumerate(net_w)], held))
    assert not battery_w[:900].any()
    assert 1990 < sign * (net_w - battery_w)[900:].mean() <= 2000


def test_grid_charging_keeps_under_the_quarters_cap():
    filling = Directive(100.0, quarter_import_cap_w=3000.0)
    assert play(each_second([50] * 900, 1000.0), filling) == approx([-2000] * 900)


def test_grid_loss_lifts_smoothing_and_caps():
    directive = Directive(100.0, smoothing_s=300.0, quarter_import_cap_w=0.0)
    assert play(each_second([50], grid_available=False), directive) == [400]


def test_the_log_holds_the_house_without_the_car():
    memory = Memory()
    play(each_second([50] * 1000, 4000.0, generation_w=200.0, ev_w=3700.0), SELF_CONSUMPTION, memory)
    assert ended(memory.quarters, 0, 1000.0) == [(0, 900, 500, 200, 3700, 50, 0)]
    assert [quarter.seen_s for quarter in ended(memory.quarters, 1, 1800.0)] == [100]


@pytest.mark.parametrize("step_s", [0.2, 1, 60, 300, 900])
def test_the_trailing_mean_matches_a_convolution(step_s):
    power_w, smoother = np.random.default_rng(1).gamma(2, 1000, 4000), Smoother()
    ours_w = [
        trailing_mean_w(smoother, Reading(1.7e9 + index * step_s, step_s, 50.0, 0.0, watts), 300.0)
        for index, watts in enumerate(power_w)
    ]
    window = np.ones(max(round(300 / step_s), 1))
    expected_w = np.convolve(power_w, window)[:4000] / np.convolve(np.ones(4000), window)[:4000]
    assert ours_w == approx(expected_w, rel=3e-3 if step_s < 1 else 1e-5)
