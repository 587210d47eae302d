"""The configuration during the set-up: the file as it stands, with the owner's answers laid over it."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from controller.config import Config
from controller.config.loading import SECRET_KEYS, config_of, parse_toml, read_text, set_by
from controller.errors import UserError
from controller.setup.catalogue import choices
from controller.setup.editing import edited, replace_file, value_at
from controller.setup.questions import Question, steps
from controller.setup.template import TO_CHANGE, template_for

Answers = Mapping[str, Any]

SHORTEST_TOKEN = 8
LONGEST_ANSWER = 1000
# Sections that cannot stand without the key that names their device.
DEVICE_SECTIONS = ("device.modbus", "device.http", "device.home_assistant", "device.mqtt", "bridge")
# The template's examples that an owner must not take over unseen.
EXAMPLES = (
    "make", "pricing", "site.timezone", "battery.capacity_kwh", "battery.max_charge_kw",
    "battery.max_discharge_kw", "battery.price", "pv.peak_kw", "tariff.import_fee_per_kwh", "tariff.vat_pct",
    "tariff.export_fee_per_kwh", "mqtt.host", "mqtt.port",
)  # fmt: skip
# What a key that is left out of the file means, where an empty field would not say it.
DEFAULTED = ("choice", "tick", "percent")


class Draft:
    """Answers hold only what the owner has got to, so each step can be tried before the later ones."""

    def __init__(self, path: Path, environment: Mapping[str, str] = os.environ) -> None:
        self.path, self._environment = path, environment
        self._questions = [question for step in steps() for question in step.questions]
        self._is_new = not (path.exists() and read_text(path).strip())
        self.form()  # a file that cannot be read is refused at once

    def form(self) -> dict[str, Any]:
        """All that the browser may know. Of a secret that is only whether there is one."""
        table = self._table()
        shown = self._shown(table)
        secrets = {one.key for one in self._questions if one.kind == "secret"}
        if self._is_new:
            shown |= dict.fromkeys(EXAMPLES) | {"roofs": "one"}
        return {
            "path": str(self.path),
            "is_new": self._is_new,
            "values": {key: value for key, value in shown.items() if key not in secrets},
            "stored": sorted(key for key in secrets if self._has_secret(table, key)),
            "fixed": sorted(self._fixed()),
        }

    def config(self, answers: Answers) -> Config:
        """Raises `UserError`, with a question's label for its key, if the answers make no valid file."""
        return self._drafted(answers)[2]

    def save(self, answers: Answers) -> None:
        """Each secret goes into a file of its own beside it. The file as it was is kept as `.bak`."""
        text, secrets, _ = self._drafted(answers)
        for key, secret in secrets.items():
            replace_file(self._secret_path(key), secret + "\n", 0o600)
        if self.path.exists() and (before := read_text(self.path)) != text:
            replace_file(self.path.with_name(f"{self.path.name}.bak"), before, 0o600)
        replace_file(self.path, text, 0o600 if answers.get("notify.url") else 0o644)
        self._is_new = False

    def allow_commands(self) -> None:
        replace_file(self.path, edited(read_text(self.path), {"device.monitor": False}), 0o644)

    def _drafted(self, answers: Answers) -> tuple[str, dict[str, str], Config]:
        text = self._text(answers)
        changes = self._changes(parse_toml(text, self.path), answers)
        secrets = {key: value for key, value in changes.items() if key.endswith(SECRET_KEYS) and value}
        for key in secrets:
            changes |= {key: None, f"{key}_file": self._secret_path(key).name}
        text = edited(text, changes)
        try:
            return text, secrets, config_of(tomllib.loads(text), self.path, secrets, self._environment)
        except UserError as error:
            raise UserError(self._in_the_forms_words(str(error).removeprefix(f"{self.path}: "))) from None

    def _text(self, answers: Answers) -> str:
        if not self._is_new:
            return read_text(self.path)
        names = [name for name in (answers.get("make"), self._meter(answers)) if name in tuple(choices())]
        return template_for([choices()[name] for name in names or ["native"]])

    def _table(self) -> dict[str, Any]:
        return parse_toml(self._text({}), self.path)

    def _fixed(self) -> set[str]:
        """The keys that the environment decides. They are neither asked for nor written."""
        keys = {key.removesuffix("_file") for key in set_by(self._environment)}
        return keys | ({"web.token"} if "web.ingress_from" in keys else set())

    def _shown(self, table: Mapping[str, Any]) -> dict[str, Any]:
        shown = {one.key: value_at(table, one.key) for one in self._questions}
        shown = {key: None if value == TO_CHANGE else value for key, value in shown.items()}
        for one in self._questions:
            if shown[one.key] is None and (one.kind in DEFAULTED or one.is_needed):
                shown[one.key] = _default(one.key)
        profiles = list(map(str, value_at(table, "device.profiles") or ()))
        meter = next((name for name in profiles if name in choices() and choices()[name].is_meter), None)
        kind, source = value_at(table, "device.kind") or "native", value_at(table, "prices.source") or "mqtt"
        make = next((name for name in profiles if name in choices() and name != meter), None)
        make = (
            make if make and choices()[make].kind == kind else "own" if kind == "mqtt" or profiles else kind
        )
        is_fixed = source == "mqtt" and value_at(table, "tariff.import_per_kwh") is not None
        return shown | {
            "make": "sunspec" if make == "native" and "bridge" in table else make,
            "meter": meter,
            "meter_host": value_at(table, _meter_host_key(make)) if meter else None,
            "roofs": "several" if value_at(table, "pv.planes") else "one" if "pv" in table else "none",
            "pricing": "fixed" if is_fixed else source,
        }

    def _meter(self, answers: Answers) -> Any:
        make = answers.get("make")
        return answers.get("meter") if make in tuple(choices()) and choices()[make].needs_a_meter else None

    def _changes(self, table: Mapping[str, Any], answers: Answers) -> dict[str, Any]:
        """Only what the owner changed, and what that makes meaningless."""
        before, fixed = self._shown(table), self._fixed()
        after = before | dict(answers)
        after["meter"] = self._meter(after)
        asked = {one.key: one for one in self._questions if one.is_asked(after)}
        was_asked = [one for one in self._questions if one.is_asked(before)]
        changes: dict[str, Any] = {}
        for one in was_asked:
            if one.key not in asked and "." in one.key and (self._is_new or not one.key.startswith("mqtt.")):
                changes |= {one.key: None} | ({f"{one.key}_file": None} if one.kind == "secret" else {})
        changed: dict[str, Any] = {}
        for key, one in asked.items():
            if key in answers and key not in fixed:
                value = _checked(one, answers[key], before[key], self._has_secret(table, key))
                is_kept = value is None if one.kind == "secret" else value == before[key] and not self._is_new
                changed |= {} if is_kept else {key: value}
        changes |= dict(self._derived(table, before, after, changed))
        changes |= {key: value for key, value in changed.items() if "." in key}
        if not (answers.get("notify.url") or "notify" in table):
            changes.pop("notify.format", None)
        if self._is_new:  # the template's placeholders for what the environment gives
            changes |= dict.fromkeys([*fixed, *(f"{key}_file" for key in fixed)])
        elif "web.host" in answers and "web" not in table and "web.host" not in fixed:
            changes["web.host"] = answers["web.host"]
        return changes

    def _derived(
        self, table: Mapping[str, Any], before: Answers, after: Answers, changed: Answers
    ) -> Iterator[tuple[str, Any]]:
        """The file's keys behind the questions that are none."""
        if "make" in changed or "meter" in changed:
            chosen = [choices()[name] for name in (after["make"], after["meter"]) if name in choices()]
            profiles = [one.name for one in chosen if one.is_profile]
            if after["make"] != before["make"]:
                asked = [one.key for one in self._questions if one.is_asked(after)]
                asked += ["device.http.host"] * ("meter_host" in asked)
                unused = [name for name in DEVICE_SECTIONS if not any(key.startswith(name) for key in asked)]
                yield from dict.fromkeys([*unused, "device.portal_id", "device.commands"]).items()
                yield "device.signals", None
                yield "device.kind", chosen[0].kind
            elif not self._is_new:  # profiles that the set-up does not ask about stay
                known = (before["make"], before["meter"])
                profiles += [name for name in value_at(table, "device.profiles") or () if name not in known]
            yield "device.profiles", profiles or None
            yield "device.monitor", True  # until the exercise has passed
        if after["meter"] and after["meter_host"] and changed.keys() & {"make", "meter", "meter_host"}:
            yield _meter_host_key(after["make"]), after["meter_host"]
        elif "meter" in changed:
            yield "device.http.meter", None
        if changed.get("roofs") == "none" or changed.get("roofs") == "one" != before["roofs"] != "none":
            yield "pv" if after["roofs"] == "none" else "pv.planes", None
        if "pricing" in changed:
            has_source = after["pricing"] not in ("fixed", "mqtt")
            yield "prices.source", after["pricing"] if has_source else None
            yield from dict.fromkeys(["prices.url"] + ["prices.fallback"] * (not has_source)).items()
            if after["pricing"] not in ("file", "home_assistant"):
                yield "prices.includes_fees", None
            if not changed.get("prices.token"):  # one service's token must not be sent to another
                yield from dict.fromkeys(["prices.token", "prices.token_file"]).items()

    def _has_secret(self, table: Mapping[str, Any], key: str) -> bool:
        return any(value_at(table, name) not in (None, TO_CHANGE) for name in (key, f"{key}_file"))

    def _secret_path(self, key: str) -> Path:
        return self.path.with_name(f"{self.path.stem}.{key.removeprefix('device.').replace('.', '-')}")

    def _in_the_forms_words(self, message: str) -> str:
        labels = {one.key: one.label for one in self._questions if "." in one.key}
        return re.sub(r"\b\w+(\.\w+)+(?=: )", lambda key: labels.get(key[0], key[0]), message)


