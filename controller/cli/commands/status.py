"""`cellward status`."""

import logging

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json


def command(config_path: ConfigOption, overrides: SetOption = None, as_json: JsonOption = False) -> None:
    """Show what the running service does, and the battery's health. Exits with 1 if it is offline.

    Example: cellward status -c site.toml
    """
    from controller.cli.reaching import read_status
    from controller.cli.status_view import print_status
    from controller.config.loading import load_config

    logging.disable(logging.WARNING)  # a missing broker is reported once, as the error
    status = read_status(load_config(config_path, overrides or ()))
    (print_json if as_json else print_status)(status)
    if not status["online"]:
        raise typer.Exit(1)
