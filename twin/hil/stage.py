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
from controller.config.loading import changed, load_config
from controller.errors import UserError
from twin.hardware.ports import LOOPBACK, free_port
from twin.hil.influx import InfluxStandIn
from twin.hil.programs import CAN_FILL_DISK, LOG_LINES, Program
from twin.hil.scenario import CONTROLLER_SECTIONS, Scenario, World

OWN_CONTROLLER = (sys.executable, "-m", "controller")
SITE_PREFIX = "hil-"
LOCAL_KEYS = ("controller", "broker", "influxdb", "disk")


class Stage:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.programs: dict[str, Program] = {}
        self.influx: InfluxStandIn | None = None
        self.log = deque[str](maxlen=LOG_LINES)
        self.world = World()

    async def arrange(self, world: World) -> None:
        self.world = world
        if controller := self.programs.get("controller"):
            controller.fill_disk(world.disk == "full")
        for name, program in self.programs.items():
            await program.become(getattr(world, name))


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
    if script.device != "native":
        return f"needs a controller set up for {script.device}"
    if keys := [key for key in LOCAL_KEYS if key in script.changed_keys]:
        return f"needs its own {keys[0]}"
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
        site_file = str(folder / "site.toml")
        commands = {
            "broker": [sys.executable, "-m", "twin.hil.broker", str(broker_port)],
            "controller": [*controller, "run", "-c", site_file],
        }
        if script.device == "victron":
            wiring["device"] = {"kind": "victron"}
        if script.device == "sunspec":
            wiring["bridge"] = {"host": LOOPBACK, "port": free_port(), "poll_s": 0.5, "revert_s": 6}
            commands["bridge"] = [*controller, "bridge", "-c", site_file]
        stage = Stage(changed(scenario.config, wiring))
        if "influxdb" in script.changed_keys:
            port = free_port()
            wiring["influxdb"] = {"url": f"http://{LOOPBACK}:{port}", "database": "hil", "interval_s": 1}
            stage.influx = InfluxStandIn(port, lambda: stage.world.influxdb)
            await stack.enter_async_context(stage.influx.serving())
        _write_site(Path(site_file), scenario.site_table | wiring)
        for name, command in commands.items():
            stage.programs[name] = program = Program(name, command, stage.log)
            stack.push_async_callback(program.close)
        yield stage


def _write_site(path: Path, table: dict[str, Any]) -> None:
    """The controller is told nothing of the twin."""
    table = table | {"site": table["site"] | {"state_dir": "state"}, "twin": {}}
    path.write_text("".join(f"{key} = {_toml(section)}\n" for key, section in table.items()), "utf-8")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return value.isoformat() if isinstance(value, date | time) else json.dumps(value, ensure_ascii=False)
