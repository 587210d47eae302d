import re
import subprocess
import sys

import pytest
import yaml

from controller.config.loading import load_config
from tests.support.servers import find_program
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
