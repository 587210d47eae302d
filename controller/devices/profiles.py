"""Lays device profiles and the site's own `[device]` keys over one another."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from string import Template
from typing import NamedTuple

from controller.bundle import bundled_config_dir
from controller.config.device import (
    Commands,
    Device,
    Profile,
    Signal,
    SignalName,
    Term,
    Write,
    is_profile_file,
)
from controller.config.loading import read_toml, validate
from controller.devices.commander import PLACEHOLDERS
from controller.errors import UserError


class Layout(NamedTuple):
    """Variables are filled in, and each signal is a sum whose terms all have a topic."""

    signals: dict[SignalName, Signal]
    commands: Commands | None


def shipped_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled_config_dir() / "profiles").glob("*.toml"))}


def load_profile(name: str) -> Profile:
    """A shipped profile by its name, or the user's own by a path that ends in `.toml`."""
    shipped = shipped_profiles()
    if not is_profile_file(name) and name not in shipped:
        nearest = get_close_matches(name.lower(), shipped, n=1, cutoff=0.5)
        hint = f"did you mean '{nearest[0]}'?" if nearest else f"shipped: {', '.join(shipped)}"
        raise UserError(f"unknown device profile {name!r}; {hint}")
    path = shipped.get(name, Path(name))
    return validate(Profile, read_toml(path), path)


def layout_of(device: Device) -> Layout:
    """A later profile replaces an earlier one's signal. The site's own keys change it key by key."""
    profiles = [load_profile(name) for name in device.profiles]
    signals = {name: signal for profile in profiles for name, signal in profile.signals.items()}
    for name, own in device.signals.items():
        signals[name] = _overlaid(signals.get(name, Signal()), own)
    variables = _variables(profiles, device)
    filled = {
        name: _filled_signal(signal, variables, f"device.signals.{name}")
        for name, signal in signals.items()
        if signal.enabled
    }
    _require_a_balance(filled)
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
        if name not in declared and name not in Template(own_text).get_identifiers():
            known = ", ".join(declared) or "none"
            raise UserError(f"device.variables: nothing uses {name!r}; the profiles have: {known}")
    for name, variable in declared.items():
        if variable.default is None and name not in device.variables:
            raise UserError(f"device.variables.{name} is missing: {variable.help}")
    return {
        name: variable.default for name, variable in declared.items() if variable.default
    } | device.variables


def _require_a_balance(signals: Mapping[SignalName, Signal]) -> None:
    needed = ["soc_pct"] if "load_w" in signals else ["soc_pct", "grid_w", "battery_w"]
    if "max_charge_a" in signals or "max_discharge_a" in signals:
        needed.append("voltage_v")
    if missing := [name for name in needed if name not in signals]:
        raise UserError(
            f"device: nothing gives {' or '.join(missing)}; "
            f"add a profile that does, or [device.signals.{missing[0]}]"
        )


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

    return commands.model_copy(
        update={
            "setpoint": filled(commands.setpoint, PLACEHOLDERS, "device.commands.setpoint"),
            "hand_back": filled(commands.hand_back, (), "device.commands.hand_back"),
        }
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
