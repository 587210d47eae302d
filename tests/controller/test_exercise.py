"""The exercise against an MQTT device with faults put in, and as a whole against the SunSpec twin."""

import asyncio
import json
from collections import deque

import pytest

from controller.errors import UserError
from controller.exercise import script
from controller.exercise.report import ExerciseReport
from controller.exercise.run import Conductor, exercise
from controller.exercise.script import after_a_power_loss
from tests.support.device_rig import STEP_S, Rig, mapped, profiles
from tests.support.sites import site_config
from tests.support.sunspec import FACTORY_SETTINGS, Inverter, until
from twin.hardware.sunspec import Quirks

COMMANDS = {
    "setpoint": [{"topic": "set", "payload": "$battery_w"}],
    "hand_back": [{"topic": "set", "payload": "auto"}],
}


def played(
    late_s=0,
    ramp_w_per_s=1e6,
    battery_sign=1,
    grid_sign=1,
    command_sign=1,
    obeys=True,
    soc_pct=50,
    load_w=600,
):
    rig, report = (
        Rig(mapped(commands=COMMANDS) | {"control.follow_within_s": 3600}),
        ExerciseReport("mqtt", []),
    )
    conductor = Conductor(rig.loop, rig.device, report, lambda _: None, 60)
    told, powers_w = deque(["auto"], round(late_s / STEP_S) + 1), [0.0]

    def hardware():
        told.append((rig.bus.sent("set") or ["auto"])[-1])
        target_w = load_w if told[0] == "auto" or not obeys else command_sign * float(told[0])
        reach_w = ramp_w_per_s * STEP_S
        powers_w.append(powers_w[-1] + max(-reach_w, min(reach_w, target_w - powers_w[-1])))
        if rig.bus.time_s % 1 == 0:
            shown = {
                "soc": soc_pct,
                "battery": battery_sign * powers_w[-1],
                "grid": grid_sign * (load_w - powers_w[-1]),
            }
            for topic, value in shown.items():
                rig.bus.publish(topic, value)

    rig.hardware = hardware
    while not conductor.is_done:
        assert rig.run(5).bus.time_s < 600
    assert rig.run(2).bus.sent("set")[-1] == "auto"
    assert max(map(abs, powers_w)) <= 1250
    report.power_loss = after_a_power_loss(rig.device.capabilities, report)
    return report, {step.name: step for step in report.steps}


@pytest.mark.parametrize(("late_s", "ramp_w_per_s"), [(0, 200), (8, 100), (20, 400)])
def test_delay_and_ramp_are_measured(late_s, ramp_w_per_s):
    report, steps = played(late_s, ramp_w_per_s)
    assert {name: step.verdict for name, step in steps.items()} == dict.fromkeys(
        ("charge", "signs", "hold", "discharge", "hand-back"), "ok"
    )
    assert report.delay_s == pytest.approx(late_s + 1, abs=1.5)
    assert report.ramp_w_per_s == pytest.approx(ramp_w_per_s, rel=0.2)
    assert "last will" in report.power_loss


@pytest.mark.parametrize(
    ("fault", "culprit"),
    [
        ({"battery_sign": -1}, "battery_w has"),
        ({"grid_sign": -1}, "grid_w has"),
        ({"command_sign": -1}, "the command"),
    ],
)
def test_a_wrong_sign_is_named_and_ends_the_exercise(fault, culprit):
    _, steps = played(load_w=300, **fault)
    assert (steps["signs"].verdict, "discharge" in steps) == ("fail", False)
    assert steps["signs"].detail.startswith(culprit)


@pytest.mark.parametrize("load_w", [600, 1000, -1000])
def test_a_device_that_ignores_commands_fails_even_if_its_own_control_looks_alike(load_w):
    _, steps = played(obeys=False, load_w=load_w)
    assert [steps[name].verdict for name in ("charge", "hold", "discharge")] == ["fail"] * 3


def test_a_full_battery_is_not_charged():
    _, steps = played(soc_pct=95)
    assert (steps["charge"].verdict, steps["discharge"].verdict) == ("note", "ok")


async def test_a_device_that_takes_no_commands_is_refused():
    with pytest.raises(UserError, match="nothing to exercise"):
        await exercise(site_config(profiles("deye")), print, asyncio.Event())


async def through_the_bridge(folder, broker, quirks=None, stop_when_forced=False):
    site = {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port, "bridge.revert_s": 2, "device.monitor": True}
    site |= {"mqtt.username": "owner", "mqtt.password": "s3cret"}
    twin, stop = Inverter(folder, site, quirks, clock=asyncio.get_running_loop().time), asyncio.Event()

    async def keep_going():
        while True:
            twin.advance()
            await asyncio.sleep(0.05)

    async with twin.listening():
        going = asyncio.create_task(keep_going())
        exercising = asyncio.create_task(exercise(twin.config, lambda _: None, stop))
        if stop_when_forced:
            await until(lambda: twin.is_forced)
            stop.set()
        report = await exercising
        going.cancel()
    assert twin.values == FACTORY_SETTINGS
    assert report.is_handed_back
    assert not any(word in json.dumps(report.as_json()) for word in ("s3cret", "owner", "127.0.0.1"))
    return report


@pytest.mark.slow
@pytest.mark.parametrize("has_working_timer", [True, False])
async def test_it_sees_whether_the_inverters_timer_ends_a_command(
    tmp_path, mosquitto, monkeypatch, has_working_timer
):
    monkeypatch.setattr(script, "STEADY_S", 1.0)
    monkeypatch.setattr(script, "TIMER_MARGIN_S", 4.0)
    monkeypatch.setattr("controller.exercise.run.TIMER_MARGIN_S", 4.0)
    if not has_working_timer:
        monkeypatch.setattr(
            Inverter, "_clock", property(lambda _: lambda: 0.0, lambda *_: None), raising=False
        )
    report = await through_the_bridge(tmp_path, mosquitto, Quirks())
    assert (report.timer_ends_command, report.ok) == (has_working_timer, has_working_timer)
    assert (
        "would end the command within 2 s" if has_working_timer else "keep its last command"
    ) in report.power_loss


@pytest.mark.slow
async def test_a_stop_hands_back(tmp_path, mosquitto):
    report = await through_the_bridge(tmp_path, mosquitto, stop_when_forced=True)
    assert report.steps[-1].detail == "ended early: it was stopped"
