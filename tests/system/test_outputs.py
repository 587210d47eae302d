"""`/healthz`, Home Assistant, `cellward status` and the watchdog, on one running service."""

import json
import os
import re
import socket
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import jinja2
import pytest

from tests.support.probe import Probe
from tests.support.servers import is_listening, wait_until
from tests.support.sites import DEMO, run, run_json, running, set_flags
from twin.hardware.ports import free_port

START_S = 1_721_563_200


@pytest.fixture
def webhook():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            server.told.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.told = []
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def site(mosquitto, webhook, tmp_path):
    port = free_port()
    settings = {
        "site.id": "test",
        "site.state_dir": tmp_path,
        "mqtt.host": "127.0.0.1",
        "mqtt.port": mosquitto.port,
    }
    settings |= {"web.port": port, "home_assistant": "{}", "control.stale_after_s": 600}
    settings["notify"] = f"{{url='http://127.0.0.1:{webhook.server_port}/',format='json',after_s=0}}"
    flags = ["-c", DEMO, *set_flags(settings | {"strategy.name": "day_phase"})]
    with (
        Probe(mosquitto.port) as probe,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        pytest.MonkeyPatch.context() as patch,
    ):
        systemd.bind(f"\0cellward-test-{os.getpid()}")
        systemd.settimeout(60)
        patch.setenv("NOTIFY_SOCKET", f"@cellward-test-{os.getpid()}")
        with running("controller", "run", *flags, log=tmp_path / "log") as process:
            probe.wait_for("availability", "online".__eq__)
            wait_until(lambda: is_listening(port), "the page")
            url = f"http://127.0.0.1:{port}/"
            yield SimpleNamespace(
                probe=probe, flags=flags, url=url, systemd=systemd, process=process, told=webhook.told
            )


def play(probe):
    hours = range(START_S - 24 * 3600, START_S + 24 * 3600, 3600)
    probe.send("prices", [{"start": s, "end": s + 3600, "price_eur_mwh": s % 86_400 / 500} for s in hours])
    for minute in range(3):
        probe.send("measurement", {"time": START_S + 60 * minute, "soc_pct": 61, "load_w": 2500, "pv_w": 700})
    probe.wait_for("status", lambda status: status["ticks"] == 3 and status["plan_time"])


def test_healthz_status_and_watchdog(site):
    assert [site.systemd.recv(99), site.systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
    with pytest.raises(urllib.error.HTTPError, match="503"):
        urllib.request.urlopen(f"{site.url}healthz")
    with pytest.raises(urllib.error.HTTPError, match="405"):
        urllib.request.urlopen(f"{site.url}api/status", data=b"{}")
    play(site.probe)
    with urllib.request.urlopen(f"{site.url}healthz") as reply:
        assert json.load(reply)["ok"]
    status = run_json("controller", "status", *site.flags)
    assert (status["online"], status["battery_w"], status["health"]["basis"]) == (True, 1800, "model")
    site.process.kill()
    offline = run("controller", "status", *site.flags)
    assert offline.returncode == 1
    assert "offline" in offline.stdout
    assert "discharging 1,800 W" in offline.stdout


def test_counters_do_not_step_back_after_a_kill(site, tmp_path):
    play(site.probe)
    before_kwh = site.probe.wait_for("status")["totals"]["load_kwh"]
    site.process.kill()
    site.probe.wait_for("availability", "offline".__eq__)
    site.probe.seen.clear()
    with running("controller", "run", *site.flags, log=tmp_path / "log"):
        site.probe.wait_for("home_assistant")
        shown = [*site.probe.seen["status"], *site.probe.seen["home_assistant"]]
    assert {one["totals"]["load_kwh"] for one in shown} == {before_kwh} != {0}


def test_an_order_from_the_command_line_is_answered_and_shown(site):
    play(site.probe)
    given = run("controller", "order", "goal", "90%", "--by=2h", "--until=3d", *site.flags)
    assert re.fullmatch(r"Be at 90 % by .*\d:\d\d and keep it until .*\d:\d\d\.\n", given.stdout), (
        given.stderr
    )
    assert site.probe.wait_for("status", lambda status: status["orders"])["orders"][0]["name"] == "goal"
    refused = run("controller", "order", "away", "--until=soon", *site.flags)
    assert (refused.returncode, "'soon' is no time" in refused.stderr) == (1, True)


def test_a_device_that_does_not_obey_is_shown_and_told_of(site):
    for second in range(0, 300, 10):
        readings = {"soc_pct": 61, "grid_w": 1800 + second, "battery_w": 0, "step_s": 10, "lockstep": True}
        site.probe.send("measurement", {"time": START_S + second, **readings})
        answer = site.probe.wait_for("setpoint", lambda one, at=second: one["time"] == START_S + at)
        if answer["battery_w"] is None:
            break
    status = site.probe.wait_for("status", lambda status: status["actuator"] == "fault")
    assert status["reason"].startswith("the battery rests; ")
    assert status["reason"].endswith(tuple(status["warnings"]))
    with pytest.raises(urllib.error.HTTPError, match="503"):
        urllib.request.urlopen(f"{site.url}healthz")
    told = wait_until(lambda: [one for one in site.told if one["problem"] == "actuator"], "a notification")
    assert [one["over"] for one in told] == [False]


def test_home_assistant_gets_entities_that_work(site, mosquitto):
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined)
    # Home Assistant's own `round` takes a default for what is no number.
    environment.filters["round"] = lambda value, digits, default: (
        default if value is None else round(value, digits)
    )
    with Probe(mosquitto.port, "homeassistant/") as assistant:
        assistant.wait_for("device/cellward_test/config")
        play(site.probe)
        assistant.send("status", "online")
        wait_until(lambda: len(assistant.seen["device/cellward_test/config"]) == 2, "a new announcement")
        config = assistant.wait_for("device/cellward_test/config")
    entities = config["components"]
    assert config["state_topic"] == "cellward/test/home_assistant"
    assert len({entity["unique_id"] for entity in entities.values()}) == len(entities)

    def shown(matches):
        state = site.probe.wait_for("home_assistant", matches)
        templates = {key: entity["value_template"] for key, entity in entities.items() if key != "resume"}
        return {
            key: environment.from_string(text).render(value_json=state) for key, text in templates.items()
        }

    values = shown(lambda state: state["ticks"] == 3)
    assert (float(values["battery_power"]), values["manual_power"]) == (1800, "None")
    assert float(values["discharge_energy"]) == pytest.approx(0.06)
    assert all(values[key] in entity["options"] for key, entity in entities.items() if "options" in entity)
    for key, value in {"strategy": "self_consumption", "reserve": 30.0, "manual_power": -500}.items():
        site.probe.send(
            "command", environment.from_string(entities[key]["command_template"]).render(value=value)
        )
    values = shown(lambda state: state["manual_w"] == -500)
    assert (values["strategy"], values["reserve"]) == ("self_consumption", "30.0")
    site.probe.send("command", entities["resume"]["payload_press"])
    assert shown(lambda state: state["manual_w"] is None)["manual_power"] == "None"
