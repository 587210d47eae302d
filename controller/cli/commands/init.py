"""`cellward init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from controller.bundle import bundled_config_dir
from controller.cli.common import JsonOption, SetOption, print_json
from controller.errors import UserError

PROFILES = sorted(path.stem for path in (bundled_config_dir() / "profiles").rglob("*.toml"))
DEVICE_HELP = (
    "native (the default), victron, sunspec, home_assistant, or profiles, which combine when repeated: "
    f"{', '.join(PROFILES)}, or your own FILE.toml."
)


def command(
    path: Annotated[
        Path, typer.Option("--config", "-c", metavar="SITE.toml", help="The file to write.")
    ] = Path("site.toml"),
    devices: Annotated[
        list[str] | None, typer.Option("--device", "-d", metavar="NAME", help=DEVICE_HELP)
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a first, commented configuration to edit. `setup` asks in the browser instead.

    An existing file is never overwritten.

    Example: cellward init -c site.toml --device zendure --device shelly_pro_3em
    """
    from controller.config.loading import SECRET_KEYS
    from controller.setup.template import TO_CHANGE, first_configuration

    devices, overrides = devices or ["native"], overrides or []
    text = first_configuration(devices, overrides, path)
    holds_a_secret = any(override.partition("=")[0].strip().endswith(SECRET_KEYS) for override in overrides)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if holds_a_secret else 0o666)
    except FileExistsError:
        raise UserError(f"{path} exists already and is left as it is; name another file with -c") from None
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
    except OSError:
        path.unlink()  # half a file would stand in the way of the next try
        raise
    if as_json:
        print_json({"path": str(path), "devices": devices})
        return
    to_edit = f"your battery and tariff{f', replace each {TO_CHANGE}' if TO_CHANGE in text.upper() else ''}"
    print(f"Wrote {path}. Enter {to_edit}, then run: cellward check -c {path}")
