"""A scenario file: steps that each change something and say what must follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, Field, field_validator, model_validator

from controller.config import Config
from controller.config.loading import read_toml, validate
from controller.config.section import Section
from controller.errors import UserError

FORMAT_VERSION = 1
SITE_FILE = Path(__file__).with_name("site.toml")
SHIPPED = Path(__file__).with_name("scenarios")
# Nothing that names a host or a device, so that no scenario can reach real hardware.
CONTROLLER_SECTIONS = ("battery", "grid", "control", "ageing", "tariff", "strategy")
SETTABLE_SECTIONS = (*CONTROLLER_SECTIONS, "twin")


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("give the lower end first")
    return ends


Range = Annotated[tuple[float, float], AfterValidator(_ordered)]
Watts = Annotated[float, Field(ge=0, le=1e6)]
Seconds = Annotated[float, Field(ge=0, le=600)]
Topic = Literal["measurement", "command", "prices", "forecast"]
Running = Literal["running", "stopped", "killed", "hung"]


class World(Section):
    """What a step can change. A change lasts until a later step undoes it."""

    load_w: Watts = 1000.0
    pv_w: Watts = 0.0
    ev_w: Watts = 0.0  # on top of the load
    grid_available: bool = True
    temp_c: Annotated[float, Field(ge=-60, le=100)] = 20.0
    max_charge_w: Watts = 1e6
    max_discharge_w: Watts = 1e6
    soc_error_pct: Annotated[float, Field(ge=-100, le=100)] = 0.0
    clock_error_s: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    measurements: Literal["fresh", "silent", "repeated"] = "fresh"
    meter: Literal["working", "silent", "frozen"] = "working"
    inverter: Literal["obeying", "ignoring"] = "obeying"
    junk_per_s: Annotated[int, Field(ge=0, le=5000)] = 0
    controller: Running = "running"
    broker: Running = "running"
    bridge: Running = "running"
    modbus: Literal["up", "down"] = "up"
    influxdb: Literal["up", "down", "hung"] = "up"
    disk: Literal["free", "full"] = "free"


class Publication(Section):
    topic: Topic
    payload: str | dict[str, Any] | list[Any]  # text as it is, anything else as JSON
    retain: bool = False
    pad_to_bytes: Annotated[int, Field(ge=0, le=1 << 20)] = 0


class Expectation(Section):
    in_charge: Literal["controller", "device"] | None = None
    setpoint_w: Range | None = None
    battery_w: Range | None = None
    grid_w: Range | None = None
    status: dict[str, str | Range] = Field(default_factory=dict)
    status_rises: tuple[str, ...] = ()
    influxdb_written: bool | None = None

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if all(value in (None, {}, ()) for _, value in self):
            raise ValueError("expects nothing; give a key such as battery_w or in_charge")
        return self


class Step(World):
    name: str
    kind: Literal["normal", "fault", "recovery"] = "normal"
    publish: tuple[Publication, ...] = ()
    expect: Expectation
    within_s: Seconds = 5.0
    hold_s: Seconds = 1.0
    always: Expectation | None = None

    @property
    def changes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set & World.model_fields.keys()}


class Script(Section):
    version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    description: str = ""
    device: Literal["native", "sunspec", "victron"] = "native"
    start: AwareDatetime | None = None
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=50, alias="step")]

    @property
    def changed_keys(self) -> set[str]:
        return {key for step in self.steps for key in step.changes}

    @field_validator("settings")
    @classmethod
    def _stays_on_the_bench(cls, settings: dict[str, Any]) -> dict[str, Any]:
        if others := settings.keys() - SETTABLE_SECTIONS:
            raise ValueError(f"cannot set {min(others)!r}; a scenario may set {', '.join(SETTABLE_SECTIONS)}")
        return settings

    @model_validator(mode="after")
    def _fits_the_device(self) -> Self:
        only_for = dict.fromkeys(("bridge", "modbus"), "sunspec")
        only_for |= dict.fromkeys(("measurements", "meter", "clock_error_s", "ev_w"), "native")
        for key in self.changed_keys & only_for.keys():
            if self.device != only_for[key]:
                raise ValueError(f'{key} needs device = "{only_for[key]}"')
        if "meter" in self.changed_keys and "meter" not in self.settings.get("twin", {}):
            raise ValueError("meter needs a [settings.twin.meter] section")
        if self.start and (self.device != "native" or not 2010 <= self.start.year <= 2100):
            raise ValueError('start needs device = "native" and a year from 2010 to 2100')
        return self


@dataclass(frozen=True)
class Scenario:
    name: str
    script: Script
    site_table: dict[str, Any]  # the site file with the script's settings laid over it
    config: Config


def load_scenario(path: Path) -> Scenario:
    script, table = validate(Script, read_toml(path), path), read_toml(SITE_FILE)
    for section, keys in script.settings.items():
        table[section] = table.get(section, {}) | keys
    return Scenario(path.stem, script, table, validate(Config, table, path))


def find_scenarios(wanted: Sequence[str]) -> list[Scenario]:
    """Each is the name of a shipped scenario, a file or a folder. None means all that are shipped."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    paths = [] if wanted else list(shipped.values())
    for name in wanted:
        if name in shipped:
            paths.append(shipped[name])
        elif Path(name).is_file():
            paths.append(Path(name))
        elif in_folder := sorted(Path(name).glob("*.toml")):
            paths += in_folder
        else:
            nearest = get_close_matches(name, shipped, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else "see --list"
            raise UserError(f"{name!r} is no scenario, file or folder of scenarios; {hint}")
    return [load_scenario(path) for path in dict.fromkeys(paths)]
