"""The control loop and the actuator together, against a mock that shares no code with the twin."""

import json
import math
from collections import deque

import pytest

from controller.exercise.report import ExerciseReport
from controller.exercise.run import Conductor
from controller.mqtt.messages import Command
from tests.support.device_rig import EPOCH_S, STEP_S, Rig, mapped

TOPICS = {"soc_pct": "soc", "grid_w": "grid", "battery_w": "battery"}
COMMANDS = {
    "power": {"setpoint": "$battery_w", "hand_back": "hand_back"},
    "modes": {mode: mode for mode in ("hold", "no_charge", "idle", "charge", "discharge", "hand_back")},
}
PEAK_CAP = {"strategy.name": "peak_shaving", "strategy.peak_shaving.import_kw": 3}


class Home:
    """A 5 kW battery that is `native` and follows the range, or takes a `power` or `modes` by a profile."""

    def __init__(self, kind, changes=None, net_w=800.0, delay_s=0.0, bias_w=0.0, every_s=None):
        self.kind, self.net_w, self.delay_s, self.bias_w = kind, net_w, delay_s, bias_w
        self.every_s = dict.fromkeys(TOPICS, 1) | (every_s or {})
        self.is_deaf, self.extra, self.frozen_grid_w = False, {}, None
        self.battery_w, self.troubles = [], set()
        self._command, self._on_its_way, self._read = "hand_back", deque(), 0
        device = {}
        if kind != "native":
            signals = {n: {"topic": t, "max_age_s": 10 + 2 * self.every_s[n]} for n, t in TOPICS.items()}
            commands = {key: [{"topic": "set", "payload": text}] for key, text in COMMANDS[kind].items()}
            device = mapped(signals, commands=commands)
        self.rig = Rig(device | {"strategy.name": "self_consumption"} | (changes or {}))
        self.rig.hardware = self._step
        self.run(3).troubles.clear()

    def run(self, seconds, **order):
        if order:
            self.rig.loop.on_command(Command(**order))
        self.battery_w.clear()
        self.rig.run(seconds)
        return self

    def _power_w(self):
        own_w = self.net_w - self.bias_w
        modes_w = {"hold": min(own_w, 0), "no_charge": max(own_w, 0), "idle": 0, "hand_back": own_w}
        modes_w |= {"charge": -math.inf, "discharge": math.inf}
        if self._command in modes_w:
            return modes_w[self._command]
        told = json.loads(self._command)
        if self.kind == "power":
            return told
        if told["battery_w"] is None:
            return own_w
        return min(max(own_w - told.get("grid_target_w", 0), told["min_battery_w"]), told["max_battery_w"])

    def _step(self):
        bus = self.rig.bus
        for topic, payload in bus.log[self._read :]:
            if topic in ("set", "cellward/test/setpoint") and not self.is_deaf:
                self._on_its_way.append((bus.time_s + self.delay_s, payload))
        self._read = len(bus.log)
        while self._on_its_way and self._on_its_way[0][0] <= bus.time_s:
            self._command = self._on_its_way.popleft()[1]
        battery_w = min(max(self._power_w(), -5000.0), 5000.0)
        self.battery_w.append(battery_w)
        grid_w = self.net_w - battery_w if self.frozen_grid_w is None else self.frozen_grid_w
        values = {"soc_pct": 50, "grid_w": grid_w, "battery_w": battery_w}
        due = [name for name in TOPICS if round(bus.time_s - STEP_S, 1) % self.every_s[name] == 0]
        if self.kind != "native":
            for name in due:
                bus.publish(TOPICS[name], values[name])
        elif due:
            bus.publish("cellward/test/measurement", {"time": EPOCH_S + bus.time_s} | values | self.extra)
        if self.rig.loop.machine.mode == "failsafe":
            self.troubles.add(self.rig.loop.machine.reason)
        self.troubles |= {self.rig.actuator.fault_cause} - {""}


def test_a_late_device_that_reports_rarely_is_judged_by_a_report_that_could_show_it():
    home = Home("power", delay_s=20, every_s=dict.fromkeys(TOPICS, 90))
    assert home.run(72).run(120, battery_w=-2000.0).troubles == set()
    home.is_deaf = True
    assert "told to discharge" in str(home.run(180, battery_w=2000.0).troubles)


def test_so_is_its_hand_back():
    home = Home("power", delay_s=20, every_s=dict.fromkeys(TOPICS, 120))
    assert home.run(222, battery_w=-2000.0).run(150, mode="pause").troubles == set()


