"""Installs from the package index, so `make test` leaves these to `make test-install`."""

import json
import os
import subprocess
import sys

import pytest

from controller.config.loading import load_config
from tests.support.servers import Mosquitto, find_program
from tests.support.sites import ROOT

pytestmark = pytest.mark.install

PINNED = ["-q", "-c", ROOT / "constraints.txt"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
IMPORT_ALL = """
import controller, pkgutil
for module in pkgutil.walk_packages(controller.__path__, "controller."):
    if not module.name.endswith("__main__"):
        __import__(module.name)
"""


def call(*line, cwd="/", expect=0):
    finished = subprocess.run(line, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    assert finished.returncode == expect, finished.stdout + finished.stderr
    return finished.stdout if expect == 0 else finished.stderr


def new_environment(folder, requirement):
    call(sys.executable, "-m", "venv", folder)
    call(folder / "bin/pip", "install", *PINNED, requirement)
    return folder / "bin"


def test_the_installer_installs_upgrades_and_uninstalls_in_a_scratch_root(tmp_path):
    if not find_program("mosquitto"):
        pytest.skip("mosquitto is not installed")
    root = tmp_path / "root"
    (root / "etc/grafana").mkdir(parents=True)
    install = [ROOT / "deploy/install.sh", "--root", root]
    site, program = root / "etc/cellward/site.toml", root / "usr/local/bin/cellward"
    shown = call(*install, "--device", "victron")
    config = load_config(site)
    password = config.mqtt.password.get_secret_value()
    assert (config.device.kind, config.influxdb.database) == ("victron", "cellward")
    assert password not in shown + site.read_text()
    assert not (root / "etc/cellward/mqtt-password").stat().st_mode & 0o007
    assert len(list((root / "etc/grafana/cellward").iterdir())) == 4

    broker = Mosquitto(tmp_path)
    shipped = (root / "etc/mosquitto/conf.d/cellward.conf").read_text()
    broker.settings = shipped.replace("listener 1883", "").replace("/etc/", f"{root}/etc/")
    with broker:
        status = [
            program,
            "status",
            "-c",
            site,
            "--set=mqtt.host=127.0.0.1",
            f"--set=mqtt.port={broker.port}",
        ]
        assert "no status of site" in call(*status, expect=1)
        assert "authorized" in call(*status, "--set=mqtt.password=wrong", expect=1)

    edited = site.read_text() + "\n# the owner's note\n"
    (root / "var/lib/cellward/state.sqlite").write_text("kept")
    site.write_text(edited + "typo =\n")
    first = program.resolve()
    assert "the installed one stays" in call(*install, expect=1)
    assert program.resolve() == first
    site.write_text(edited)
    call(*install)
    assert program.resolve() != first
    assert len(list((root / "opt/cellward").iterdir())) == 2
    assert call(program, "--version").startswith("cellward ")

    for _ in range(2):
        call(*install, "--uninstall")
    assert not (root / "opt/cellward").exists()
    assert (site.read_text(), (root / "var/lib/cellward/state.sqlite").read_text()) == (edited, "kept")
    assert load_config(site).mqtt.password.get_secret_value() == password


def test_a_git_url_gives_the_service_without_the_twin(tmp_path):
    programs = new_environment(tmp_path / "venv", f"git+file://{ROOT}")
    call(
        programs / "cellward", "init", "--device", "zendure", "--device", "dsmr", "-c", tmp_path / "site.toml"
    )
    call(programs / "python", "-c", IMPORT_ALL)
    assert "twin extra" in call(programs / "cellward-twin", "demo", expect=1)


def test_a_wheel_works_outside_the_checkout(tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    twin = new_environment(tmp_path / "venv", f"{wheel}[twin]") / "cellward-twin"
    assert json.loads(call(twin, "demo", "--seconds=1", "--json"))["days"] == 1
    assert json.loads(call(twin, "hil", "load_step", "--json"))["scenarios"][0]["passed"]


def test_every_dependency_has_a_wheel_for_the_pi(tmp_path):
    platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
    target = ["--platform=manylinux2014_aarch64", *platforms, "--python-version=3.11", "--only-binary=:all:"]
    pip = [sys.executable, "-m", "pip", "install", "--dry-run", "--report=-", f"--target={tmp_path}"]
    report = json.loads(call(*pip, *PINNED, *target, f"{ROOT}[twin]"))
    files = {one["metadata"]["name"].lower(): one["download_info"]["url"] for one in report["install"]}
    assert all("aarch64" in files[name] for name in ("numpy", "numba", "highspy", "aiohttp"))
