"""What a release offers to programs. `python -m tests.support.interface` prints it, for tests/released."""

import importlib
import json
import pkgutil

import typer
from pydantic import BaseModel

from controller.config import Config


def flags_of(package):
    """Each flag as "command --flag", and each command alone."""
    found = []
    for module in pkgutil.iter_modules(importlib.import_module(f"{package}.cli.commands").__path__):
        app, name = typer.Typer(add_completion=False), module.name.replace("_", "-")
        app.command(name)(importlib.import_module(f"{package}.cli.commands.{module.name}").command)
        options = [
            flag for one in typer.main.get_command(app).params for flag in (*one.opts, *one.secondary_opts)
        ]
        found += [name, *(f"{name} {flag}" for flag in options if flag.startswith("-"))]
    return sorted(found)


def keys_of(kind, prefix=""):
    """Each configuration key, with its sections before it."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield prefix + (field.alias or name)
            yield from keys_of(field.annotation, f"{prefix}{field.alias or name}.")
    for inner in getattr(kind, "__args__", ()):
        yield from keys_of(inner, prefix)


def interface():
    return {
        "cellward": flags_of("controller"),
        "cellward-twin": flags_of("twin"),
        "configuration": sorted(set(keys_of(Config))),
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
