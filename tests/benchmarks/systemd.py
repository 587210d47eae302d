"""The installer and the units under a booted systemd on Debian 13. `upgrade` or `fresh` runs one half."""

import contextlib
import json
import platform
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.debian import Container, bootable_root, dependencies, require
from tests.support.servers import call, wait_until
from tests.support.sites import ROOT, command_line, set_flags

RELEASE = "022a32b"  # 0.1
SITE = "/etc/cellward/site.toml"
STATE_DIR = '[site]\nstate_dir = "/var/lib/cellward"'
TOKEN = "only-inside-this-container"
HUAWEI_DISCHARGE_LIMIT = 47077  # a hold sets it to 0, and no timer of the inverter's ends that


def passed(what):
    print(f"ok: {what}", flush=True)


def fetch(machine, url, payload=None):
    """None while it does not answer."""
    data = None if payload is None else json.dumps(payload).encode()
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    request = f"Request({url!r}, {data!r}, {headers!r})"
    code = f"from urllib.request import *; print(urlopen({request}).read().decode())"
    line = machine.on_its_network(sys.executable, "-c", code)
    return json.loads(subprocess.run(line, capture_output=True, check=False).stdout or "null")


def status(machine):
    return fetch(machine, "http://127.0.0.1:8480/api/status") or {}


def unit(machine, key):
    return machine.run(f"systemctl show --value -p {key} cellward")


@contextlib.contextmanager
def booted(binds):
    with Container(bootable_root(), binds) as machine:
        try:
            yield machine
        except BaseException:
            print(machine.output("journalctl --no-pager -n 60 -u 'cellward*'"), file=sys.stderr)
            raise


def upgrade(machine):
    print(machine.run("systemctl --version | head -1; python3 --version").replace("\n", ", "))
    machine.run("/released/deploy/install.sh")
    site = machine.root / SITE[1:]
    connections = '[mqtt]\nusername = "cellward"\npassword_file = "mqtt-password"\n[web]\nport = 8480\n'
    connections += '[influxdb]\nurl = "http://127.0.0.1:8086"\ndatabase = "cellward"\n'
    example = machine.run("cat /released/config/demo.toml").replace("[site]", STATE_DIR)
    site.write_text(f"{example}\n{connections}")
    machine.run("systemctl enable --now cellward")

    def play_a_day(days_ago):
        day = time.strftime("%Y-%m-%d", time.gmtime(time.time() - days_ago * 86_400))
        serve = command_line(
            "twin", "serve", "-c", site, f"--from={day}", "--days=1", "--step=15min", "--speed=max"
        )
        call(*machine.on_its_network(*serve), cwd=ROOT)
        return wait_until(lambda: status(machine), "the status")

    before = play_a_day(3)
    assert before["totals"]["discharge_kwh"] > 0
    passed(f"release {RELEASE} installs, and runs a day against the twin")

    broker = "cat /etc/mosquitto/conf.d/* /etc/mosquitto/cellward.passwd; systemctl show -p MainPID mosquitto"
    kept = machine.run(f"{broker}; cat {SITE}")
    old_pid = unit(machine, "MainPID")
    print(machine.run("/new/deploy/install.sh"))
    after = wait_until(lambda: status(machine), "the new version")
    assert unit(machine, "MainPID") != old_pid
    machine.run("cellward release --help")  # which release 0.1 lacks
    assert after["totals"].items() >= before["totals"].items()
    assert after["health"]["cycle_fade_pct"] == before["health"]["cycle_fade_pct"] > 0
    assert machine.run(f"{broker}; cat {SITE}") == kept
    assert play_a_day(2)["totals"]["load_kwh"] > before["totals"]["load_kwh"]
    query = "http://127.0.0.1:8086/query?db=cellward&q="
    assert "downsample_service" in str(fetch(machine, f"{query}SHOW+CONTINUOUS+QUERIES"))
    assert "series" in fetch(machine, f"{query}SELECT+*+FROM+health_daily")["results"][0]
    passed("the upgrade keeps totals, ageing, history, configuration and broker, and runs the next day")

    machine.run("/new/deploy/install.sh --add-login meter --topic 'tele/meter/#'")
    password = machine.run("cat /var/lib/cellward-installer/logins/meter")
    code = f"""from tests.support.servers import Mosquitto
broker = Mosquitto(None)
broker.port = 1883
print(*broker.accepts("meter", "{password}", ["tele/meter/SENSOR", "cellward/demo/command"]))"""
    assert call(*machine.on_its_network(sys.executable, "-c", code), cwd=ROOT).split() == [
        "tele/meter/SENSOR"
    ]
    passed("a meter's login may publish its readings, and not a command")

    machine.run("/new/deploy/install.sh --uninstall")
    assert machine.output("pgrep -u cellward; find /opt /etc/systemd/system -name 'cellward*.service'") == ""
    machine.run(f"test ! -e /opt/cellward; test -s {SITE}; test -s /var/lib/cellward/state.sqlite")
    passed("uninstalling stops and removes it, and keeps configuration and state")


