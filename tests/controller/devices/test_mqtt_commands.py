import logging

import pytest

from controller.devices.budget import WriteBudget
from controller.devices.device import Role
from controller.units import DAY_S
from tests.support.device_rig import STEADY, STEP_S, Rig, mapped, profiles


def commanded(flash=False, signals=None, budget=48, **options):
    setpoint = [{"topic": "set", "payload": "$battery_w", "flash": flash}]
    commands = {"setpoint": setpoint, "hand_back": [{"topic": "set", "payload": "auto"}], **options}
    return mapped(signals, commands=commands, flash_writes_per_day=budget) | {"control.meter_lag_s": 0}


def test_the_battery_is_handed_back_first_and_a_setpoint_is_repeated():
    rig = Rig(commanded(), answer=lambda _: 700.0).feed(STEADY, 12)
    assert rig.bus.sent("set") == ["auto", "700", "700", "700"]


def test_a_lease_that_is_not_renewed_ends():
    rig = Rig(commanded(), answer=lambda _: 700.0).feed(STEADY, 2)
    rig.answer = lambda _: NotImplemented
    assert rig.feed(STEADY, 13).bus.sent("set")[-1] == "700"
    assert rig.feed(STEADY, 2).bus.sent("set")[-1] == "auto"


def test_a_silent_source_is_handed_back_and_again_when_it_returns():
    rig = Rig(commanded(), answer=lambda _: 700.0).feed(STEADY, 2).run(30)
    sent = rig.bus.sent("set")
    assert sent[-1] == "auto"
    rig.answer = lambda _: None
    assert set(rig.feed(STEADY, 2).bus.sent("set")[len(sent) :]) == {"auto"}


def test_a_hand_back_that_may_have_been_missed_is_repeated_but_not_for_ever():
    rig = Rig(commanded(), answer=lambda _: 700.0).feed(STEADY, 2)
    rig.answer = lambda _: None
    assert rig.feed(STEADY, 12).bus.sent("set")[-4:] == ["700", "auto", "auto", "auto"]
    count = len(rig.feed(STEADY, 300).bus.sent("set"))
    assert len(rig.feed(STEADY, 20).bus.sent("set")) == count
    rig.answer = lambda _: 700.0
    assert len(rig.feed(STEADY, 2).run(1000).bus.sent("set")) > count + 150  # it may be back at any time


def test_a_hand_back_without_a_broker_is_sent_on_its_return():
    rig = Rig(commanded(), answer=lambda _: 700.0).feed(STEADY, 2)
    rig.link.disconnect()
    rig.run(20).link.connect()
    assert rig.run(1).bus.sent("set") == ["auto", "700", "auto"]


def test_grid_loss_ends_a_hold():
    rig = Rig(commanded(signals={"grid_available": {"topic": "mains"}}), answer=lambda _: 0.0)
    rig.feed(STEADY | {"mains": "ON"}, 2).feed(STEADY | {"mains": "OFF"}, 20)
    assert rig.bus.sent("set") == ["auto", "0", *["auto"] * 4]


