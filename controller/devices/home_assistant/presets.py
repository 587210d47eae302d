"""Lays the site's own keys over presets, and checks the result before anything connects."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple

from pydantic import Field

from controller.config.device import SignalName
from controller.config.home_assistant import ENTITY_ID, CommandName, Entities, Step
from controller.config.loading import validate
from controller.devices.signals import SIGNAL_NAMES
from controller.devices.transport import ProfileFile
from controller.errors import UserError

KEY = "device.home_assistant"
NUMBERS, SELECTS, SWITCHES = (
    ("number", "input_number"),
    ("select", "input_select"),
    ("switch", "input_boolean"),
)
BUTTONS = ("button", "input_button")
POWERS = ("battery_w", "charge_w", "discharge_w", "min_battery_w", "max_battery_w", "grid_w")


class Preset(Entities):
    version: int = Field(default=1, ge=1, le=1)
    transport: Literal["home_assistant"]
    title: str = ""
    notes: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()


class EntityLayout(NamedTuple):
    """Every entity has its full ID. A signal is a sum of entities, each with its sign."""

    signals: dict[SignalName, dict[str, float]]
    commands: dict[CommandName, tuple[Step, ...]]
    settings: Entities

    def steps(self) -> Iterator[Step]:
        return (step for steps in self.commands.values() for step in steps)

    def entities(self) -> list[str]:
        read = [entity for terms in self.signals.values() for entity in terms]
        return list(dict.fromkeys(read + [step.entity for step in self.steps() if step.entity]))


def domain_of(entity: str | None) -> str:
    return (entity or "").partition(".")[0]


def placeholder(value: Any) -> str | None:
    """The name in `$name` or `-$name`."""
    found = re.fullmatch(r"-?\$(\w+)", value) if isinstance(value, str) else None
    return found[1] if found else None


def placeholders(value: Any) -> set[str]:
    if isinstance(value, Step):
        return placeholders([value.value, value.data])
    if isinstance(value, dict | list | tuple):
        return set().union(*map(placeholders, value.values() if isinstance(value, dict) else value))
    return {name} if (name := placeholder(value)) else set()


def read_preset(profile: ProfileFile) -> Preset:
    return validate(Preset, profile.table, profile.path)


def lay_out(layers: Sequence[Entities]) -> EntityLayout:
    """A later layer replaces an earlier one's signals, controls and commands one by one."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key in layer.model_fields_set & set(Entities.model_fields):
            value = getattr(layer, key)
            merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    settings = Entities.model_construct(**merged)
    signals = {_signal(name): _terms(text, settings) for name, text in settings.signals.items() if text}
    commands = {
        name: tuple(_checked(step, name, settings) for step in steps)
        for name, steps in settings.commands.items()
        if steps
    }
    _require_a_way_back(commands)
    return EntityLayout(signals, commands, settings)


def _signal(name: str) -> SignalName:
    if name not in SIGNAL_NAMES:
        nearest = get_close_matches(name.lower(), SIGNAL_NAMES, n=1, cutoff=0.4)
        hint = f"did you mean '{nearest[0]}'?" if nearest else f"known: {', '.join(SIGNAL_NAMES)}"
        raise UserError(f"{KEY}.signals: unknown signal {name!r}; {hint}")
    return name


def _with_prefix(entity: str, settings: Entities) -> str:
    if "{prefix}" in entity and not settings.prefix:
        raise UserError(f"{KEY}.prefix is missing: give what stands for {{prefix}} in your {entity}")
    return entity.replace("{prefix}", settings.prefix or "")


def _terms(text: str, settings: Entities) -> dict[str, float]:
    found = re.findall(rf"(-?)\s*({ENTITY_ID})", text)
    return {_with_prefix(entity, settings): -1.0 if minus else 1.0 for minus, entity in found}


def _checked(step: Step, command: CommandName, settings: Entities) -> Step:
    key, entity = f"{KEY}.commands.{command}", step.entity
    if control := placeholder(entity):
        if control not in settings.controls:
            raise UserError(f"{key}: nothing names the entity {entity}; set {KEY}.controls.{control}")
        entity = settings.controls[control]
    entity = entity and _with_prefix(entity, settings)
    known = ("device_id",) if command == "hand_back" else (*POWERS, "device_id")
    if unknown := placeholders(step) - set(known):
        raise UserError(f"{key}: unknown ${min(unknown)}; known here: {', '.join(known)}")
    if not step.service and (problem := _misfit(domain_of(entity), step)):
        raise UserError(f"{key}: {entity} {problem}")
    return step.model_copy(update={"entity": entity})


def _misfit(domain: str, step: Step) -> str:
    value = step.value
    if domain in NUMBERS:
        fits = isinstance(value, float) or placeholder(value) in POWERS
        return "" if fits else 'needs a value: a number, or a power such as "$charge_w"'
    if domain in SELECTS:
        return "" if isinstance(value, str) else "needs one of its options as value, in quotes"
    if domain in SWITCHES:
        return "" if isinstance(value, bool) else "needs value = true or value = false"
    if domain in (*BUTTONS, "script"):
        return "" if value is None else "takes no value; a script's fields go in data"
    return "cannot be set; use a number, select, switch, button or script, or name a service"


def _require_a_way_back(commands: Mapping[CommandName, tuple[Step, ...]]) -> None:
    """Only an entity that is set can be given its old value without being told how."""
    if set(commands) == {"hand_back"}:
        raise UserError(f"{KEY}.commands has only hand_back; add a command such as hold or charge")
    for name, steps in commands.items():
        if "hand_back" not in commands and not (
            all(step.value is not None for step in steps) and any(step.restore for step in steps)
        ):
            raise UserError(f"{KEY}.commands needs a hand_back that undoes {name}")
