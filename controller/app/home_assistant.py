"""Starts Cellward as a Home Assistant app (add-on): set-up where it is due, and then the service.

What the Supervisor knows is passed on as `CELLWARD_*` variables, so that no secret is written to a file.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.config.loading import read_toml
from controller.errors import UserError

SETUP_OPTION = "run_setup_again"


class Supervisor:
    def __init__(self, url: str, token: str) -> None:
        self.url, self.token = url, token

    def ask(self, path: str, body: object = None) -> dict[str, Any]:
        """The reply's data, or nothing: none of it is needed to run the battery."""
        data = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        try:
            with urllib.request.urlopen(
                urllib.request.Request(self.url + path, data, headers), timeout=5
            ) as reply:
                return dict(json.load(reply)["data"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}


def site_variables(arguments: argparse.Namespace, supervisor: Supervisor) -> dict[str, str]:
    """A broker or a Home Assistant that the site's file names is used in place of the Supervisor's."""
    own = read_toml(arguments.config) if arguments.config.exists() else {}
    settings = {
        "site.state_dir": arguments.data,
        "web.host": arguments.host,
        "web.port": arguments.port,
        "web.ingress_from": arguments.ingress_from,
    }
    if not _has(own, "device", "home_assistant", "url"):
        settings["device.home_assistant.url"] = f"{supervisor.url}/core"
        settings["device.home_assistant.token"] = supervisor.token
    if not _has(own, "mqtt", "host") and (broker := supervisor.ask("/services/mqtt")):
        settings |= {
            f"mqtt.{key}": broker[key] for key in ("host", "port", "username", "password") if broker.get(key)
        }
        settings["mqtt.tls"] = bool(broker.get("ssl"))
        if not _has(own, "home_assistant"):
            settings["home_assistant.discovery_prefix"] = "homeassistant"
    return {f"CELLWARD_{key.upper().replace('.', '__')}": str(value) for key, value in settings.items()}


def _has(table: Any, *keys: str) -> bool:
    return not keys or (isinstance(table, dict) and keys[0] in table and _has(table[keys[0]], *keys[1:]))


def _is_setup_asked_for(data: Path, supervisor: Supervisor) -> bool:
    """The option is switched off again, or the next restart would leave the battery waiting for set-up."""
    with suppress(OSError, ValueError):
        options = json.loads((data / "options.json").read_text())
        if options.get(SETUP_OPTION):
            supervisor.ask("/addons/self/options", {"options": options | {SETUP_OPTION: False}})
            return True
    return False


def _command_line(name: str, config: Path) -> list[str]:
    return [sys.executable, "-m", "controller", name, "-c", str(config)]


def _run_setup(config: Path, variables: dict[str, str]) -> None:
    """Returns only if the owner finished it. Its exercise commands the battery, so a stop must reach it."""
    setup = subprocess.Popen(_command_line("setup", config), env=os.environ | variables)
    stops: list[int] = []

    def pass_on(number: int, frame: object) -> None:
        stops.append(number)
        setup.terminate()

    signal.signal(signal.SIGTERM, pass_on)
    code = setup.wait()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if stops or code:
        sys.exit(0 if stops else code)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("supervisor", "data", "config", "host", "port", "ingress-from"):
        parser.add_argument(f"--{name}", required=True, type=Path if name in ("data", "config") else str)
    arguments = parser.parse_args()
    if not (token := os.environ.get("SUPERVISOR_TOKEN")):
        sys.exit("error: SUPERVISOR_TOKEN is not set; outside Home Assistant, use `cellward run`")
    supervisor = Supervisor(arguments.supervisor, token)
    try:
        if _is_setup_asked_for(arguments.data, supervisor) or not arguments.config.exists():
            _run_setup(arguments.config, site_variables(arguments, supervisor))
        variables = site_variables(arguments, supervisor)
    except UserError as error:
        sys.exit(f"error: {error}")
    os.execve(sys.executable, _command_line("run", arguments.config), os.environ | variables)


if __name__ == "__main__":
    main()
