"""A few scenarios with real processes. tests/benchmarks/hil.py runs them all."""

import json
from xml.etree import ElementTree

import pytest

from tests.support.broken_controller import command
from tests.support.probe import Probe
from tests.support.sites import run, running
from twin.hil.scenario import SITE_FILE

PATIENT = "--slack=20"
COLD = """
[[step]]
name = "too cold <to> charge"
kind = "fault"
temp_c = -5
pv_w = 4000
expect = { in_charge = "controller" }
"""


@pytest.mark.slow
def test_a_stopped_controller_and_a_scenario_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLWARD_SITE__ID", "home")  # it must not reach the controller under test
    (tmp_path / "cold.toml").write_text(COLD)
    finished = run("twin", "hil", "controller_stopped@native", tmp_path, PATIENT, "--json")
    stopped, cold = json.loads(finished.stdout)["scenarios"]
    assert (finished.returncode, finished.stderr) == (0, "")
    assert (stopped["name"], stopped["passed"], stopped["limits_kept"]) == ("controller_stopped", True, True)
    assert [step["kind"] for step in stopped["steps"]] == ["normal", "fault", "recovery"]
    assert stopped["recovery_s"] == stopped["steps"][2]["took_s"]
    assert (cold["name"], cold["passed"], cold["recovery_s"]) == ("cold", True, None)


def test_a_broken_limit_fails_a_scenario_that_does_not_ask_about_it(tmp_path):
    (tmp_path / "cold.toml").write_text(COLD.replace("}", ", setpoint_w = [-5000, 0] }"))
    flawed = f"--controller={command('ignores_temperature')}"
    finished = run("twin", "hil", tmp_path, flawed, PATIENT, f"--junit={tmp_path}/hil.xml")
    assert finished.returncode == 1
    assert "BROKEN" in finished.stdout
    suite = ElementTree.parse(tmp_path / "hil.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("1", "1")
    assert "broke the lowest temperature for charging" in suite.find("testcase/failure").get("message")


def test_a_controller_that_runs_elsewhere_is_left_as_it_was_found(tmp_path, mosquitto):
    site = tmp_path / "hil.toml"
    text = SITE_FILE.read_text().replace("1883", str(mosquitto.port)).replace("localhost", "127.0.0.1")
    site.write_text(text.replace("[site]", '[site]\nstate_dir = "state"'))
    order = 'publish = [{ topic = "command", payload = { reserve_pct = 80 } }]'
    (tmp_path / "mine.toml").write_text(
        f'[[step]]\nname = "a"\n{order}\nexpect.status.reserve_pct = [80, 80]'
    )
    with (
        Probe(mosquitto.port, "cellward/hil-twin/") as probe,
        running("controller", "run", "-c", site, log=tmp_path / "log"),
    ):
        finished = run(
            "twin", "hil", tmp_path / "mine.toml", "broker_restart", "--attach", site, PATIENT, "--json"
        )
        mine, restart = json.loads(finished.stdout)["scenarios"]
        assert mine["passed"]
        assert (restart["passed"], restart["skipped"]) == (False, "needs its own broker")
        probe.wait_for("status", lambda status: status["reserve_pct"] == 0)