@pytest.mark.parametrize("role", [Role.DRY_RUN, Role.MONITOR])
def test_a_dry_run_and_a_monitor_publish_nothing(role, caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(commanded(), role=role, answer=lambda _: 700.0).feed(STEADY, 10).run(20)
    assert {topic for topic, _ in rig.bus.log} == set(STEADY)
    would = [line for line in caplog.messages if "would send" in line]
    assert would == [
        f"dry run: would send {p} to set" for p in ("auto", "700", "auto") if role is Role.DRY_RUN
    ]


def test_placeholders_scale_and_json_braces():
    payload = '{"kw": $battery_w, "in": ${charge_w}, "grid": $grid_w, "s": $valid_s, "$$": 1}'
    setpoint = [{"topic": "set", "payload": payload, "scale": -0.001}]
    rig = Rig(commanded(setpoint=setpoint, step_w=100), answer=lambda _: -1299.0).feed(STEADY, 2)
    assert rig.bus.sent("set")[-1] == '{"kw": 1.2, "in": -1.2, "grid": -1.4, "s": 15, "$": 1}'


def test_more_power_waits_for_the_interval_and_less_does_not():
    wanted = iter([500.0, 900.0, 900.0, 900.0, 100.0, -300.0])
    rig = Rig(commanded(min_interval_s=3), answer=lambda _: next(wanted))
    last = [rig.feed(STEADY).bus.sent("set")[-1] for _ in range(6)]
    assert last == ["500", "500", "500", "900", "100", "0"]


def test_zendure_is_put_in_ram_mode_before_any_limit():
    topics = {
        f"Zendure/sensor/Z/{name}": 50 for name in ("electricLevel", "outputHomePower", "gridInputPower")
    }
    changes = profiles("zendure", zendure_serial="Z") | {"device.signals.grid_w.topic": "grid"}
    rig = Rig(changes, answer=lambda _: -655.0).feed(topics | {"grid": 0})
    writes = [(topic.split("/")[-2], payload) for topic, payload in rig.bus.log if topic.endswith("/set")]
    ram = ("smartMode", "ON")
    assert writes[:3] == [ram, ("outputLimit", "0"), ("inputLimit", "0")]
    assert writes[3:] == [ram, ("acMode", "Input mode"), ("outputLimit", "0"), ("inputLimit", "650")]


def test_flash_is_written_only_on_change_even_across_a_restart(tmp_path):
    rig = Rig(commanded(flash=True), answer=lambda _: -2000.0, folder=tmp_path)
    rig.feed(STEADY | {"battery": -2000, "grid": 2200}, 400)
    assert rig.bus.sent("set") == ["auto", "-2000"]
    after_crash = Rig(commanded(flash=True), answer=lambda _: None, folder=tmp_path).feed(STEADY, 3)
    assert after_crash.bus.sent("set") == ["auto"]
    after_stop = Rig(commanded(flash=True), answer=lambda _: None, folder=tmp_path).feed(STEADY, 3)
    assert after_stop.bus.sent("set") == []


def test_a_flash_hand_back_that_may_be_lost_is_repeated_after_a_restart(tmp_path):
    rig = Rig(commanded(flash=True), answer=lambda _: -2000.0, folder=tmp_path).feed(STEADY, 2).run(20)
    assert rig.bus.sent("set") == ["auto", "-2000", "auto"]
    for expected in (["auto"], []):
        rig = Rig(commanded(flash=True), answer=lambda _: None, folder=tmp_path).run(20)
        assert rig.bus.sent("set") == []
        assert rig.feed(STEADY, 310).bus.sent("set") == expected


def test_following_the_load_is_left_to_a_flash_device():
    rig = Rig(commanded(flash=True))
    for grid_w in (200, 900, -1500, 10, 400):
        rig.feed(STEADY | {"grid": grid_w})
    assert rig.bus.sent("set") == ["auto"]


def test_a_crash_loop_keeps_the_budget_and_ends_handed_back(tmp_path):
    changes, sent = commanded(flash=True, budget=10, min_interval_s=0), []
    for _ in range(8):
        rig = Rig(changes, answer=lambda snapshot: -1000 - snapshot.time % 1000, folder=tmp_path)
        sent += rig.feed(STEADY, 3).bus.sent("set")
    assert 8 <= len(sent) <= 10
    assert sent[-1] == "auto"
    rig.bus.time_s += DAY_S
    assert rig.feed(STEADY, 2).bus.sent("set")[-1].startswith("-1")


def test_flash_is_not_written_if_the_count_cannot_be_saved(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    rig = Rig(commanded(flash=True), answer=lambda _: -2000.0, folder=tmp_path).feed(STEADY, 2)
    monkeypatch.setattr(rig.device.journal, "save", full_disk)
    rig.answer = lambda _: -1000.0
    assert rig.feed(STEADY, 400).bus.sent("set") == ["auto", "-2000", "auto"]
    assert "cannot be saved" in rig.actuator.fault


def test_a_clock_set_back_does_not_lock_the_budget_for_good():
    budget = WriteBudget(1)
    budget.count(1e9)
    assert [budget.left(time_s) for time_s in (1e9, 0, DAY_S - 1, DAY_S)] == [0, 0, 0, 1]


@pytest.mark.parametrize(("meter_s", "battery_s"), [(1, 1), (10, 1), (1, 10), (15, 7)])
def test_the_loop_is_calm_whichever_reading_is_slow(meter_s, battery_s):
    """A 2 kW load step, a meter 2 s late and an inverter that ramps at 1 kW/s."""
    slow = {"grid_w": {"topic": "grid", "max_age_s": 35}, "battery_w": {"topic": "battery", "max_age_s": 35}}
    rig = Rig(commanded(signals=slow) | {"control.meter_lag_s": 5})
    bus, batteries_w, grids_w = rig.bus, [0.0], [300.0] * 10

    def hardware():
        told = (bus.sent("set") or ["auto"])[-1]
        miss_w = (0.0 if told == "auto" else float(told)) - batteries_w[-1]
        batteries_w.append(batteries_w[-1] + max(-1000 * STEP_S, min(1000 * STEP_S, miss_w)))
        grids_w.append((300 if bus.time_s < 40 else 2300) - batteries_w[-1])
        for topic, period_s, value in (
            ("soc", 1, 50),
            ("grid", meter_s, grids_w[-10]),
            ("battery", battery_s, batteries_w[-1]),
        ):
            if bus.time_s % period_s == 0:
                bus.publish(topic, value)

    rig.hardware = hardware
    rig.run(120)
    assert batteries_w == sorted(batteries_w)
    assert batteries_w[-250:] == [2300] * 250
