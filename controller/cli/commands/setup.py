"""`cellward setup`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, print_json, run_until_signal
from controller.errors import UserError


def command(
    path: Annotated[
        Path, typer.Option("--config", "-c", metavar="SITE.toml", help="The file to write or to edit.")
    ] = Path("site.toml"),
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="0.0.0.0 lets another computer's browser in.")
    ] = None,
    port: Annotated[
        int | None, typer.Option("--port", metavar="PORT", min=1, max=65535, help="8481 unless given.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Set Cellward up in a browser, through a link that works once. Run it again to change the file.

    Example: cellward setup -c site.toml --host 0.0.0.0
    """
    from controller.setup.draft import Draft
    from controller.web.setup import SetupServer, listening_settings

    logging.disable(logging.WARNING)  # the browser is told
    setup = SetupServer(Draft(path), listening_settings(host, port))

    def announce(link: str) -> None:
        print(f"Open this link in a browser: {link}", file=sys.stderr if as_json else sys.stdout, flush=True)

    run_until_signal(lambda stop: setup.serve(announce, stop))
    if not setup.has_saved:
        raise UserError(f"the set-up was left before the end, and {path} is as it was")
    if as_json:
        print_json({"path": str(path)})
    else:
        print(f"Wrote {path}. Restart the service, or try it with: cellward run -c {path} --dry-run")
