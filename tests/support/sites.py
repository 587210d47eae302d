"""Configurations, and the two commands as processes."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from controller.config import Config
from controller.config.loading import changed

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
DEMO = ROOT / "config/demo.toml"


def site_config(changes=None):
    """A 10 kWh, 5 kW battery with defaults: `site_config({"battery.soc_min_pct": 10})`."""
    battery = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5, "price": 4000}
    return changed(Config.model_validate({"site": {"id": "test"}, "battery": battery}), changes or {})


def set_flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def command_line(package, *arguments):
    """`package` is "controller" for `cellward` and "twin" for `cellward-twin`."""
    return [sys.executable, "-m", package, *map(str, arguments)]


def run(package, *arguments, timeout_s=240):
    line = command_line(package, *arguments)
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=timeout_s, check=False)


def run_json(package, *arguments, timeout_s=240):
    finished = run(package, *arguments, "--json", timeout_s=timeout_s)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


@contextmanager
def running(package, *arguments, log):
    """A process for the length of the block, which ends it with SIGTERM."""
    with log.open("a") as file:
        process = subprocess.Popen(command_line(package, *arguments), cwd=ROOT, stdout=file, stderr=file)
    try:
        yield process
    except BaseException as error:
        error.add_note(f"{package} (exit code {process.poll()}) logged:\n{log.read_text()[-3000:]}")
        raise
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()
