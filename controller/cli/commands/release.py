"""`cellward release`."""

import asyncio
import logging
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json
from controller.errors import UserError


def command(
    config_path: ConfigOption,
    overrides: SetOption = None,
    bridge: Annotated[
        bool, typer.Option("--bridge", help="Only undo what `cellward bridge` wrote to the inverter.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Hand the battery back to its own control, whatever state the service is in.

    Example: cellward release -c site.toml
    """
    from controller.app.release import release, release_bridge
    from controller.config.loading import load_config

    config = load_config(config_path, overrides or ())
    logging.disable(logging.ERROR)  # the outcome says it all, once
    steps = [release_bridge] if bridge else [release, release_bridge] if config.bridge else [release]
    done, failures = [], []
    for step in steps:  # a dead broker must not keep the inverter from being freed
        try:
            done.append(asyncio.run(step(config)))
        except UserError as error:
            failures.append(str(error))
    if as_json:
        print_json({"ok": not failures, "done": done, "failures": failures})
    elif done:
        print("\n".join(done))
    if failures:
        raise UserError("; ".join(failures))
