"""The hardware that the controller reads and commands, and the profiles that describe it."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from controller.config.connections import Mqtt
from controller.config.home_assistant import HomeAssistantDevice
from controller.config.http import Http
from controller.config.modbus import Modbus
from controller.config.section import NonNegative, Positive, Section

PROFILE_VERSION = 1

SignalName = Literal[
    "soc_pct",
    "grid_w",
    "battery_w",
    "load_w",
    "pv_w",
    "wind_w",
    "ev_w",
    "voltage_v",
    "current_a",
    "temp_c",
    "max_charge_w",
    "max_discharge_w",
    "max_charge_a",
    "max_discharge_a",
    "grid_available",
    "other_battery_w",
    "grid_l1_w",
    "grid_l2_w",
    "grid_l3_w",
    "min_soc_pct",
    "max_export_w",
]
TransportName = Literal["mqtt", "modbus", "http", "home_assistant"]
Text = Annotated[str, Field(min_length=1, max_length=1000)]
Scale = Annotated[float, Field(ge=-1e9, le=1e9)]


class Term(Section):
    """One number of a sum. Without a topic it uses the signal's."""

    topic: Text | None = None
    path: Text | None = None
    scale: Scale = 1.0
    optional: bool = False


class Signal(Section):
    topic: Text | None = None
    path: Text | None = None
    sum: Annotated[tuple[Term, ...], Field(max_length=16)] = ()
    scale: Scale = 1.0
    invert: bool = False
    max_age_s: Positive | None = None
    heartbeat: Text | None = None
    availability: Text | None = None
    enabled: bool = True


class Write(Section):
    topic: Text
    payload: Text
    scale: Scale = 1.0
    when: Literal["charging", "not_charging"] | None = None
    flash: bool = False


Writes = Annotated[tuple[Write, ...], Field(max_length=8)]
MODE_KEYS = ("hold", "no_charge", "idle", "charge", "discharge")
COMMAND_KEYS = ("setpoint", *MODE_KEYS, "hand_back")


class Commands(Section):
    """A device takes a power through `setpoint`, or modes, or both."""

    setpoint: Writes = ()
    hold: Writes = ()
    no_charge: Writes = ()
    idle: Writes = ()
    charge: Writes = ()
    discharge: Writes = ()
    hand_back: Annotated[tuple[Write, ...], Field(min_length=1, max_length=4)]
    follows_meter: bool | None = None
    step_w: Annotated[float, Field(ge=1)] = 1.0
    min_interval_s: NonNegative | None = None
    mode_interval_s: NonNegative = 0.0

    @property
    def by_action(self) -> dict[str, tuple[Write, ...]]:
        named = {"power": self.setpoint} | {key: getattr(self, key) for key in MODE_KEYS}
        return {action: writes for action, writes in named.items() if writes}

    @property
    def all_writes(self) -> list[Write]:
        return [write for key in COMMAND_KEYS for write in getattr(self, key)]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.by_action:
            raise ValueError(f"needs setpoint, or a mode: {', '.join(MODE_KEYS)}")
        if any(write.when for write in self.hand_back):
            raise ValueError("a hand_back is sent in any case, so it takes no 'when'")
        if {write.when for write in self.setpoint} in ({"charging"}, {"not_charging"}):
            raise ValueError("setpoint needs a message both for 'charging' and for 'not_charging'")
        return self


class Variable(Section):
    help: Text
    default: Text | None = None


class Profile(Section):
    version: int = Field(default=PROFILE_VERSION, ge=1, le=PROFILE_VERSION)
    transport: Literal["mqtt"] = "mqtt"
    title: str = ""
    notes: tuple[str, ...] = ()
    variables: dict[str, Variable] = Field(default_factory=dict)
    signals: dict[SignalName, Signal] = Field(default_factory=dict)
    commands: Commands | None = None


def is_profile_file(profile: str) -> bool:
    """Anything else is the name of a shipped one."""
    return profile.lower().endswith(".toml")


def _beside_the_file(profile: str, info: ValidationInfo) -> str:
    folder: Path = (info.context or {}).get("folder", Path())
    return str(folder / Path(profile).expanduser()) if is_profile_file(profile) else profile


class Device(Section):
    kind: Literal["native", "mqtt", "victron", "modbus", "http", "home_assistant"] = "native"
    monitor: bool = False
    mqtt: Mqtt | None = None
    modbus: Modbus | None = None
    http: Http | None = None
    home_assistant: HomeAssistantDevice | None = None
    portal_id: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")] | None = None
    profiles: tuple[Annotated[Text, AfterValidator(_beside_the_file)], ...] = ()
    variables: dict[str, Text] = Field(default_factory=dict)
    signals: dict[SignalName, Signal] = Field(default_factory=dict)
    commands: Commands | None = None
    flash_writes_per_day: Annotated[int, Field(ge=0, le=2000)] = 48

    @model_validator(mode="after")
    def _fits_the_kind(self) -> Self:
        if self.kind != "mqtt" and self.commands:
            raise ValueError('commands need kind = "mqtt"')
        if self.kind in ("modbus", "http") and not self.profiles:
            raise ValueError(f'kind = "{self.kind}" needs profiles, which name the make')
        # Beside a native source these add signals, but a whole device here is a forgotten `kind`.
        if "kind" not in self.model_fields_set and (
            self.profiles or self.signals or self.modbus or self.http
        ):
            raise ValueError('profiles and signals need a kind, such as kind = "mqtt" or kind = "modbus"')
        if self.kind == "mqtt" and not (self.profiles or self.signals):
            raise ValueError('kind = "mqtt" needs profiles or signals')
        if self.kind != "victron" and self.portal_id:
            raise ValueError('portal_id needs kind = "victron"')
        if self.kind == "native" and self.mqtt:
            raise ValueError("a native device uses the broker in [mqtt], not [device.mqtt]")
        return self
