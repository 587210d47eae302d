import pytest

from controller.control.snapshot import Snapshot
from controller.mqtt.messages import Command
from controller.series import Series
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from tests.support.sites import site_config

START_S = 1_721_563_200


class Rig:
    def __init__(self, changes=None):
        self.sent = []
        self.wall_s = START_S
        self.loop = ControlLoop(site_config(changes), self.sent.append, lambda: self.wall_s)

    def tick(self, after_s, **readings):
        """The powers sent in answer."""
        before = len(self.sent)
        self.loop.on_snapshot(
            Snapshot(time=START_S + after_s, **{"soc_pct": 50, "load_w": 800, "lockstep": True} | readings)
        )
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
    assert rig.sent[-1].valid_s == 1350


def test_manual_power_is_timed_and_ends_with_the_grid():
    rig = Rig()
    rig.tick(0)
    rig.loop.on_command(Command(battery_w=-2000, duration_s=60))
    assert rig.tick(1) + rig.tick(2, grid_available=False) + rig.tick(60) == [-2000, 800, 800]
    rig.loop.on_command(Command(battery_w=-2000, duration_s=60))
    assert rig.tick(61) + rig.tick(122) == [-2000, 800]


def test_the_reserve_is_for_power_cuts():
    rig = Rig()
    rig.loop.on_command(Command(reserve_pct=50))
    assert rig.tick(0) + rig.tick(1, grid_available=False) == [0, 800]


def test_a_clock_stepped_forward_books_no_energy():
    rig = Rig()
    for after_s in (0, 1, 2, 3002, 3003):
        rig.tick(after_s, load_w=3600, lockstep=False)
    assert rig.loop.ledger.totals.load_kwh == pytest.approx(0.0042)


def test_a_long_step_counts_only_in_lock_step():
    rig = Rig()
    rig.tick(0, load_w=9000, step_s=86_400, lockstep=False)
    assert rig.sent[-1].valid_s == 15
    assert rig.loop.ledger.totals.load_kwh < 0.001


@pytest.mark.parametrize("skew_s", [-9000, 9000, -3 * 365 * 86_400, 1 - START_S])
def test_a_live_devices_clock_decides_nothing_and_is_named(skew_s):
    rig = Rig({"battery.full_charge_every_days": 14})
    for second in range(5):
        rig.wall_s = START_S + second
        assert rig.tick(second + skew_s, lockstep=False) == [800]
    assert rig.sent[-1].time == START_S + 4 + skew_s  # the answer names the measurement as its source did
    assert rig.loop.last_tick.reading.time_s == rig.loop.plans.plan.outlook.now_s + 4 == START_S + 4
    assert ("behind" if skew_s < 0 else "ahead") in rig.loop.warnings()[0]


def test_a_clock_that_is_right_gives_no_warning():
    rig = Rig()
    rig.tick(20, lockstep=False)
    assert rig.loop.warnings() == []


@pytest.mark.parametrize("guard", [{"temp_c": -5}, {"temp_c": 60}, {"max_charge_w": 0}])
@pytest.mark.parametrize("is_null", [True, False])
def test_a_guard_that_is_lost_while_shut_stays_shut(guard, is_null):
    rig, sunny, (name,) = Rig(), {"load_w": 300, "pv_w": 5000}, guard
    assert rig.tick(0, **sunny | guard) == [0]
    for after_s in (1, 60, 3600):
        assert rig.tick(after_s, **sunny | ({name: None} if is_null else {})) == [0]
    assert name in rig.loop.warnings()[0]
    assert rig.tick(3700, **sunny | {name: 20 if name == "temp_c" else 5000}) == [-4700]


def test_a_guard_that_is_lost_while_open_hands_back():
    rig = Rig()
    assert rig.tick(0, temp_c=20) + rig.tick(1, temp_c=None) + rig.tick(2, temp_c=20) == [800, None, 800]
    assert rig.tick(300) + rig.tick(700) == [800, None]


@pytest.mark.parametrize(("order", "expected_w"), [({}, -2000), ({"ignore_caps": True}, -5000)])
def test_manual_power_keeps_the_peak_cap_unless_it_says_otherwise(order, expected_w):
    rig = Rig({"strategy.name": "peak_shaving", "strategy.peak_shaving.import_kw": 3})
    rig.tick(0, load_w=1000, soc_pct=50, step_s=900)
    rig.loop.on_command(Command(battery_w=-5000, **order))
    assert rig.tick(900, load_w=1000, step_s=900) == [pytest.approx(expected_w)]


def test_a_price_file_in_euros_without_an_exchange_rate_is_a_warning():
    loop = Rig({"site.currency": "SEK", "prices.source": "file", "prices.path": "prices.csv"}).loop
    assert loop.warnings() == []
    loop.planner.add_prices(Series.regular(START_S, 3600, [100.0]))
    assert "tariff.currency_per_eur" in loop.warnings()[0]


def test_a_power_cut_ends_manual_power_in_failsafe_too():
    rig = Rig()
    rig.tick(0, temp_c=20)
    rig.loop.on_command(Command(battery_w=-2000))
    assert rig.tick(1, temp_c=None, grid_available=False) + rig.tick(60, temp_c=20) == [None, 800]


def test_a_temperature_that_is_lost_before_it_is_clear_of_its_limit_stays_shut():
    rig, sunny = Rig(), {"load_w": 300, "pv_w": 5000}
    assert [rig.tick(at_s, **sunny, temp_c=c) for at_s, c in enumerate([1.5, 2.5, None])] == [[0]] * 3


def test_a_replay_that_does_not_say_so_is_told_how_to():
    rig = Rig()
    rig.tick(-86_400, lockstep=False)
    assert '"lockstep": true' in rig.loop.warnings()[0]
