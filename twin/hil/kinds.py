"""The kinds of device that scenarios run against. Each is a file in `devices/`, played by a face."""

import functools
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from controller.config.loading import read_toml, validate
from controller.config.section import NonNegative, Section
from twin.hardware.ports import LOOPBACK, free_port

FOLDER = Path(__file__).with_name("devices")

Trait = Literal[
    "guard",  # something hands the battery back when the controller is killed
    "timer",  # the device ends a command by itself
    "temperature",  # it reports these three
    "bms_limits",
    "power_cuts",
    "exact_power",  # it takes a power, and not only a mode
    "own_control",  # handed back, it follows the meter
]


class DeviceKind(Section):
    description: str
    traits: frozenset[Trait]
    extra_s: NonNegative = 0.0  # added to each deadline, for its polling, pace and ramp
    site: dict[str, Any] = Field(default_factory=dict)  # the sections that connect a controller to it

    def wiring(self) -> dict[str, Any]:
        """`site`, with loopback for "$host", a free port for each "$port", and this package for "$twin"."""
        return {name: _filled(section) for name, section in self.site.items()}


def _filled(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item) for item in value]
    if value == "$port":
        return free_port()
    if isinstance(value, str):
        return value.replace("$host", LOOPBACK).replace("$twin", str(FOLDER.parents[1]))
    return value


@functools.cache
def device_kinds() -> dict[str, DeviceKind]:
    """By name, with `native` first."""
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: (path.stem != "native", path.stem))
    return {path.stem: validate(DeviceKind, read_toml(path), path) for path in paths}
