"""What the installer changes and leaves, in a scratch root, with the tests' own Python as its environment."""

import json
import os
import subprocess
import sys

import pytest
import yaml

from controller.config.loading import load_config
from tests.support.servers import Mosquitto, call, find_program
from tests.support.sites import ROOT

pytestmark = pytest.mark.slow

STOCK_MOSQUITTO = "persistence true\ninclude_dir /etc/mosquitto/conf.d\n"
DATA_SOURCES = "etc/grafana/provisioning/datasources/cellward.yaml"
ALERTS = "etc/grafana/provisioning/alerting/cellward.json"
COMMANDS = [
    "cellward/home/command",
    "cellward/home/setpoint",
    "Zendure/number/A1/inputLimit/set",
    "W/gx/hub4",
]


class Machine:
    def __init__(self, folder):
        self.root, self.programs = folder / "root", folder / "programs"
        self.add_program("venv/bin/pip", "")
        self.add_program("venv/bin/python", f'shift; PYTHONPATH={ROOT} exec {sys.executable} "$@"')
        self.add_program("venv/bin/cellward", f'PYTHONPATH={ROOT} exec {sys.executable} -m controller "$@"')
        copy = f'[ "$2" != venv ] || exec cp -r {self.programs}/venv/bin "$3"'
        self.add_program("python3", f'{copy}\nexec {sys.executable} "$@"')

    def add_program(self, name, script):
        path = self.programs / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def read(self, name):
        return (self.root / name).read_text()

    def files(self, folder):
        return {path: path.read_bytes() for path in (self.root / folder).rglob("*") if path.is_file()}

    def install(self, *arguments, expect=0):
        line = [ROOT / "deploy/install.sh", "--root", self.root, *arguments]
        environment = os.environ | {"PATH": f"{self.programs}:{os.environ['PATH']}"}
        finished = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
        assert finished.returncode == expect, finished.stdout + finished.stderr
        return finished.stdout + finished.stderr

    @property
    def config(self):
        return load_config(self.root / "etc/cellward/site.toml")

    def broker(self):
        broker = Mosquitto(self.programs)
        installed = self.read("etc/mosquitto/conf.d/cellward.conf")
        broker.settings = installed.replace("listener 1883", "").replace("/etc/", f"{self.root}/etc/")
        return broker

    def login(self, name):
        return name, self.read(f"var/lib/cellward-installer/logins/{name}").strip()


@pytest.fixture
def machine(tmp_path):
    if not find_program("mosquitto"):
        pytest.skip("mosquitto is not installed")
    return Machine(tmp_path)


def test_servers_that_were_there_before_are_left_alone(machine):
    machine.write("etc/mosquitto/mosquitto.conf", STOCK_MOSQUITTO)
    machine.write("var/lib/influxdb/meta/meta.db", "")
    machine.write("usr/local/bin/cellward", "the owner's script")
    before = machine.files("etc/mosquitto")
    machine.install()
    assert machine.files("etc/mosquitto") == before
    assert (machine.config.mqtt.username, machine.config.influxdb) == (None, None)
    assert not (machine.root / "etc/systemd/system/influxdb.service.d").exists()
    assert "add the login there yourself" in machine.install("--add-login", "meter", expect=1)
    machine.install("--uninstall")
    assert machine.read("usr/local/bin/cellward") == "the owner's script"


def test_a_device_s_login_cannot_command_the_battery(machine):
    machine.install()
    shown = machine.install("--add-login", "meter", "--topic", "tele/meter/#")
    assert machine.login("meter")[1] not in shown
    topics = ["tele/meter/SENSOR", "cellward/home/measurement", *COMMANDS]
    with machine.broker() as broker:
        assert broker.accepts(*machine.login("meter"), topics) == ["tele/meter/SENSOR"]
        assert broker.accepts(*machine.login("device"), topics) == ["cellward/home/measurement"]
        assert broker.accepts("cellward", machine.config.mqtt.password.get_secret_value(), topics) == topics
    before = machine.files("etc/mosquitto")
    for topic in ("#", "+/home/command", "cellward/#", "W/#", "tele/#/x", "tele\ntopic #"):
        machine.install("--add-login", "other", "--topic", topic, expect=1)
    assert "exists already" in machine.install("--add-login", "cellward", expect=1)
    assert machine.files("etc/mosquitto") == before


def test_the_logins_of_release_0_1_keep_their_rights(machine):
    released = "# Devices on the home network log in as the user cellward.\n"
    released += (ROOT / "deploy/mosquitto/cellward.conf").read_text().partition("\n")[2]
    machine.write(
        "etc/mosquitto/conf.d/cellward.conf", released.replace("acl_file /etc/mosquitto/cellward.acl\n", "")
    )
    machine.write("etc/mosquitto/cellward.passwd", "cellward:one\nnode-red:two\n")
    call("mosquitto_passwd", "-U", machine.root / "etc/mosquitto/cellward.passwd")
    machine.install("--add-login", "meter", "--topic", "tele/meter/#")
    with machine.broker() as broker:
        assert broker.accepts("node-red", "two", COMMANDS) == COMMANDS
        assert broker.accepts(*machine.login("meter"), COMMANDS) == []


def test_a_modbus_site_gets_no_broker(machine):
    machine.install("--device", "huawei", "--no-influxdb")
    assert (machine.config.uses_broker, machine.config.influxdb) == (False, None)
    assert not (machine.root / "etc/mosquitto").exists()


def test_a_32_bit_system_is_refused_before_anything_changes(machine):
    machine.add_program("getconf", "echo 32")
    assert "needs 64-bit" in machine.install(expect=1)
    assert not machine.root.exists()


def test_an_upgrade_keeps_edited_files_and_renews_the_others(machine):
    (machine.root / "etc/grafana").mkdir(parents=True)
    machine.install()
    site = machine.read("etc/cellward/site.toml")
    machine.write(
        "etc/cellward/site.toml", site.replace('database = "cellward"', 'bucket = "b"\ntoken = "t0ken"')
    )
    edited = {name: machine.read(name) + "\n" for name in ("etc/systemd/system/cellward.service", ALERTS)}
    for name, text in edited.items():
        machine.write(name, text)
    assert machine.install().count("Kept your edited") == 2
    assert {name: machine.read(name) for name in edited} == edited
    assert "Token t0ken" in machine.read(DATA_SOURCES)
    assert not (machine.root / DATA_SOURCES).stat().st_mode & 0o007


def test_an_upgrade_keeps_an_edited_data_source(machine):
    (machine.root / "etc/grafana").mkdir(parents=True)
    machine.install()
    machine.write(DATA_SOURCES, edited := machine.read(DATA_SOURCES).replace("127.0.0.1:8086", "nas:8181"))
    machine.install()
    assert machine.read(DATA_SOURCES) == edited
    assert yaml.safe_load(edited)["datasources"][0]["url"] == "http://nas:8181"


def test_uninstalling_has_grafana_delete_the_alerts(machine):
    (machine.root / "etc/grafana").mkdir(parents=True)
    machine.install()
    installed = machine.read(ALERTS)
    machine.install("--uninstall")
    removal = json.loads(machine.read(ALERTS))
    rules = json.loads(installed)["groups"][0]["rules"]
    assert removal == {"apiVersion": 1, "deleteRules": [{"orgId": 1, "uid": rule["uid"]} for rule in rules]}
    machine.install()
    assert machine.read(ALERTS) == installed
