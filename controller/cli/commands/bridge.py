"""`cellward bridge`."""

import asyncio
import logging
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json, run_until_signal
from controller.errors import UserError


def command(
    config_path: ConfigOption,
    overrides: SetOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read, publish and log, but write nothing to the device.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every line, however many.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Link a SunSpec Modbus inverter to MQTT until stopped, then hand the battery back.

    Example: cellward bridge -c site.toml --dry-run
    """
    from controller.bridge.bridge import SunSpecBridge
    from controller.config.loading import load_config
    from controller.devices.journal import BRIDGE_FILE, Journal
    from controller.service.logs import start_logging

    config = load_config(config_path, overrides or ())
    if config.bridge is None:
        raise UserError(
            f'{config_path} has no [bridge] section; add one with host = "<the inverter\'s address>"'
        )
    if 2 * config.bridge.poll_s > min(config.control.stale_after_s, config.control.lease_s):
        raise UserError("bridge.poll_s must be at most half of control.stale_after_s and of control.lease_s")
    start_logging(verbose)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it dumps its frames at every timeout
    journal = None
    if not (dry_run or config.device.monitor):
        journal = Journal(config.site.state_path / BRIDGE_FILE, config.device.flash_writes_per_day)
        journal.claim()

    async def serve(stop: asyncio.Event) -> None:
        bridge = SunSpecBridge(config, journal)
        await bridge.run(stop)
        if as_json:
            print_json(bridge.report())

    run_until_signal(serve)
