"""A real Home Assistant for tests, and what an owner would do in it."""

import json
import socket
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

from tests.support.environments import environment, outside_variables
from tests.support.servers import Mosquitto, find_program, wait_until
from twin.hardware.ports import LOOPBACK, free_port

# That aiohttp is yanked, so it is taken only if it is named.
REQUIREMENTS = ["homeassistant==2025.3.4", "aiohttp==3.11.13", "paho-mqtt==2.1.0"]


class MosquittoWithSocket(Mosquitto):
    """A Unix socket reaches into another network namespace."""

    @property
    def socket(self):
        return self.folder / "mqtt.sock"

    @property
    def settings(self):
        return f"listener 0 {self.socket}\nallow_anonymous true"


class HomeAssistant:
    """`configuration` is its configuration.yaml. It may be stopped and started again at the same address."""

    def __init__(self, folder, configuration, broker=None):
        self.folder, self.broker, self.port, self.process = folder, broker, free_port(), None
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.configuration = {"automation": [], **({"mqtt": {}} if broker else {}), **configuration}

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def start(self):
        python = environment("home-assistant", "3.13", REQUIREMENTS)
        ready, log = self.folder / "ready", self.folder / "home-assistant.log"
        ready.unlink(missing_ok=True)
        self._write_configuration()
        with socket.create_server((LOOPBACK, self.port)) as listener, log.open("a") as output:
            isolated = ["unshare", "--map-root-user", "--net", "sh", "-c", '"$0" link set lo up && exec "$@"']
            # -P keeps this folder's modules from hiding those of Home Assistant.
            program = [
                python,
                "-P",
                Path(__file__).with_name("mini_ha.py"),
                self.folder,
                str(listener.fileno()),
            ]
            self.process = subprocess.Popen(
                [*isolated, find_program("ip"), *program, *([self.broker.socket] if self.broker else [])],
                pass_fds=[listener.fileno()],
                env=outside_variables(),
                stdout=output,
                stderr=output,
            )
        try:
            wait_until(lambda: ready.exists() or self.process.poll() is not None, "Home Assistant", 300)
            assert self.process.poll() is None, log.read_text()[-3000:]
        except BaseException:
            self.process.kill()
            raise
        return self

    def shut_down(self):
        self.process.terminate()
        self.process.wait(120)

    @property
    def token(self):
        return (self.folder / "token").read_text()

    @property
    def guest_token(self):
        return (self.folder / "guest_token").read_text()

    def _write_configuration(self):
        (self.folder / "configuration.yaml").write_text(json.dumps(self.configuration))

    def _rest(self, path, body=None):
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(
            f"{self.url}/api/{path}", data, {"Authorization": f"Bearer {self.token}"}
        )
        with urllib.request.urlopen(request, timeout=60) as reply:
            return json.load(reply)

    def state(self, entity):
        try:
            return self._rest(f"states/{entity}")["state"]
        except urllib.error.HTTPError:
            return None

    def report(self, entity, state, unit=None, **attributes):
        """As an integration does after a poll."""
        attributes |= {"unit_of_measurement": unit} if unit else {}
        self._rest(f"states/{entity}", {"state": str(state), "attributes": attributes})

    def call(self, action, **data):
        self._rest(f"services/{action.replace('.', '/')}", data)

    def set_automations(self, *blueprint_paths):
        self.configuration["automation"] = [
            {"id": path, "alias": "Hand back", "use_blueprint": {"path": path}} for path in blueprint_paths
        ]
        self._write_configuration()
        self.call("automation.reload")
