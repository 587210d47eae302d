import pytest
from pytest import approx

from controller.control.directive import SELF_CONSUMPTION, Directive
from controller.control.limits import limits_of
from controller.control.machine import Mode, StateMachine
from controller.control.snapshot import Reading
from controller.control.states import DayPhase
from tests.support.sites import site_config

LIMITS = limits_of(site_config({"grid.import_limit_kw": 6}))
HOLD = Directive(serve_load_above_pct=100.0)


def running():
    changes = []
    machine = StateMachine(changes.append)
    machine.fire("run", "test")
    return machine, changes


def decide(machine, soc_pct, net_w, directive=SELF_CONSUMPTION, manual_w=None, time_s=0.0, **extra):
    reading = Reading(time_s, 0.2, soc_pct, net_w, **extra)
    power = machine.decide(reading, directive, DayPhase.UNPRICED, LIMITS, manual_w)
    return power and power.battery_w


def test_self_consumption_tick_by_tick():
    machine, changes = running()
    table = [
        # SoC, net load, battery, battery state, power balance
        (50.0, 800, 800, "operational", "local_discharge"),
        (50.0, 9000, 5000, "operational", "local_discharge"),
        (50.0, -1200, -1200, "operational", "local_charge"),
        (95.0, -1200, 0, "overcharged", "export"),
        (94.6, -1200, 0, "overcharged", "export"),  # noise does not restart the charge
        (94.6, 300, 300, "overcharged", "local_discharge"),
        (94.5, -300, -300, "operational", "local_charge"),  # real discharge does
        (99.0, -300, 0, "overcharged", "export"),
        (99.0, 300, 300, "overcharged", "local_discharge"),
        (2.0, 300, 0, "discharged", "import"),
        (2.0, -300, -300, "discharged", "local_charge"),
        (5.0, 300, 0, "discharged", "import"),
        (5.9, 300, 0, "discharged", "import"),
        (6.1, 300, 300, "operational", "local_discharge"),
    ]
    for index, (soc_pct, net_w, *expected) in enumerate(table):
        battery_w = decide(machine, soc_pct, net_w, time_s=index * 0.2)
        assert [battery_w, machine.battery.label, machine.balance.label] == expected, index
    assert all(change.reason and change.source != change.state for change in changes)
    assert ("battery_state", "operational", "overcharged") in [change[:3] for change in changes]


@pytest.mark.parametrize(
    ("directive", "net_w", "extra", "expected_w"),
    [
        (HOLD, 2000, {}, 0),
        (HOLD, 7000, {}, 1000),  # the connection outranks the strategy
        (HOLD, 2000, {"grid_available": False}, 2000),
        (Directive(grid_charge_below_pct=80.0), 2000, {}, -4000),
        (Directive(grid_charge_below_pct=80.0), 0, {"temp_c": -1.0}, 0),
        (Directive(grid_charge_below_pct=80.0), 0, {"max_charge_w": 700.0}, -700),
        (Directive(export_above_pct=20.0), 500, {}, 5000),
        (Directive(export_above_pct=20.0), 4200, {"ev_w": 3700.0}, 500),
        (SELF_CONSUMPTION, 4200, {"ev_w": 3700.0}, 500),
        (SELF_CONSUMPTION, 4200, {"ev_w": 20.0}, 4200),
        (Directive(grid_target_w=1000.0), 300, {}, -700),
    ],
)
def test_directives(directive, net_w, extra, expected_w):
    assert decide(running()[0], 50.0, net_w, directive, **extra) == approx(expected_w)


def test_only_running_and_manual_command_the_battery():
    machine = StateMachine(lambda change: None)
    assert decide(machine, 50.0, 800) is None
    machine.fire("override", "test")
    assert decide(machine, 50.0, 800, manual_w=-9000) == -5000
    assert decide(machine, 96.0, 800, manual_w=-9000) == 0
    machine.fire("fail", "test")
    assert decide(machine, 50.0, 800) is None
    machine.fire("stop", "test")
    assert not machine.fire("run", "test")
    assert machine.mode is Mode.STOPPING