@pytest.mark.parametrize("kind", ["native", "power"])
def test_a_battery_that_goes_on_buying_through_a_pause_is_a_fault(kind):
    home = Home(kind).run(5, battery_w=-3000.0)
    home.is_deaf = True
    assert "goes on to charge" in str(home.run(100, mode="pause").troubles)


def test_a_pause_does_not_hide_that_the_battery_is_stuck_on_an_older_command():
    home = Home("power", {"control.follow_within_s": 10}).run(5, battery_w=-3000.0)
    home.is_deaf = True
    assert home.run(15, mode="auto").rig.actuator.state == "fault"
    assert "goes on to charge" in home.run(40, mode="pause").rig.actuator.fault


@pytest.mark.parametrize("sign", [1, -1])
def test_self_consumption_at_full_power_is_not_taken_for_a_command_left_standing(sign):
    home = Home("modes", {"control.follow_within_s": 10}, net_w=sign * 800.0).run(5, battery_w=sign * 5000.0)
    home.net_w = sign * 8000.0
    assert home.run(2).run(20, mode="auto").troubles == set()


@pytest.mark.parametrize(
    ("changes", "net_w", "ordered_w", "expected_w"),
    [
        (PEAK_CAP, 1000.0, -5000.0, 0),
        ({"grid.phase_limit_a": 25}, 3680.0, -5000.0, 0),
        ({}, 2000.0, 500.0, 2000),  # it serves the load, and sells nothing
        ({}, -2000.0, -500.0, -2000),
        ({}, 1000.0, -2000.0, -5000),
    ],
)
def test_a_device_runs_at_its_own_rate_only_for_a_trade_within_every_cap(
    changes, net_w, ordered_w, expected_w
):
    home = Home("modes", changes, net_w).run(3, battery_w=ordered_w)
    assert set(home.run(20).battery_w) == {expected_w}


def test_manual_power_does_not_spend_a_quiet_quarter_hour_above_the_peak_cap():
    home = Home("native", PEAK_CAP | {"strategy.peak_shaving.hold_pct": 50}, 1000.0).run(100)
    assert home.run(10, battery_w=-5000.0).battery_w[-1] == -2000


def test_a_shared_inverter_limits_charging_from_the_grid():
    assert Home("native", {"battery.shared_inverter_kw": 3}).run(5, mode="charge").battery_w[-1] == -3000


@pytest.mark.parametrize(
    ("changes", "order", "bias_w"), [({}, "auto", 20.0), ({"grid.import_limit_kw": 3}, "charge", 0.0)]
)
def test_a_meter_that_the_device_holds_at_its_target_is_not_stuck(changes, order, bias_w):
    home = Home("native", changes, bias_w=bias_w).run(15, mode=order)
    home.net_w += 2000
    assert home.run(20).troubles == set()


def test_a_meter_that_is_stuck_near_the_target_is_still_noticed():
    home = Home("power")
    home.frozen_grid_w = 80.0
    assert "whatever the battery does" in str(home.run(150).troubles)


def test_a_meter_that_reports_more_rarely_than_the_battery_is_waited_for():
    home = Home("power", every_s={"grid_w": 30}).run(100)
    for net_w in (2300.0, 600.0, 1900.0):
        home.net_w = net_w
        assert home.run(77).battery_w[-1] == net_w
    assert home.troubles == set()


def test_a_grid_flag_that_flickers_does_not_switch_a_trade_on_and_off():
    home, seen_w = Home("native").run(3, mode="charge"), []
    for second in range(10):
        home.extra = {"grid_available": second % 2 == 1}
        seen_w.append(home.run(1).battery_w[-1])
    assert set(seen_w) == {800}
    assert home.run(10).battery_w[-1] == -5000


def test_a_load_step_that_the_device_meets_by_itself_is_seen_while_the_grid_target_moves():
    home = Home("native", PEAK_CAP, net_w=3500.0).run(30)
    home.net_w = 5500.0
    assert home.run(90).rig.loop.machine.assessment.reading.net_load_w == pytest.approx(5500)
    assert home.net_w - home.battery_w[-1] < 3400


@pytest.mark.parametrize("net_w", [2000.0, -2000.0])
def test_the_exercise_tries_both_modes_of_a_device_under_a_large_load_or_surplus(net_w):
    rig, report = Home("modes", net_w=net_w).rig, ExerciseReport("mqtt", [])
    Conductor(rig.loop, rig.device, report, lambda _: None, 20)
    assert {"charge", "discharge"} <= set(rig.run(80).bus.sent("set"))
    assert {step.verdict for step in report.steps} == {"ok"}
