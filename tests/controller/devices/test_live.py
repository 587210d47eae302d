"""The service as a process, against Mosquitto."""

import asyncio
import signal
import ssl
import subprocess
import threading
from contextlib import contextmanager

import pytest

from controller.config.connections import Mqtt
from controller.errors import UserError
from controller.mqtt.link import Link
from tests.support.device_rig import twin_site
from tests.support.probe import Probe
from tests.support.servers import Mosquitto, find_program, wait_until
from tests.support.sites import DEMO, running, set_flags
from twin.hardware.venus import OVERRIDE, PORTAL_ID, serve_venus

ZENDURE = {
    "device.kind": "mqtt",
    "device.profiles": '["zendure"]',
    "device.variables.zendure_serial": "Z",
    "device.signals.grid_w.topic": "grid",
    "device.signals.grid_w.max_age_s": 600,
}
OUTPUT, INPUT = (f"Zendure/number/Z/{limit}Limit/set" for limit in ("output", "input"))


def service(broker, folder, settings, *flags):
    folder.mkdir(exist_ok=True)
    site = {"site.id": "test", "site.state_dir": folder, "mqtt.host": "127.0.0.1", "mqtt.port": broker.port}
    site["strategy.name"] = "self_consumption"
    return running("controller", "run", "-c", DEMO, *set_flags(site | settings), *flags, log=folder / "log")


def feed_zendure(probe):
    for name, value in (("electricLevel", 50), ("outputHomePower", 0), ("gridInputPower", 0)):
        probe.send(f"Zendure/sensor/Z/{name}", value)
    probe.send("grid", 400)
    return True


@contextmanager
def twin_gx(broker, folder):
    site = twin_site(folder, [(600, 0)] * 59, {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port})
    stop = asyncio.Event()
    thread = threading.Thread(target=asyncio.run, args=[serve_venus(site, 1, stop)])
    thread.start()
    try:
        yield site
    finally:
        stop.set()
        thread.join()


def test_a_gx_on_its_own_broker_is_handed_back_at_a_stop_and_by_last_will(mosquitto, tmp_path):
    with Mosquitto(tmp_path) as gx_broker, twin_gx(gx_broker, tmp_path), Probe(gx_broker.port, "") as probe:
        gx = {"device.kind": "victron", "device.mqtt.host": "127.0.0.1", "device.mqtt.port": gx_broker.port}
        for ending in (signal.SIGKILL, signal.SIGTERM):
            with service(mosquitto, tmp_path / "state", gx) as process:
                probe.wait_for(f"N/{PORTAL_ID}/{OVERRIDE}", lambda payload: payload["value"] is not None)
                process.send_signal(ending)
                process.wait(60)
                probe.wait_for(f"N/{PORTAL_ID}/{OVERRIDE}", lambda payload: payload["value"] is None)
        assert process.returncode == 0
    log = (tmp_path / "state/log").read_text()
    assert "another controller" not in log
    assert "Traceback" not in log


@pytest.mark.slow
def test_a_standby_and_a_dry_run_write_nothing_even_when_killed(mosquitto, tmp_path):
    def logged(name, text):
        return feed_zendure(probe) and text in (tmp_path / name / "log").read_text()

    with Probe(mosquitto.port, "") as probe, service(mosquitto, tmp_path / "first", ZENDURE) as first:
        wait_until(lambda: feed_zendure(probe) and probe.seen[OUTPUT][-1:] == [400], "the first setpoint")
        probe.seen[OUTPUT].clear()
        with (
            service(mosquitto, tmp_path / "second", ZENDURE) as second,
            service(mosquitto, tmp_path / "dry", ZENDURE, "--dry-run") as dry,
        ):
            wait_until(lambda: logged("second", "standing by"), "the standby")
            wait_until(lambda: logged("dry", f"would send 400 to {OUTPUT}"), "the dry run")
            assert logged("first", "another controller")
            second.kill()
            dry.kill()
        repeats = len(probe.seen[OUTPUT])
        wait_until(lambda: len(probe.seen[OUTPUT]) > repeats, "the next repeat")
        assert set(probe.seen[OUTPUT]) == {400}

        inputs = len(probe.seen[INPUT])
        first.kill()
        probe.wait_for(OUTPUT, lambda limit_w: limit_w == 0)
        wait_until(lambda: len(probe.seen[INPUT]) > inputs, "the will for the other limit")


