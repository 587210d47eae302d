"""Where a scenario plays: among processes started for it alone, or at a controller that runs elsewhere."""

import json
import sys
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import date, time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.config import Config
from controller.config.loading import load_config, validate
from controller.errors import UserError
from twin.hardware.faces import NATIVE
from twin.hardware.ports import LOOPBACK, free_port
from twin.hil.influx import InfluxStandIn
from twin.hil.programs import CAN_FILL_DISK, LOG_LINES, Program
from twin.hil.scenario import CONTROLLER_SECTIONS, Scenario, World
from twin.hil.will_gate import WillGate

OWN_CONTROLLER = (sys.executable, "-m", "controller")
SITE_PREFIX = "hil-"
STATE_FOLDER = "state"
LOCAL_KEYS = ("controller", "broker", "influxdb", "disk")


class Stage:
    def __init__(self, config: Config, state_path: Path | None = None) -> None:
        self.config, self._state_path = config, state_path
        self.programs: dict[str, Program] = {}  # by the key in `World` that says whether each runs
        self.commands: dict[str, Program] = {}  # by the name that a step's `run` gives
        self.influx: InfluxStandIn | None = None
        self.gate: WillGate | None = None
        self.log = deque[str](maxlen=LOG_LINES)
        self.world = World()

    async def arrange(self, world: World) -> None:
        before, self.world = self.world, world
        if self._state_path and (world.disk == "unusable") != (before.disk == "unusable"):
            _swap_folder(self._state_path)
        if self.gate and world.wills != before.wills:
            self.gate.treat(world.wills)
        if controller := self.programs.get("controller"):
            controller.fill_disk(world.disk == "full")
        for name, program in self.programs.items():
            await program.become(getattr(world, name))


def _swap_folder(path: Path) -> None:
    """Puts a file in the folder's place, which not even root can write into, or puts the folder back."""
    aside = path.with_name(f"{path.name}-aside")
    if path.is_file():
        path.unlink()
        aside.rename(path)
    else:
        path.mkdir(exist_ok=True)
        path.rename(aside)
        path.touch()


def load_attached(path: Path) -> Config:
    config = load_config(path)
    if not config.site.id.startswith(SITE_PREFIX) or config.device.kind != "native" or config.bridge:
        raise UserError(
            f"{path} may describe a real battery: --attach needs a site id that starts with {SITE_PREFIX}, "
            "and no [device] or [bridge]; make the file with --write-site"
        )
    return config


def obstacle(scenario: Scenario, attached: Config | None) -> str:
    """Why the scenario cannot play here, if it cannot."""
    script = scenario.script
    if attached is None:
        return "needs Linux to fill the disk" if "disk" in script.changed_keys and not CAN_FILL_DISK else ""
    if scenario.kind != NATIVE:
        return f"needs a controller set up for {scenario.kind}"
    if keys := [key for key in LOCAL_KEYS if key in script.changed_keys]:
        return f"needs its own {keys[0]}"
    if script.asks_healthz or any(step.run for step in script.steps):
        return "needs its own controller"
    if script.start:
        return "needs a controller with no past"
    for section in CONTROLLER_SECTIONS:
        if getattr(attached, section) != getattr(scenario.config, section):
            return f"needs other settings in [{section}]"
    return ""


@asynccontextmanager
async def attached_stage(scenario: Scenario, attached: Config) -> AsyncIterator[Stage]:
    yield Stage(scenario.config.model_copy(update={"site": attached.site, "mqtt": attached.mqtt}))


@asynccontextmanager
async def own_stage(scenario: Scenario, controller: Sequence[str]) -> AsyncIterator[Stage]:
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="cellward-hil-")))
        script, broker_port = scenario.script, free_port()
        wiring: dict[str, Any] = {"mqtt": {"host": LOOPBACK, "port": broker_port}}
        wiring |= scenario.device.wiring()
        if script.asks_healthz:
            wiring["web"] = {"host": LOOPBACK, "port": free_port()}
        site_file = str(folder / "site.toml")
        commands = {
            "broker": [sys.executable, "-m", "twin.hil.broker", str(broker_port)],
            "controller": [*controller, "run", "-c", site_file],
        }
        if "bridge" in wiring:
            commands["bridge"] = [*controller, "bridge", "-c", site_file]
        stage = Stage(
            validate(Config, _merged(scenario.site_table, wiring), Path(site_file)), folder / STATE_FOLDER
        )
        if "wills" in script.changed_keys:
            wiring["mqtt"] = {"host": LOOPBACK, "port": free_port()}
            stage.gate = WillGate(wiring["mqtt"]["port"], broker_port)
            await stack.enter_async_context(stage.gate.serving())
        if "influxdb" in script.changed_keys:
            port = free_port()
            wiring["influxdb"] = {"url": f"http://{LOOPBACK}:{port}", "database": "hil", "interval_s": 1}
            stage.influx = InfluxStandIn(port, lambda: stage.world.influxdb)
            await stack.enter_async_context(stage.influx.serving())
        _write_site(Path(site_file), _merged(scenario.site_table, wiring))
        for name, command in commands.items():
            stage.programs[name] = program = Program(name, command, stage.log)
            stack.push_async_callback(program.close)
        stage.commands["release"] = Program("release", [*controller, "release", "-c", site_file], stage.log)
        stack.push_async_callback(stage.commands["release"].close)
        yield stage


def _merged(table: dict[str, Any], wiring: dict[str, Any]) -> dict[str, Any]:
    return table | {name: table.get(name, {}) | keys for name, keys in wiring.items()}


def _write_site(path: Path, table: dict[str, Any]) -> None:
    """The controller is told nothing of the twin."""
    table = table | {"site": table["site"] | {"state_dir": STATE_FOLDER}, "twin": {}}
    path.write_text("".join(f"{key} = {_toml(section)}\n" for key, section in table.items()), "utf-8")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return value.isoformat() if isinstance(value, date | time) else json.dumps(value, ensure_ascii=False)
