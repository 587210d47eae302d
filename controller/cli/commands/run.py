"""`cellward run`."""

import asyncio
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json, run_until_signal


def command(
    config_path: ConfigOption,
    overrides: SetOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Decide and log, but write nothing.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every change, however many.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run the service until it is stopped, then hand the battery back.

    Example: cellward run -c site.toml --set strategy.name=day_phase
    """
    from controller.app.service import Service
    from controller.config.loading import load_config
    from controller.service.logs import start_logging

    config = load_config(config_path, overrides or ())
    start_logging(verbose)

    async def serve(stop: asyncio.Event) -> None:
        service = Service(config, dry_run)
        await service.run(stop)
        if as_json:
            print_json(service.reports.status())

    run_until_signal(serve)