def test_the_flash_budget_outlasts_a_kill(mosquitto, tmp_path):
    stored = (
        "{setpoint=[{topic='set',payload='$battery_w',flash=true}],hand_back=[{topic='set',payload='auto'}]}"
    )
    settings = ZENDURE | {"device.commands": stored, "device.flash_writes_per_day": 5}

    def order():
        probe.send("cellward/test/command", {"mode": "manual", "battery_w": -900})
        return feed_zendure(probe)

    with Probe(mosquitto.port, "") as probe:
        with service(mosquitto, tmp_path, settings) as process:
            wait_until(lambda: order() and -900 in probe.seen["set"], "the setpoint")
            process.kill()
            probe.wait_for("set", lambda payload: payload == "auto")
        with service(mosquitto, tmp_path, settings):
            wait_until(lambda: order() and "are spent" in (tmp_path / "log").read_text(), "the refusal")
        assert probe.seen["set"].count(-900) == 1


def test_a_native_dry_run_only_logs(mosquitto, tmp_path):
    def would_send():
        probe.send("measurement", {"time": next(times), "soc_pct": 50, "load_w": 700})
        return '"battery_w":700.0' in (tmp_path / "log").read_text()

    times = iter(range(1_780_000_000, 1_790_000_000))
    with Probe(mosquitto.port) as probe:
        with service(mosquitto, tmp_path, {}, "--dry-run"):
            wait_until(would_send, "the log line")
        probe.send("marker", 1)
        probe.wait_for("marker")
        assert not {"setpoint", "controller"} & set(probe.seen)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """Mosquitto with a password, and a certificate for 127.0.0.1 that signs itself."""
    if not all(map(find_program, ("mosquitto", "mosquitto_passwd", "openssl"))):
        pytest.skip("mosquitto or openssl is not installed")
    folder = tmp_path_factory.mktemp("guarded")
    commands = ["mosquitto_passwd -b -c passwords owner s3cret"] + [
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} "
        f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        for name in ("broker", "stranger")
    ]
    for command in commands:
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    broker = Mosquitto(folder)
    files = {"password_file": "passwords", "certfile": "broker.crt", "keyfile": "broker.key"}
    broker.settings = "\n".join(f"{key} {folder / name}" for key, name in files.items())
    with broker:
        yield broker


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({}, None),
        ({"password": "wr0ng"}, "authorized"),
        ({"username": None, "password": None}, "authorized"),
        ({"ca_file": "stranger.crt"}, "CERTIFICATE_VERIFY_FAILED"),
        ({"ca_file": None}, "CERTIFICATE_VERIFY_FAILED"),
        ({"host": "localhost"}, "mismatch"),
        ({"host": "localhost", "ca_file": None, "pinned_certificate": "broker.crt"}, None),
        ({"ca_file": None, "pinned_certificate": "stranger.crt"}, "CERTIFICATE_VERIFY_FAILED"),
    ],
)
async def test_passwords_and_verified_tls(guarded, caplog, changes, refusal):
    keys = {"host": "127.0.0.1", "port": guarded.port, "tls": True, "ca_file": "broker.crt"}
    keys |= {"username": "owner", "password": "s3cret"} | changes
    link = Link(Mqtt.model_validate(keys, context={"folder": guarded.folder}))
    echo = asyncio.get_running_loop().create_future()
    link.subscribe("echo", echo.set_result)
    link.on_connect.append(lambda: link.publish("echo", "hello"))
    task = asyncio.create_task(link.run())
    try:
        async with asyncio.timeout(60):
            while not (echo.done() or link.last_error):
                await asyncio.sleep(0.02)
        if refusal:
            with pytest.raises(UserError, match=refusal):
                await link.wait_connected(0.01)
        else:
            assert echo.result().payload == b"hello"
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert not any(secret in caplog.text + link.last_error for secret in ("s3cret", "wr0ng"))


async def test_a_plain_ca_is_trusted_where_python_has_become_strict(mosquitto, tmp_path, monkeypatch):
    """Python 3.13 sets this flag by default, and a CA made as mosquitto-tls(7) says has no key usage."""
    usual = ssl.create_default_context

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    for command in (
        f"req -x509 {key} -days 2 -subj /CN=ca -extensions v3_ca -keyout ca.key -out ca.crt",
        f"req {key} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -days 2 -extfile names -out broker.crt",
    ):
        await asyncio.to_thread(subprocess.run, ["openssl", *command.split()], cwd=tmp_path, check=True)
    broker = Mosquitto(tmp_path)
    broker.settings += f"\ncertfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    with broker:
        link = Link(Mqtt(host="127.0.0.1", port=broker.port, tls=True, ca_file=tmp_path / "ca.crt"))
        async with link.connected():
            assert link.is_connected
