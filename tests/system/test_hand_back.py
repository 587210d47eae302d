"""Real processes and a real broker: however things end, the battery is handed back."""

import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from controller.config.connections import Mqtt
from controller.mqtt.link import Link
from tests.support.probe import Probe
from tests.support.servers import find_program, wait_until
from tests.support.sites import ROOT, run, running

SITE = """
battery = {{capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5}}
site = {{id = "test", state_dir = "{state}"}}
mqtt = {{host = "127.0.0.1", port = {port}}}
[device]
kind = "mqtt"
signals = {{soc_pct = {{topic = "soc", max_age_s = 600}}, load_w = {{topic = "load", max_age_s = 600}}}}
commands.setpoint = [{{topic = "set", payload = "$battery_w"}}]
commands.hand_back = [{{topic = "set", payload = "auto"}}]
"""


@pytest.fixture
def probe(mosquitto):
    with Probe(mosquitto.port, "") as probe:
        yield probe


@pytest.fixture
def site(mosquitto, tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SITE.format(state=tmp_path / "state", port=mosquitto.port))
    return path


def wait_until_forced(probe):
    def is_forced():
        probe.send("soc", 50)
        probe.send("load", 800)
        return probe.seen["set"][-1:] == [800]

    wait_until(is_forced, "a setpoint")


def test_release_hands_back_with_no_service_and_no_readings(site, probe):
    finished = run("controller", "release", "-c", site)
    assert (finished.returncode, probe.wait_for("set")) == (0, "auto")
    assert "handed back" in finished.stdout


def test_release_makes_a_running_service_let_go(site, probe, tmp_path):
    with running("controller", "run", "-c", site, log=tmp_path / "log"):
        wait_until_forced(probe)
        assert run("controller", "release", "-c", site).returncode == 0
        status = probe.wait_for("cellward/test/status", lambda status: status["actuator"] == "released")
        assert (status["mode"], probe.seen["set"][-1]) == ("failsafe", "auto")
        assert "cellward release" in str(status["warnings"])
    with running("controller", "run", "-c", site, log=tmp_path / "log"):
        wait_until_forced(probe)


@pytest.mark.slow
def test_release_hands_back_past_a_service_that_hangs(site, probe, tmp_path):
    with running("controller", "run", "-c", site, log=tmp_path / "log") as process:
        wait_until_forced(probe)
        process.send_signal(signal.SIGSTOP)
        try:
            assert run("controller", "release", "-c", site).returncode == 0
            probe.wait_for("set", "auto".__eq__)
        finally:
            process.kill()


@pytest.mark.slow
def test_release_says_so_when_it_cannot(site, mosquitto):
    mosquitto.stop()
    finished = run("controller", "release", "-c", site)
    assert finished.returncode == 1
    assert finished.stderr.startswith("cellward: could not hand the battery back: no connection")
    assert finished.stderr.count("\n") == 1


def test_without_a_usable_state_folder_it_hands_back_first_and_runs_on(site, probe, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    with running("controller", "run", "-c", site, log=tmp_path / "log"):
        wait_until_forced(probe)
        assert probe.seen["set"][0] == "auto"
        probe.wait_for("cellward/test/status", lambda status: "nothing is saved" in str(status["warnings"]))


async def test_a_host_that_is_no_name_does_not_end_the_link():
    link = Link(Mqtt(host="a..b"))  # refused before anything is looked up
    task = asyncio.create_task(link.run())
    await asyncio.to_thread(wait_until, lambda: link.last_error or task.done(), "an error")
    assert not task.done()
    task.cancel()


async def test_a_fault_in_a_connect_callback_costs_no_connection(mosquitto):
    link, reached = Link(Mqtt(host="127.0.0.1", port=mosquitto.port)), []
    link.on_connect += [lambda: 1 / 0, lambda: reached.append(True)]
    task = asyncio.create_task(link.run())
    await asyncio.to_thread(wait_until, lambda: reached or task.done(), "the connection")
    assert link.is_connected
    task.cancel()
    await asyncio.wait([task])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["zero_export_never_charges", "device_clock_wrong"])
def test_field_cases(case):
    if not find_program("mosquitto"):
        pytest.skip("mosquitto is not installed")
    check = [sys.executable, ROOT / "tests/cases/field" / case / "check.py", Path(sys.executable).parent]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    finished = subprocess.run(check, capture_output=True, text=True, env=environment, check=False)
    assert finished.returncode == 0, finished.stdout + finished.stderr
