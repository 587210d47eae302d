"""The entry point of `cellward`."""

from controller.cli import commands
from controller.cli.common import run_cli


def main() -> None:
    run_cli("cellward", "Runs a home battery. Example: cellward run -c site.toml", commands)