def fresh(machine):
    print(machine.run("/new/deploy/install.sh --device huawei"))
    assert machine.output("command -v mosquitto") == ""
    assert machine.run("systemctl is-active influxdb") == "active"
    passed("a Modbus site installs without a broker")

    # As the installer's last lines say: set-up saves these answers, as the service's user.
    answers = {"device.modbus.host": "127.0.0.1", "device.modbus.port": 1502, "web.token": TOKEN}
    answers |= {"pricing": "fixed", "tariff.import_per_kwh": 0.3, "tariff.export_per_kwh": 0.08}
    answers |= {"site.timezone": "Europe/Copenhagen"}
    script = f"""from pathlib import Path
from controller.setup.draft import Draft
draft = Draft(Path({SITE!r}))
draft.save({answers!r})
draft.allow_commands()"""
    machine.run(f"runuser -u cellward -- /opt/cellward/current/bin/python -Ic {shlex.quote(script)}")
    site = machine.root / SITE[1:]
    serve = command_line("twin", "serve", "-c", site, "--from=now", *set_flags({"twin.initial_soc_pct": 70}))
    inverter = subprocess.Popen(machine.on_its_network(*serve), cwd=ROOT, stdout=subprocess.DEVNULL)
    try:
        start_kill_and_hang(machine)
    finally:
        inverter.kill()


def discharge_limit_w(machine):
    """Read from the inverter by a client of its own, which it takes only while Cellward is not connected."""
    code = f"""from pymodbus.client import ModbusTcpClient
client = ModbusTcpClient("127.0.0.1", port=1502)
words = client.read_holding_registers({HUAWEI_DISCHARGE_LIMIT}, count=2).registers
print(words[0] << 16 | words[1])"""
    finished = subprocess.run(
        machine.on_its_network(sys.executable, "-c", code), capture_output=True, check=False
    )
    return json.loads(finished.stdout or "null")


def start_kill_and_hang(machine):
    owners_limit_w = wait_until(lambda: discharge_limit_w(machine), "the inverter", 240)
    machine.run(f"runuser -u cellward -- cellward check -c {SITE}")
    started_s = time.monotonic()
    machine.run("systemctl enable --now cellward")
    clock = machine.run("timedatectl show -p NTPSynchronized")
    passed(f"it starts and reports readiness, after {time.monotonic() - started_s:.0f} s with {clock}")
    groups = machine.run(f"grep Groups /proc/{unit(machine, 'MainPID')}/status").split()
    assert machine.run("getent group dialout").split(":")[2] in groups

    def hold():
        wait_until(lambda: status(machine).get("mode") in ("running", "manual"), "measurements")
        assert fetch(machine, "http://127.0.0.1:8480/api/command", {"mode": "hold", "duration_s": 3600})
        wait_until(lambda: status(machine).get("actuator") == "commanding", "the command", 120)
        time.sleep(20)  # a poll, and the profile's least time between two commands

    def kill_with(settings):
        """With no restart, which would hand back too. Returns the limit that the inverter is left with."""
        folder = machine.root / "etc/systemd/system/cellward.service.d"
        folder.mkdir(exist_ok=True)
        (folder / "test.conf").write_text(f"[Service]\nRestart=no\n{settings}")
        machine.run("systemctl daemon-reload; systemctl start cellward")
        hold()
        machine.run(f"kill -9 {unit(machine, 'MainPID')}")
        wait_until(lambda: unit(machine, "ActiveState") == "failed", "the exit")
        (folder / "test.conf").unlink()
        return discharge_limit_w(machine)

    assert kill_with("ExecStopPost=") == 0
    assert kill_with("") == owners_limit_w
    passed(
        f"after kill -9, `cellward release` restores the limit of {owners_limit_w} W; without it, 0 W stays"
    )

    machine.run("systemctl daemon-reload; systemctl reset-failed cellward; systemctl start cellward")
    hold()
    hung_pid, stopped_s = unit(machine, "MainPID"), time.monotonic()
    machine.run(f"kill -STOP {hung_pid}")
    wait_until(lambda: unit(machine, "MainPID") not in (hung_pid, "0"), "the restart", 180)
    restarted_s = time.monotonic() - stopped_s
    wait_until(lambda: status(machine).get("mode") in ("running", "manual"), "control")
    assert "Watchdog timeout" in machine.run("journalctl --no-pager -u cellward")
    passed(f"the watchdog restarts a hung service, after {restarted_s:.0f} s")

    hold()
    machine.run("/new/deploy/install.sh --uninstall")
    assert discharge_limit_w(machine) == owners_limit_w
    passed("uninstalling hands the battery back")


require(debootstrap="debootstrap", systemd_nspawn="systemd-container")
with tempfile.TemporaryDirectory() as name:
    released = Path(name)
    released.chmod(0o755)
    call("sh", "-c", f"git archive {RELEASE} | tar -x -C {released}", cwd=ROOT)
    binds = {"/released": released, "/new": ROOT}
    binds |= {f"/wheels{at}": dependencies(platform.machine(), one, "download") for at, one in binds.items()}
    for half in (upgrade, fresh):
        if sys.argv[1:] in ([], [half.__name__]):
            with booted(binds) as container:
                half(container)
