"""The format of an HTTP profile."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controller.config.device import SignalName
from controller.config.section import NonNegative, Positive, Section

POWERS = ("$battery_w", "$charge_w", "$discharge_w")
CommandName = Literal["power", "hold", "no_charge", "idle", "charge", "discharge", "hand_back"]
UrlPath = Annotated[str, Field(pattern=r"^/[!-~]*$")]
Value = int | str


class Term(Section):
    path: str  # keys and list positions, joined by dots
    scale: float = 1.0


class Signal(Section):
    path: str | None = None
    sum: tuple[Term, ...] = ()
    scale: float = 1.0
    offset: float = 0.0  # added after scaling
    url: UrlPath | None = None  # in place of the profile's
    optional: bool = False  # some models lack it

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.path) == bool(self.sum):
            raise ValueError("a signal needs either path or sum")
        return self

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.sum or (Term(path=self.path or ""),)


class Request(Section):
    """In `url` and `body`, `$value` is one setting's value, and `$identity` the device's.

    `$settings` is an object of all the settings that a command sends by this request, one after another.
    """

    method: Literal["GET", "POST", "PUT", "PATCH"]
    url: UrlPath
    body: dict[str, Any] | Literal["$settings"] | None = None
    success: str | None = None  # the path of a flag in the reply that is false if the device refuses

    @property
    def takes_several(self) -> bool:
        return "$settings" in str(self.body)


class Setting(Section):
    """Nothing is written but these, and only with these values or the owner's own."""

    request: str
    range: tuple[int, int] | None = None
    choices: tuple[Value, ...] = ()
    path: str | None = None  # where the device shows it
    url: UrlPath | None = None  # in place of the profile's
    flash: bool = True
    restore: bool = False  # the owner's value is saved, and is written back at hand-back

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if bool(self.range) == bool(self.choices):
            raise ValueError("a setting needs either range or choices")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("range is [least, most]")
        if self.restore and not self.path:
            raise ValueError("restore needs the path at which the owner's value is read")
        return self

    def allows(self, value: Value) -> bool:
        if self.range:
            return isinstance(value, int) and self.range[0] <= value <= self.range[1]
        return value in self.choices


class HttpProfile(Section):
    version: int = Field(default=1, ge=1, le=1)
    transport: Literal["http"]
    title: str = ""
    notes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    meter: bool = False  # it is at `[device.http.meter]`, if that is given
    url: UrlPath
    poll_s: Positive = 2.0
    token_header: Annotated[str, Field(pattern=r"^[\w-]+$")] | None = None
    username: str = "admin"  # for digest authentication
    if_refused: str = "check the token or password"
    identity: str | None = None  # the path of its serial number
    signals: dict[SignalName, Signal]
    requests: dict[str, Request] = Field(default_factory=dict)
    settings: dict[str, Setting] = Field(default_factory=dict)
    commands: dict[CommandName, dict[str, Value]] = Field(default_factory=dict)
    follows_meter: bool = True  # left to itself, it does self-consumption
    min_interval_s: NonNegative = 0.0
    mode_interval_s: NonNegative = 0.0
    step_w: Annotated[float, Field(ge=1)] = 1.0

    @model_validator(mode="after")
    def _writes_only_what_it_lists(self) -> Self:
        for name, setting in self.settings.items():
            if setting.request not in self.requests:
                raise ValueError(f"settings.{name}: there is no [requests.{setting.request}]")
        if not self.identity and any("$identity" in str(request) for request in self.requests.values()):
            raise ValueError("a request has $identity, so identity must give its path")
        for command, values in self.commands.items():
            for name, value in values.items():
                if name not in self.settings:
                    raise ValueError(f"commands.{command}: there is no [settings.{name}]")
                setting = self.settings[name]
                is_power = str(value).removeprefix("-") in POWERS and command != "hand_back"
                if not (setting.range if is_power else setting.allows(value)):
                    raise ValueError(f"commands.{command}: settings.{name} does not allow {value!r}")
        return self

    @model_validator(mode="after")
    def _has_a_way_back(self) -> Self:
        restores = any(setting.restore for setting in self.settings.values())
        if self.commands and not (restores or self.commands.get("hand_back")):
            raise ValueError("commands needs a hand_back, or a setting with restore = true")
        return self
