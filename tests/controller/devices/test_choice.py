"""Which command each kind of device gets for each range, and when."""

import math

import pytest

from controller.control.limits import limits_of
from controller.control.snapshot import Reading, Setpoint
from controller.devices.choice import choose_command, paced, within_capabilities
from controller.devices.command import Action, Capabilities
from tests.support.sites import site_config

LIMITS = limits_of(site_config({"grid.import_limit_kw": 7}))


def device(*actions, **traits):
    return Capabilities(frozenset(map(Action, actions)), **traits)


DEVICES = [
    device("window", "power"),
    device("power"),
    device("power", follows_meter=False),
    device("power", wears_flash=True),
    device("hold", "no_charge", "charge", "discharge"),
    device("hold", "charge", sets_rate=False),
]


def choose(can, net_w, best_w, low_w, high_w, target_w=0.0, **extra):
    setpoint = Setpoint(0, best_w, 15, None, low_w, high_w, target_w)
    return choose_command(setpoint, Reading(0, 1, 50, net_w, **extra), LIMITS, can)


@pytest.mark.parametrize(
    ("powers_w", "extra", "actions"),
    [
        # Net load, best, lowest, highest and grid target; and the action for each of the devices
        ((800, 800, -5000, 5000), {}, "window - power - - -"),
        ((800, 0, -5000, 0), {}, "window power power power hold hold"),
        ((-800, -800, -5000, 0), {}, "window power power - hold hold"),
        ((-800, 0, 0, 5000), {}, "window power power power no_charge -"),
        ((800, -5000, -5000, -5000), {}, "power power power power charge charge"),
        ((3000, -4000, -5000, 5000, 7000), {}, "power power power power charge hold"),
        ((3000, -4000, -4000, -4000), {}, "power power power power charge hold"),
        ((4200, 500, -5000, 500), {"ev_w": 3700.0}, "window power power power discharge hold"),
    ],
)
def test_each_device_gets_the_nearest_that_it_can_do(powers_w, extra, actions):
    commands = [choose(can, *powers_w, **extra) for can in DEVICES]
    assert " ".join(command.action if command else "-" for command in commands) == actions


def test_a_flash_device_is_never_told_to_feed_the_car():
    assert choose(DEVICES[3], 4200, 500, -5000, 500, ev_w=3700.0).battery_w <= 500


def test_the_plan_is_kept_to_what_the_device_can_do():
    limits = within_capabilities(LIMITS, DEVICES[5], may_curtail=True)
    can = (
        limits.can_hold,
        limits.can_grid_charge,
        limits.can_export,
        limits.can_refuse_surplus,
        limits.can_curtail,
    )
    assert can == (True, True, False, False, False)


@pytest.mark.parametrize(
    ("wanted_w", "reversed_ago_s", "expected_w"),
    [(1500, math.inf, 1000), (900, math.inf, 1000), (500, math.inf, 500), (-900, 60, 0), (-900, 5, 0)],
)
def test_only_clearly_less_power_skips_the_makers_pace(wanted_w, reversed_ago_s, expected_w):
    can = device("power", follows_meter=False, min_interval_s=10, mode_interval_s=30)
    standing, wanted = (choose(can, w, w, w, w) for w in (1000, wanted_w))
    assert paced(wanted, standing, 2, reversed_ago_s, can).battery_w == expected_w