def _meter_host_key(make: str) -> str:
    is_on_http = make in choices() and choices()[make].kind == "http"
    return "device.http.meter.host" if is_on_http else "device.http.host"


def _default(key: str) -> Any:
    kind: Any = Config
    field = None
    with contextlib.suppress(KeyError, AttributeError):
        for name in key.split("."):
            field = kind.model_fields[name]
            kind = next(iter(getattr(field.annotation, "__args__", ())), field.annotation)
        return None if field is None or field.is_required() else field.default
    return None


def _checked(question: Question, value: Any, present: Any, has_secret: bool) -> Any:
    """The answer as the file will hold it. Its range is the configuration's to judge."""
    label, kind = question.label, question.kind
    if isinstance(value, str):
        value = value.strip()
    if value in (None, "", []):
        if question.is_needed and not (kind == "secret" and has_secret):
            raise UserError(f"{label}: this is needed")
        return None
    if value == present:
        return value
    if kind in ("number", "percent"):
        fits = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12
        if not fits:
            raise UserError(f"{label}: give a plain number, with no unit and no thousands separator")
        if kind == "percent" and not 0.1 <= value <= 1:
            raise UserError(f"{label}: give it in percent, from 10 to 100")
    elif kind == "choice":
        fits = value in [option[0] for option in question.options]
    elif kind == "tick":
        fits = isinstance(value, bool)
    else:
        texts = value if kind == "list" and isinstance(value, list) else [value]
        fits = all(
            isinstance(text, str) and text.isprintable() and len(text) <= LONGEST_ANSWER for text in texts
        )
    if not fits:
        raise UserError(f"{label}: that is no answer to this")
    if question.key == "web.token" and len(value) < SHORTEST_TOKEN:
        raise UserError(f"{label}: use at least {SHORTEST_TOKEN} characters, since it can move the battery")
    return value
