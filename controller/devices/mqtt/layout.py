"""Lays device profiles and the site's own `[device]` keys over one another."""

from collections.abc import Mapping, Sequence
from string import Template
from typing import NamedTuple

from controller.config.device import (
    COMMAND_KEYS,
    Commands,
    Device,
    Profile,
    Signal,
    SignalName,
    Term,
    Write,
)
from controller.config.loading import validate
from controller.devices.mqtt.driver import PLACEHOLDERS
from controller.devices.transport import ProfileFile
from controller.errors import UserError


class Layout(NamedTuple):
    """Variables are filled in, and each signal is a sum whose terms all have a topic."""

    signals: dict[SignalName, Signal]
    commands: Commands | None


def layout_of(device: Device, files: Sequence[ProfileFile]) -> Layout:
    """A later profile replaces an earlier one's signal. The site's own keys change it key by key."""
    profiles = [validate(Profile, file.table, file.path) for file in files]
    signals = {name: signal for profile in profiles for name, signal in profile.signals.items()}
    for name, own in device.signals.items():
        signals[name] = _overlaid(signals.get(name, Signal()), own)
    variables = _variables(profiles, device)
    filled = {
        name: _filled_signal(signal, variables, f"device.signals.{name}")
        for name, signal in signals.items()
        if signal.enabled
    }
    commands = device.commands or next((p.commands for p in reversed(profiles) if p.commands), None)
    return Layout(filled, _filled_commands(commands, variables) if commands else None)


def _overlaid(signal: Signal, own: Signal) -> Signal:
    changes = {key: getattr(own, key) for key in own.model_fields_set}
    if own.topic and any(term.topic for term in signal.sum):
        changes.setdefault("sum", ())  # or the new topic would be ignored
    if own.path:
        changes.setdefault("sum", ())
    return signal.model_copy(update=changes)


def _variables(profiles: list[Profile], device: Device) -> dict[str, str]:
    declared = {name: variable for profile in profiles for name, variable in profile.variables.items()}
    own_text = device.model_dump_json(include={"signals", "commands"})
    for name in device.variables:
        if (
            device.kind == "mqtt"
            and name not in declared
            and name not in Template(own_text).get_identifiers()
        ):
            known = ", ".join(declared) or "none"
            raise UserError(f"device.variables: nothing uses {name!r}; the profiles have: {known}")
    for name, variable in declared.items():
        if variable.default is None and name not in device.variables:
            raise UserError(f"device.variables.{name} is missing: {variable.help}")
    return {
        name: variable.default for name, variable in declared.items() if variable.default
    } | device.variables


def _filled_signal(signal: Signal, variables: Mapping[str, str], key: str) -> Signal:
    terms = []
    for term in signal.sum or (Term(),):
        if (topic := term.topic or signal.topic) is None:
            raise UserError(f"{key} needs a topic")
        path = term.path or signal.path
        changes = {"topic": _topic(topic, variables, key), "path": path and _filled(path, variables, key)}
        terms.append(term.model_copy(update=changes))
    return signal.model_copy(
        update={
            "sum": tuple(terms),
            "heartbeat": signal.heartbeat and _topic(signal.heartbeat, variables, key, wildcards=True),
            "availability": signal.availability and _topic(signal.availability, variables, key),
        }
    )


def _filled_commands(commands: Commands, variables: Mapping[str, str]) -> Commands:
    """Payloads stay templates, with only the placeholders of a setpoint left in them."""
    escaped = {name: value.replace("$", "$$") for name, value in variables.items()}

    def filled(writes: tuple[Write, ...], kept: tuple[str, ...], key: str) -> tuple[Write, ...]:
        values = escaped | {name: f"${{{name}}}" for name in kept}
        return tuple(
            write.model_copy(
                update={
                    "topic": _topic(write.topic, variables, key),
                    "payload": _filled(write.payload.replace("$$", "$$$$"), values, key),
                }
            )
            for write in writes
        )

    kept = {key: () if key == "hand_back" else PLACEHOLDERS for key in COMMAND_KEYS}
    return commands.model_copy(
        update={key: filled(getattr(commands, key), kept[key], f"device.commands.{key}") for key in kept}
    )


def _filled(text: str, values: Mapping[str, str], key: str) -> str:
    try:
        return Template(text).substitute(values)
    except KeyError as error:
        raise UserError(f"{key}: unknown ${error.args[0]}; known: {', '.join(values) or 'none'}") from None
    except ValueError:
        raise UserError(f"{key}: a lone $ in {text!r}; write $$ for the sign itself") from None


def _topic(text: str, variables: Mapping[str, str], key: str, wildcards: bool = False) -> str:
    topic = _filled(text, variables, key)
    levels = topic.split("/")
    if wildcards:
        levels = [level for level in (levels[:-1] if levels[-1] == "#" else levels) if level != "+"]
    if not topic.isprintable() or any("+" in level or "#" in level for level in levels):
        raise UserError(
            f"{key}: {topic!r} cannot be used as a topic; only a heartbeat takes the wildcards + and #"
        )
    return topic
