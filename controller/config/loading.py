"""Reads the TOML files that users write, and lays the environment and `--set` over a configuration."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from controller.config import Config
from controller.errors import UserError

Model = TypeVar("Model", bound=BaseModel)

ENVIRONMENT_PREFIX = "CELLWARD_"
SECRET_KEYS = ("password", "token", "api_key")
MAX_FILE_BYTES = 1 << 20
PLAIN_WORDS = {
    "missing": "is needed",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "float_parsing": "must be a plain number, with a decimal point and no unit",
    "int_parsing": "must be a whole number",
    "bool_parsing": "must be true or false",
    "literal_error": "must be {expected}",
}


def load_config(
    path: Path | str, overrides: Iterable[str] = (), environment: Mapping[str, str] = os.environ
) -> Config:
    """The file, then `CELLWARD_SECTION__KEY` variables, then `section.key=value` overrides."""
    path = Path(path)
    settings: dict[str, str] = {}
    table = read_toml(path)
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise UserError("--set takes section.key=value, such as --set battery.capacity_kwh=10")
        settings.pop(key.strip(), None)  # so that they are applied in the order given
        settings[key.strip()] = text.strip()
    return config_of(table, path, settings, environment)


def config_of(
    table: dict[str, Any], path: Path, settings: Mapping[str, str], environment: Mapping[str, str]
) -> Config:
    """From the table of the file at `path`, which it uses up, with the environment and `settings` over it."""
    for key, text in (*set_by(environment).items(), *settings.items()):
        _assign(table, key.split("."), text)
    _read_secret_files(table, path.parent)
    return validate(Config, table, path)


def set_by(environment: Mapping[str, str]) -> dict[str, str]:
    """The settings among these variables, by dotted key."""
    return {
        name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("__", "."): text
        for name, text in environment.items()
        if name.startswith(ENVIRONMENT_PREFIX) and "__" in name
    }


def changed(config: Config, changes: Mapping[str, object]) -> Config:
    """A validated copy with some keys changed: `changed(config, {"battery.soc_max_pct": 80})`."""
    table = config.model_dump(exclude_unset=True, by_alias=True)
    for key, value in changes.items():
        _assign(table, key.split("."), value)
    return validate(Config, table, Path("configuration"))


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path}: not valid TOML: {error}{_lookalike_in(text, str(error))}") from None


def _lookalike_in(text: str, complaint: str) -> str:
    """Names what a web page or a word processor has put on the line, since the eye cannot see it."""
    place = re.search(r"line (\d+), column (\d+)", complaint)
    if place is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    sign = line[column : column + 1]
    if sign and not sign.isascii() and not sign.isalnum():
        return f"; there is a {unicodedata.name(sign, 'strange sign').lower()} there, so type that part anew"
    return "; write decimals with a point" if re.search(r"=\s*-?\d+,\d", line) and sign == "," else ""


def read_text(path: Path) -> str:
    """A small text file, in UTF-8 or in whatever its byte-order mark says."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise UserError(f"{path} is over 1 MB, too large for a settings file")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise UserError(f"{path}: not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def validate(model: type[Model], table: Mapping[str, Any], path: Path) -> Model:
    """The table as a model, or a `UserError` that names the file and the key but never the value."""
    try:
        return model.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UserError(f"{path}: {describe(error, model if model is Config else None)}") from None


def describe(error: ValidationError, root: type[BaseModel] | None = None) -> str:
    """One line. With the `root` model it can say where a misplaced key belongs."""

    def one(problem: Mapping[str, Any]) -> str:
        key = ".".join(part if part.isprintable() else repr(part) for part in map(str, problem["loc"]))
        message: str = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "model_type" and key:
            message = f"this is a section, not a value; name a key in it, as in {key}.KEY"
        elif problem["type"] == "unknown_key":
            message = _with_its_section(message, problem["ctx"]["key"], key, root)
        elif key.endswith("efficiency") and problem["type"] == "less_than_equal":
            message = "must be a fraction of at most 1: write 0.90 for 90 %"
        elif problem["type"] in PLAIN_WORDS:
            message = PLAIN_WORDS[problem["type"]].format_map(_short_numbers(problem.get("ctx", {})))
        return f"{key}: {message}" if key else message

    return "; ".join(one(problem) for problem in error.errors()[:3])


def _short_numbers(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {name: f"{fact:g}" if isinstance(fact, float) else fact for name, fact in facts.items()}


def _with_its_section(message: str, key: str, section: str, root: type[BaseModel] | None) -> str:
    """A key that is spelt right for another section has strayed, often from a header that is off."""
    homes = [name for name, kind in _sections(root) if key in kind.model_fields and name != section]
    if not homes:
        return message
    homes.sort(key=lambda name: (name.count("."), name != "web"))
    places = " or ".join(f"[{name}]" for name in homes[:3])
    return f"unknown key {key!r} here; it belongs under {places}. Is that header missing, or behind a #?"


def _sections(model: type[BaseModel] | None, prefix: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    for name, field in model.model_fields.items() if model else ():
        is_optional = NoneType in get_args(field.annotation)
        for kind in get_args(field.annotation) if is_optional else (field.annotation,):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield prefix + name, kind
                yield from _sections(kind, f"{prefix}{name}.")


def _assign(table: dict[str, Any], keys: list[str], value: object) -> None:
    for key in keys[:-1]:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise UserError(f"cannot set {'.'.join(keys)}: {key} is not a section")
    # Plain text stays text, for the model to convert: a password may look like a number.
    if isinstance(value, str) and keys[-1] not in SECRET_KEYS and value.startswith(("[", "{", '"', "'")):
        try:
            value = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError as error:
            raise UserError(f"cannot set {'.'.join(keys)}: not a TOML value: {error}") from None
    table[keys[-1]] = value


def _read_secret_files(table: dict[str, Any], folder: Path) -> None:
    """Turns each `password_file`, `token_file` and `api_key_file` into its secret."""
    for key in SECRET_KEYS:
        if (name := table.pop(f"{key}_file", None)) is not None and key not in table:
            table[key] = read_text(folder / Path(str(name)).expanduser()).strip()
    for value in table.values():
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, dict):
                _read_secret_files(inner, folder)
