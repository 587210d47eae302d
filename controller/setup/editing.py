"""Changes keys of a TOML file and keeps all else: comments, order, and the keys that nobody asked about."""

import contextlib
import os
import re
import stat
import tempfile
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

HEADER = re.compile(r"(# ?)?\[\[?[\w. \"'-]+\]\]?\s*(#.*)?")


def value_at(table: Mapping[str, Any], key: str) -> Any:
    """By a dotted key. None where it is absent."""
    value: Any = table
    for name in key.split("."):
        value = value.get(name) if isinstance(value, Mapping) else None
    return value


def edited(text: str, changes: Mapping[str, object]) -> str:
    """None removes a key or a whole table."""
    for key, value in changes.items():
        present = value_at(tomllib.loads(text), key)
        if present == value and isinstance(present, bool) == isinstance(value, bool):
            continue
        document = tomlkit.parse(_with_a_line_for(text, key) if present is None else text)
        *sections, name = key.split(".")
        table: Any = document
        for section in sections:
            if section not in table:
                is_inline = isinstance(table, tomlkit.items.InlineTable)
                table[section] = tomlkit.inline_table() if is_inline else tomlkit.table()
            table = table[section]
        if value is None:
            del table[name]
        else:
            table[name] = value
        text = tomlkit.dumps(document)
    return text


def _with_a_line_for(text: str, key: str) -> str:
    """Switches on the key's commented line, or starts one after the section's last key.

    tomlkit would add it further down, below the comments that introduce the next section.
    """
    section, _, name = key.rpartition(".")
    lines = text.removesuffix("\n").split("\n")
    headers = [at for at, line in enumerate(lines) if HEADER.fullmatch(line)]
    own = [at for at in headers if re.match(rf"(# ?)?\[{re.escape(section)}\]", lines[at])]
    if own:
        start = min(own, key=lambda at: lines[at].startswith("#"))
        block = range(start, next((at for at in headers if at > start), len(lines)))
        lines[start] = lines[start].removeprefix("#").lstrip()
        if off := [at for at in block if re.match(rf"# ?{re.escape(name)} *=", lines[at])]:
            lines[off[0]] = lines[off[0]].removeprefix("#").lstrip()
        else:
            last = max(at for at in block if lines[at].strip() and not lines[at].lstrip().startswith("#"))
            lines.insert(last + 1, f"{name} = 0")
    else:
        lines += ["", f"[{section}]", f"{name} = 0"]
    candidate = "\n".join(lines) + "\n"
    # A file may be written in ways that these lines misread. It is then left to tomlkit alone.
    with contextlib.suppress(tomllib.TOMLDecodeError):
        after = _flat(tomllib.loads(candidate))
        if after.pop(key, None) is not None and after == _flat(tomllib.loads(text)):
            return candidate
    return text


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def replace_file(path: Path, text: str, new_mode: int) -> None:
    """Whenever this is interrupted, the file is either as it was or complete. It keeps its owner and mode."""
    path = path.resolve()
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            before = path.stat() if path.exists() else None
            os.fchmod(descriptor, stat.S_IMODE(before.st_mode) if before else new_mode)
            if before:
                with contextlib.suppress(PermissionError):
                    os.fchown(descriptor, before.st_uid, before.st_gid)
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
