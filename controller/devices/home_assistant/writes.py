"""Turns a command's steps into writes, and writes into Home Assistant's actions. No I/O."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from controller.config.home_assistant import Step
from controller.devices.home_assistant.presets import (
    BUTTONS,
    NUMBERS,
    SELECTS,
    SWITCHES,
    EntityLayout,
    domain_of,
    placeholder,
)
from controller.devices.home_assistant.states import NO_VALUE, EntityState, States
from controller.devices.transport import DeviceError, Refusal, Settings, Write

# Scripts, buttons and services leave no value to read back, so together they are one write: the last one
# is what holds.
CALLS = "calls"

Call = dict[str, Any]  # `action` and `data`, as an automation takes them


def restored_entities(layout: EntityLayout) -> dict[str, bool]:
    """Whether each is flash. Modes come first, so that no forced mode runs at the owner's higher limit."""
    steps = [step for step in layout.steps() if step.value is not None and step.restore]
    steps.sort(key=lambda step: domain_of(step.entity) in NUMBERS)
    return {step.entity or "": step.flash for step in steps}


def render(
    layout: EntityLayout, steps: Sequence[Step], values: Mapping[str, Any], owner: Settings, states: States
) -> list[Write]:
    """The steps in order, and then the owner's value for each entity that only other commands set."""
    writes: list[Write] = []
    calls = [step for step in steps if step.value is None]
    for step in steps:
        if step.value is not None:
            writes.append(Write(step.entity or "", _entity_value(step, values, states), step.flash))
        elif step is calls[0]:
            # A button may send what the steps before it set, so it is pressed again when they change.
            value = {"calls": [_call(call, values) for call in calls], "after": [w.value for w in writes]}
            writes.append(Write(CALLS, value, any(call.flash for call in calls)))
    if not calls and any(step.value is None for step in layout.steps()):
        writes.append(Write(CALLS, {"calls": []}))
    written = {write.key for write in writes}
    for entity, flash in restored_entities(layout).items():
        if entity in owner and entity not in written:
            writes.append(Write(entity, owner[entity], flash))
    return writes


def calls_of(write: Write) -> list[Call]:
    if write.key == CALLS:
        return list(write.value["calls"])
    domain, target = domain_of(write.key), {"entity_id": write.key}
    if domain in SWITCHES:
        return [{"action": f"{domain}.turn_{'on' if write.value else 'off'}", "data": target}]
    if domain in SELECTS:
        return [{"action": f"{domain}.select_option", "data": target | {"option": write.value}}]
    return [{"action": f"{domain}.set_value", "data": target | {"value": write.value}}]


def action_of(step: Step) -> str:
    """Of a step that sets no value. A script is called by its own name, so that we wait for its end."""
    domain = domain_of(step.entity)
    return step.service or (f"{domain}.press" if domain in BUTTONS else step.entity or "")


def setting_of(state: EntityState) -> bool | float | str:
    domain = domain_of(state.entity)
    if domain in NUMBERS or state.text in NO_VALUE:
        return state.number()
    return state.text == "on" if domain in SWITCHES else state.text


def owners_setting(state: EntityState) -> bool | float | str:
    setting = setting_of(state)
    if isinstance(setting, float) and _within_range(setting, state) != setting:
        low, high = state.attributes.get("min"), state.attributes.get("max")
        raise Refusal(
            f"{state.entity} shows {state.text} but takes only {low} to {high}, so that could not be given "
            "back; set it once to the value that it should return to"
        )
    return setting


def shows(state: EntityState, value: Any) -> bool:
    shown = setting_of(state)
    if isinstance(shown, float):
        return abs(shown - float(value)) <= _attribute(state, "step", 0.0) / 2 + 1e-6 * abs(shown)
    return bool(shown == value)


def check_step(step: Step, state: EntityState) -> None:
    """Raises `DeviceError` unless the entity can take this step's value."""
    if domain_of(step.entity) in SELECTS:
        if step.value not in (options := state.attributes.get("options", [])):
            has = ", ".join(map(str, options)) or "none"
            raise DeviceError(f"{state.entity} has no option {step.value!r}; it has: {has}")
    elif name := placeholder(step.value):
        state.conversion(name)
    elif isinstance(step.value, float) and _within_range(step.value, state) != step.value:
        low, high = state.attributes.get("min"), state.attributes.get("max")
        raise DeviceError(f"{state.entity} takes {low} to {high}, and not {step.value:g}")


def _entity_value(step: Step, values: Mapping[str, Any], states: States) -> Any:
    """A power is given in the entity's unit, rounded towards zero to its step and kept in its range."""
    if not (name := placeholder(step.value)):
        return step.value
    state = states[step.entity or ""]
    number = _filled(step.value, values) / state.conversion(name)[0]
    if size := _attribute(state, "step", 0.0):
        number = math.trunc(round(number / size, 6)) * size
    return round(_within_range(number, state), 6) + 0.0


def _within_range(number: float, state: EntityState) -> float:
    return min(max(number, _attribute(state, "min", -math.inf)), _attribute(state, "max", math.inf))


def _attribute(state: EntityState, name: str, default: float) -> float:
    value = state.attributes.get(name)
    return float(value) if isinstance(value, int | float) else default


def _call(step: Step, values: Mapping[str, Any]) -> Call:
    action = action_of(step)
    target = {"entity_id": step.entity} if step.entity and step.entity != action else {}
    return {"action": action, "data": target | _filled(step.data, values)}


def _filled(value: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        return {key: _filled(part, values) for key, part in value.items()}
    if isinstance(value, list):
        return [_filled(part, values) for part in value]
    if name := placeholder(value):
        return -values[name] if value.startswith("-") else values[name]
    return value
