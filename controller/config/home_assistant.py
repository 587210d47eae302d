"""Home Assistant as the way to a device: its address, the entities to read, and the calls that command."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.config.http import Token
from controller.config.section import NonNegative, Positive, RelativePath, Section

ENTITY_ID = r"[a-z0-9_]+\.(?:[a-z0-9_]|\{prefix\})+"
CommandName = Literal["window", "power", "hold", "no_charge", "idle", "charge", "discharge", "hand_back"]


def _shaped(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text.strip()):
            raise ValueError(f"must be {wanted}")
        return text.strip()

    return AfterValidator(check)


EntityId = Annotated[str, _shaped(ENTITY_ID, "an entity ID, such as sensor.battery_power")]
EntitySum = Annotated[
    str,
    _shaped(
        rf"([+-]?\s*{ENTITY_ID}(\s*[+-]\s*{ENTITY_ID})*)?",
        'entity IDs joined by + or -, such as "-sensor.grid_power" or "sensor.discharge - sensor.charge"',
    ),
]


class Step(Section):
    """Sets an entity to a value, runs a script or presses a button, or calls a service."""

    entity: Annotated[str, _shaped(rf"{ENTITY_ID}|\$\w+", "an entity ID, such as select.mode")] | None = None
    value: bool | float | str | None = None
    service: Annotated[str, _shaped(ENTITY_ID, "an action, such as modbus.write_register")] | None = None
    data: dict[str, Any] = Field(default_factory=dict)
    flash: bool = True  # Home Assistant does not say where a device keeps a setting
    restore: bool = True  # the owner's value returns in every command that does not set this entity

    @model_validator(mode="before")
    @classmethod
    def _from_a_bare_script(cls, step: Any) -> Any:
        return {"entity": step} if isinstance(step, str) else step

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.entity or self.service):
            raise ValueError("a step needs entity or service")
        if self.value is not None and (self.service or self.data):
            raise ValueError("value sets an entity; a service or a script takes data instead")
        return self


def _as_list(steps: Any) -> Any:
    return [steps] if isinstance(steps, str | dict) else steps


Steps = Annotated[tuple[Step, ...], BeforeValidator(_as_list), Field(max_length=12)]


class Entities(Section):
    """What a preset gives, and what the site's own keys lay over it. An empty value removes an entry."""

    prefix: (
        Annotated[str, _shaped(r"[a-z0-9_]+", "the start of an entity's name, such as my_home")] | None
    ) = None
    signals: dict[str, EntitySum] = Field(default_factory=dict)
    controls: dict[str, EntityId] = Field(default_factory=dict)  # steps name these as `$name`
    commands: dict[CommandName, Steps] = Field(default_factory=dict)
    max_age_s: Positive = 90.0  # many integrations poll every 30 s
    min_interval_s: NonNegative = 10.0
    step_w: Annotated[float, Field(ge=1)] = 100.0
    repeat_s: Annotated[float, Field(ge=60)] | None = None  # for calls whose effect runs out


class HomeAssistantDevice(Entities):
    url: Annotated[
        str,
        _shaped(r"https?://[^@\s?#/][^@\s?#]*", "Home Assistant's address, such as http://192.168.1.20:8123"),
    ]
    token: Token
    ca_file: RelativePath | None = None
    hand_back_after_s: Annotated[float, Field(ge=3, le=900)] = 60.0  # of silence, by the blueprint
