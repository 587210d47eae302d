import pytest

from controller.control.snapshot import Snapshot
from controller.mqtt.messages import Command
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from tests.support.sites import site_config

START_S = 1_721_563_200


class Rig:
    def __init__(self, changes=None):
        self.sent = []
        self.loop = ControlLoop(site_config(changes), self.sent.append)

    def tick(self, after_s, **readings):
        """The powers sent in answer."""
        before = len(self.sent)
        self.loop.on_snapshot(Snapshot(time=START_S + after_s, **{"soc_pct": 50, "load_w": 800} | readings))
        return [setpoint.battery_w for setpoint in self.sent[before:]]


def test_a_fault_hands_back_and_the_next_good_tick_recovers(monkeypatch):
    rig = Rig()
    assert rig.tick(0) == [800]
    with monkeypatch.context() as patch:
        patch.setattr(rig.loop.machine, "decide", lambda *_: 1 / 0)
        assert rig.tick(1) == [None]
        assert rig.tick(2) == [None]
        assert (rig.loop.machine.mode, rig.sent[-1].time) == ("failsafe", START_S + 2)
    assert rig.tick(3) == [800]


def test_a_broken_listener_costs_no_tick():
    class Broken(Listener):
        def on_tick(self, tick):
            raise RuntimeError

        on_change = on_plan = on_tick

    rig = Rig()
    rig.loop.listeners.append(Broken())
    assert rig.tick(0) + rig.tick(1) == [800, 800]
    assert rig.loop.faults > 0


def test_old_and_repeated_times_are_dropped():
    rig = Rig()
    assert [rig.tick(after_s) for after_s in (0, 10, 5, 6, 10, 11)] == [[800], [800], [], [], [], [800]]
    assert rig.loop.dropped["out_of_order"] == 3


def test_one_stamp_from_the_far_future_locks_nothing_out():
    rig = Rig()
    assert [rig.tick(after_s) for after_s in (0, 1, 1e9, 2, 3)] == [[800]] * 5


def test_a_clock_set_back_is_followed_after_failsafe_but_a_frozen_one_is_not():
    rig = Rig()
    rig.tick(1000)
    rig.loop.fail("stale")
    assert rig.tick(1000) + rig.tick(1000) + rig.tick(0) + rig.tick(0) == []
    assert rig.tick(1) == [800]


@pytest.mark.parametrize("announced", [{}, {"step_s": 900}])
def test_a_long_step_stops_at_the_floor(announced):
    rig = Rig({"battery.round_trip_efficiency": 1})
    rig.tick(0, soc_pct=6, load_w=0)
    assert rig.tick(900, soc_pct=6, **announced) == [pytest.approx(400)]
    assert rig.sent[-1].valid_s == (1350 if announced else 15)


def test_manual_power_is_timed_and_ends_with_the_grid():
    rig = Rig()
    rig.tick(0)
    rig.loop.on_command(Command(battery_w=-2000, duration_s=60))
    assert rig.tick(1) + rig.tick(2, grid_available=False) + rig.tick(60) == [-2000, 800, -2000]
    assert rig.tick(62) == [800]


def test_the_reserve_is_for_power_cuts():
    rig = Rig()
    rig.loop.on_command(Command(reserve_pct=60))
    assert rig.tick(0) + rig.tick(1, grid_available=False) == [0, 800]


def test_a_clock_stepped_forward_books_no_energy():
    rig = Rig()
    for after_s in (0, 1, 2, 3002, 3003):
        rig.tick(after_s, load_w=3600)
    assert rig.loop.ledger.totals.load_kwh == pytest.approx(0.0042)
