"""The loop behind a late inverter and readings that come late or seldom, none of which it is told of."""

import numpy as np
import pytest

from controller.control.cycle import Memory
from controller.control.directive import SELF_CONSUMPTION
from controller.control.snapshot import Reading
from tests.controller.control.test_ranges import answer, site


def play(loads_w, late_s=0, meter_every_s=1, meter_late_s=0, battery_every_s=1, battery_late_s=0):
    """Battery power by the second, and what was learnt."""
    memory, limits = Memory(), site()
    commands_w, batteries_w, grids_w = [0.0] * 40, [0.0] * 40, [loads_w[0]] * 40
    grid_w = battery_w = 0.0
    for second, load_w in enumerate(loads_w):
        batteries_w.append(commands_w[-1 - late_s])
        grids_w.append(load_w - batteries_w[-1])
        grid_w = grids_w[-1 - meter_late_s] if second % meter_every_s == 0 else grid_w
        battery_w = batteries_w[-1 - battery_late_s] if second % battery_every_s == 0 else battery_w
        reading = Reading(second, 1.0, 50.0, grid_w + battery_w, 0.0, battery_w, battery_w=battery_w)
        commands_w.append(answer(reading, SELF_CONSUMPTION, limits, memory).battery_w)
    return np.array(batteries_w[40:]), memory.delay


@pytest.mark.parametrize("late_s", [0, 2, 8, 20, 35])
def test_the_inverters_delay_is_measured(late_s):
    _, delay = play(np.repeat([0.0, 1000.0, 2500.0, 500.0], 200), late_s)
    assert delay.response_s == pytest.approx(late_s, abs=1)


@pytest.mark.parametrize(("on_s", "off_s"), [(10, 10), (15, 15), (20, 20), (8, 30), (30, 30)])
def test_a_late_inverter_does_not_send_a_pulsing_hob_to_the_grid(on_s, off_s):
    loads_w = np.array([300.0] * 120 + ([2300.0] * on_s + [300.0] * off_s) * (3000 // (on_s + off_s)))
    battery_w, _ = play(loads_w, late_s=20)
    assert np.maximum(battery_w - loads_w, 0).sum() < 0.1 * battery_w.sum()
    assert battery_w[200:].mean() >= 290


@pytest.mark.parametrize(
    "sensors",
    [
        {"meter_every_s": 10, "meter_late_s": 2},
        {"meter_late_s": 15},
        {"battery_every_s": 10},
        {"battery_every_s": 90},
        {"battery_late_s": 12},
        {"meter_every_s": 15, "battery_every_s": 7, "meter_late_s": 2},
        {"late_s": 20, "battery_every_s": 90},
    ],
    ids=str,
)
def test_the_loop_is_calm_whichever_reading_is_slow(sensors):
    loads_w = np.repeat([0.0, 2300.0, 600.0, 3000.0], 407)
    battery_w, _ = play(loads_w, **sensors)
    for before_w, load_w, stretch_w in zip(
        (0, 2300, 600), (2300, 600, 3000), battery_w.reshape(4, -1)[1:], strict=True
    ):
        assert min(before_w, load_w) <= stretch_w.min() <= stretch_w.max() <= max(before_w, load_w)
        assert set(stretch_w[250:]) == {load_w}
