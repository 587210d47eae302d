import os
import re
import subprocess
import sys

import pytest
import yaml

from controller.config.loading import load_config
from tests.support.servers import Mosquitto, call, find_program
from tests.support.sites import DEMO, ROOT

DEPLOY = ROOT / "deploy"


def output_of(program, *arguments):
    if not find_program(program):
        pytest.skip(f"{program} is not installed")
    finished = subprocess.run(
        [find_program(program), *arguments], capture_output=True, text=True, check=False
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout + finished.stderr


def test_shell_scripts():
    assert output_of("shellcheck", DEPLOY / "install.sh", ROOT / ".ci/run") == ""


@pytest.mark.parametrize("name", ["cellward.service", "cellward-bridge.service"])
def test_units_are_valid_and_hardened(name, tmp_path):
    unit = tmp_path / name
    text = (DEPLOY / "systemd" / name).read_text()
    unit.write_text(text.replace("/opt/cellward/current/bin/cellward", sys.executable))
    assert name not in output_of("systemd-analyze", "verify", unit)
    report = output_of("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1]) <= 2


@pytest.mark.parametrize(("name", "flag"), [("cellward", ""), ("cellward-bridge", " --bridge")])
def test_units_wait_for_the_clock_and_hand_back_after_every_exit(name, flag):
    lines = (DEPLOY / f"systemd/{name}.service").read_text().splitlines()
    assert (
        f"ExecStopPost=/opt/cellward/current/bin/cellward release{flag} -c /etc/cellward/site.toml" in lines
    )
    assert {f"{key}=time-sync.target cellward-clock.service" for key in ("Wants", "After")} <= set(lines)


def test_compose_s_broker_keeps_a_device_to_its_own_topics(tmp_path):
    service = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]["mosquitto"]
    script = service["command"][-1].replace("$$", "$").replace("/etc/mosquitto", str(tmp_path))
    prepare = "\n".join(line for line in script.splitlines() if not line.startswith(("chown", "exec")))
    secrets = {"MQTT_PASSWORD": "one", "DEVICE_SECRET": "two", "DEVICE_TOPICS": "tele/meter/# dsmr/#"}
    if not find_program("mosquitto"):
        pytest.skip("mosquitto is not installed")
    call("sh", "-ec", prepare, env=os.environ | secrets)
    broker = Mosquitto(tmp_path)
    shipped = (DEPLOY / "mosquitto/cellward.conf").read_text()
    broker.settings = shipped.replace("listener 1883", "").replace("/etc/mosquitto", str(tmp_path))
    topics = ["dsmr/json", "cellward/home/measurement", "cellward/home/command"]
    with broker:
        assert broker.accepts("device", "two", topics) == topics[:2]
        assert broker.accepts("cellward", "one", topics) == topics


def test_compose_has_no_default_secret_and_its_settings_load():
    services = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
    for service in services.values():
        secrets = [value for key, value in service["environment"].items() if "PASSWORD" in key]
        assert secrets
        assert all(re.fullmatch(r"\$\{\w+:\?.*\}", secret) for secret in secrets)
        assert all("127.0.0.1" in port for port in service.get("ports", []))
        mounts = [volume.split(":")[0] for volume in service.get("volumes", []) if volume.startswith(".")]
        assert all((DEPLOY / "compose" / mount).exists() for mount in mounts)
    config = load_config(DEMO, environment=services["controller"]["environment"])
    assert (config.mqtt.host, config.influxdb.url) == ("mosquitto", "http://influxdb:8086")
