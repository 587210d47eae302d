"""A scenario file: steps that each change something and say what must follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, Field, field_validator, model_validator

from controller.config import Config
from controller.config.loading import read_toml, validate
from controller.config.section import Section
from controller.errors import UserError
from twin.hardware.faces import NATIVE
from twin.hil.kinds import DeviceKind, Trait, device_kinds
from twin.hil.will_gate import Wills

FORMAT_VERSION = 1
SITE_FILE = Path(__file__).with_name("site.toml")
SHIPPED = Path(__file__).with_name("scenarios")
# Nothing that names a host or a device, so that no scenario can reach real hardware.
CONTROLLER_SECTIONS = ("battery", "grid", "control", "ageing", "tariff", "strategy")
SETTABLE_SECTIONS = (*CONTROLLER_SECTIONS, "twin")
FLOWS = ("setpoint_w", "battery_w", "grid_w", "pv_w", "other_battery_w", "worst_phase_w")
# The changes that only some kinds of device can play.
ONLY_FOR = {
    "bridge": ("sunspec",),
    "modbus": ("sunspec",),
    "wills": ("mqtt", "victron"),
    **dict.fromkeys(
        ("measurements", "meter", "clock_error_s", "ev_w", "guards", "announced_step_s", "answer_delay_s"),
        (NATIVE,),
    ),
}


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
    temp_swing_c: Annotated[float, Field(ge=-50, le=50)] = 0.0  # added in every other step
    max_charge_w: Watts = 1e6
    max_discharge_w: Watts = 1e6
    soc_error_pct: Annotated[float, Field(ge=-100, le=100)] = 0.0
    clock_error_s: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    measurements: Literal["fresh", "silent", "repeated"] = "fresh"
    meter: Literal["working", "silent", "frozen"] = "working"
    guards: Literal["given", "lost"] = "given"  # the temperature and the BMS's limits
    announced_step_s: Annotated[float, Field(ge=0, le=86_400)] = 0.0  # 0 is the true one
    inverter: Literal["obeying", "ignoring", "deaf", "overridden"] = "obeying"
    app_w: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0  # the power while it is overridden
    writes: Literal["taken", "dropped"] = "taken"
    answer_delay_s: Annotated[float, Field(ge=0, le=60)] = 0.0  # until a setpoint reaches the device
    wills: Wills = "kept"
    junk_per_s: Annotated[int, Field(ge=0, le=5000)] = 0
    controller: Running = "running"
    broker: Running = "running"
    bridge: Running = "running"
    cable: Literal["up", "down"] = "up"
    modbus: Literal["up", "down"] = "up"  # the cable of a SunSpec inverter
    influxdb: Literal["up", "down", "hung"] = "up"
    disk: Literal["free", "full", "unusable"] = "free"

    @property
    def is_plugged(self) -> bool:
        return self.cable == self.modbus == "up"


class Publication(Section):
    topic: Topic
    payload: str | dict[str, Any] | list[Any]  # text as it is, anything else as JSON
    retain: bool = False
    from_now: bool = False  # each interval's `start` and `end` are seconds from now
    pad_to_bytes: Annotated[int, Field(ge=0, le=1 << 20)] = 0

    @model_validator(mode="after")
    def _has_seconds(self) -> Self:
        rows = self.payload if isinstance(self.payload, list) else [None]
        ends = [row.get(key) if isinstance(row, dict) else None for row in rows for key in ("start", "end")]
        if self.from_now and not all(isinstance(end, int | float) for end in ends):
            raise ValueError("from_now needs a list of intervals, with start and end in seconds")
        return self

    def payload_at(self, now_s: float) -> Any:
        if not (self.from_now and isinstance(self.payload, list)):
            return self.payload
        return [row | {"start": now_s + row["start"], "end": now_s + row["end"]} for row in self.payload]


class Expectation(Section):
    in_charge: Literal["controller", "device"] | None = None
    setpoint_w: Range | None = None
    battery_w: Range | None = None
    grid_w: Range | None = None
    pv_w: Range | None = None
    other_battery_w: Range | None = None
    worst_phase_w: Range | None = None
    device: dict[str, Range] = Field(default_factory=dict)
    healthz: Literal[200, 503] | None = None
    warns_of: tuple[str, ...] = ()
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
    forget_command: bool = False
    run: Literal["release"] | None = None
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
    device: str | Annotated[tuple[str, ...], Field(min_length=1)] = NATIVE  # a kind, several, or "all"
    needs: frozenset[Trait] = frozenset()
    start: AwareDatetime | None = None
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=50, alias="step")]

    @property
    def changed_keys(self) -> set[str]:
        return {key for step in self.steps for key in step.changes}

    @property
    def asks_healthz(self) -> bool:
        return any(each and each.healthz for step in self.steps for each in (step.expect, step.always))

    @property
    def kinds(self) -> list[str]:
        """Those of the devices named that have every trait that the scenario needs."""
        named = [self.device] if isinstance(self.device, str) else self.device
        known = device_kinds()
        if unknown := set(named) - {"all", *known}:
            raise ValueError(f"unknown device {min(unknown)!r}; use all, or any of {', '.join(known)}")
        return [name for name in known if {name, "all"} & set(named) and self.needs <= known[name].traits]

    @field_validator("settings")
    @classmethod
    def _stays_on_the_bench(cls, settings: dict[str, Any]) -> dict[str, Any]:
        if others := settings.keys() - SETTABLE_SECTIONS:
            raise ValueError(f"cannot set {min(others)!r}; a scenario may set {', '.join(SETTABLE_SECTIONS)}")
        return settings

    @model_validator(mode="after")
    def _fits_the_device(self) -> Self:
        if not self.kinds:
            raise ValueError("no device that is named has all that the scenario needs")
        for key in self.changed_keys & ONLY_FOR.keys():
            if set(self.kinds) - set(ONLY_FOR[key]):
                raise ValueError(
                    f"{key} needs device = " + " or ".join(f'"{kind}"' for kind in ONLY_FOR[key])
                )
        if "meter" in self.changed_keys and "meter" not in self.settings.get("twin", {}):
            raise ValueError("meter needs a [settings.twin.meter] section")
        if self.start and (self.kinds != [NATIVE] or not 2010 <= self.start.year <= 2100):
            raise ValueError('start needs device = "native" and a year from 2010 to 2100')
        return self


@dataclass(frozen=True)
class Scenario:
    """A script, to be played against one kind of device."""

    stem: str
    script: Script
    site_table: dict[str, Any]  # the site file with the script's settings laid over it
    config: Config
    kind: str

    @property
    def name(self) -> str:
        is_plain = self.kind == NATIVE or self.script.device == self.kind
        return self.stem if is_plain else f"{self.stem}@{self.kind}"

    @property
    def device(self) -> DeviceKind:
        return device_kinds()[self.kind]

    @property
    def extra_s(self) -> float:
        """The deadlines of a script that names one device are meant for that device."""
        return 0.0 if self.script.device == self.kind else self.device.extra_s


def load_scenario(path: Path) -> Scenario:
    """Against the first kind of device that it names."""
    script, table = validate(Script, read_toml(path), path), read_toml(SITE_FILE)
    for section, keys in script.settings.items():
        table[section] = table.get(section, {}) | keys
    return Scenario(path.stem, script, table, validate(Config, table, path), script.kinds[0])


def find_scenarios(wanted: Sequence[str], kinds: Sequence[str] = ()) -> list[Scenario]:
    """Each is a shipped scenario's name, `NAME@KIND`, a file or a folder. None means all that are shipped.

    A scenario is played against each of its kinds of device, or those of them that are in `kinds`.
    """
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    chosen = [] if wanted else [(path, kinds) for path in shipped.values()]
    for name in wanted:
        stem, _, kind = name.partition("@")
        if stem in shipped:
            chosen.append((shipped[stem], [kind] if kind else kinds))
        elif Path(name).is_file():
            chosen.append((Path(name), kinds))
        elif in_folder := sorted(Path(name).glob("*.toml")):
            chosen += [(path, kinds) for path in in_folder]
        else:
            nearest = get_close_matches(stem, shipped, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else "see --list"
            raise UserError(f"{name!r} is no scenario, file or folder of scenarios; {hint}")
    scenarios = {}
    for path, only in chosen:
        if unknown := set(only) - device_kinds().keys():
            raise UserError(f"{min(unknown)!r} is no kind of device; use one of {', '.join(device_kinds())}")
        first = load_scenario(path)
        for kind in first.script.kinds:
            if not only or kind in only:
                scenarios[path, kind] = replace(first, kind=kind)
    if not scenarios:
        raise UserError("none of these scenarios runs against that kind of device; see --list")
    return list(scenarios.values())
