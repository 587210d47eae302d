"""The entry point of `cellward-twin`."""

import sys
from importlib.util import find_spec

from controller.cli.common import run_cli
from twin.cli import commands


def main() -> None:
    if find_spec("numba") is None:
        sys.exit("cellward-twin: needs the twin extra; in the checkout run: pip install '.[twin]'")
    run_cli("cellward-twin", "Cellward's digital twin. Example: cellward-twin demo", commands)
