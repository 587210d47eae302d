"""Reads the TOML files that users write, and lays the environment and `--set` over a configuration."""

import codecs
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from controller.config import Config
from controller.errors import UserError

Model = TypeVar("Model", bound=BaseModel)

ENVIRONMENT_PREFIX = "CELLWARD_"
SECRET_KEYS = ("password", "token", "api_key")
MAX_FILE_BYTES = 1 << 20


def load_config(
    path: Path | str, overrides: Iterable[str] = (), environment: Mapping[str, str] = os.environ
) -> Config:
    """The file, then `CELLWARD_SECTION__KEY` variables, then `section.key=value` overrides."""
    path = Path(path)
    table = read_toml(path)
    for name, text in environment.items():
        if name.startswith(ENVIRONMENT_PREFIX) and "__" in name:
            _assign(table, name.removeprefix(ENVIRONMENT_PREFIX).lower().split("__"), text)
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise UserError("--set takes section.key=value, such as --set battery.capacity_kwh=10")
        _assign(table, key.strip().split("."), text.strip())
    _read_secret_files(table, path.parent)
    return validate(Config, table, path)


def changed(config: Config, changes: Mapping[str, object]) -> Config:
    """A validated copy with some keys changed: `changed(config, {"battery.soc_max_pct": 80})`."""
    table = config.model_dump(exclude_unset=True, by_alias=True)
    for key, value in changes.items():
        _assign(table, key.split("."), value)
    return validate(Config, table, Path("configuration"))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path}: not valid TOML: {error}") from None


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
        raise UserError(f"{path}: {describe(error)}") from None


def describe(error: ValidationError) -> str:
    def one(problem: Mapping[str, Any]) -> str:
        key = ".".join(map(str, problem["loc"]))
        message: str = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "model_type" and key:
            message = f"this is a section, not a value; name a key in it, as in {key}.KEY"
        return f"{key}: {message}" if key else message

    return "; ".join(one(problem) for problem in error.errors()[:3])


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
        if isinstance(value, dict):
            _read_secret_files(value, folder)
