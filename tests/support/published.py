"""What a running service publishes and serves. `python -m tests.support.published` prints it."""

import json
import tempfile
import time
import urllib.request
from pathlib import Path

from tests.support.probe import Probe
from tests.support.servers import Mosquitto, is_listening, wait_until
from tests.support.sites import DEMO, running, set_flags
from twin.hardware.ports import free_port

ROUTES = ("/", "/page.css", "/page.js", "/chart.js", "/api/status", "/api/plan", "/healthz")
TOPICS = ("setpoint", "status", "health", "plan", "availability", "controller")


def paths_of(document, prefix):
    """The keys of a JSON document, with those of a list's first item."""
    yield prefix
    if isinstance(document, dict):
        for key, value in document.items():
            yield from paths_of(value, f"{prefix}.{key}")
    elif isinstance(document, list) and document and isinstance(document[0], dict):
        yield from paths_of(document[0], prefix)


def published(broker, folder):
    port, start_s = free_port(), time.time() // 900 * 900
    site = {"site.id": "test", "site.state_dir": folder, "mqtt.host": "127.0.0.1", "mqtt.port": broker.port}
    site |= {"web.port": port, "home_assistant.discovery_prefix": "ha", "control.stale_after_s": 600}
    prices = [
        {"start": start_s + n * 3600, "end": start_s + (n + 1) * 3600, "price_eur_mwh": 60} for n in range(48)
    ]
    found = set()
    with (
        Probe(broker.port, "") as probe,
        running("controller", "run", "-c", DEMO, *set_flags(site), log=folder / "log"),
    ):
        probe.wait_for("cellward/test/availability", "online".__eq__)
        probe.send("cellward/test/prices", prices)
        probe.send(
            "cellward/test/measurement", {"time": start_s, "soc_pct": 50, "load_w": 800, "lockstep": True}
        )
        probe.wait_for("cellward/test/status", lambda status: status["ticks"])
        for name in TOPICS:
            found |= set(paths_of(probe.wait_for(f"cellward/test/{name}"), name))
        for topic in wait_until(
            lambda: [one for one in list(probe.seen) if one.startswith("ha/")], "discovery"
        ):
            found |= {topic, *(f"{topic} {entity}" for entity in probe.seen[topic][-1].get("components", ()))}
        wait_until(lambda: is_listening(port), "the page")
        for route in ROUTES:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}{route}") as reply:
                is_json = reply.headers.get_content_type() == "application/json"
                found |= set(paths_of(json.load(reply) if is_json else None, route))
    return sorted(found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as mosquitto:
        print(json.dumps(published(mosquitto, Path(name)), indent=1))
