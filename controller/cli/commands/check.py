"""`cellward check`."""

import logging
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json, run_until_signal
from controller.errors import UserError

if TYPE_CHECKING:
    from controller.setup.check import Report

COLOURS = {"ok": "green", "note": "yellow", "fail": "bold red"}


def command(
    config_path: ConfigOption,
    overrides: SetOption = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="The longest to wait for the device's signals.")
    ] = 15.0,
    as_json: JsonOption = False,
) -> None:
    """Test the configuration, its connections and the device's signals. Nothing is commanded.

    Example: cellward check -c site.toml --wait 60
    """
    from controller.config.loading import load_config
    from controller.setup.check import check_site

    config = load_config(config_path, overrides or ())
    logging.disable(logging.WARNING)  # the report says it all, once
    if not as_json:
        print(f"Listening for up to {wait:g} s...", file=sys.stderr)
    report = run_until_signal(lambda stop: check_site(config, wait, stop))
    if as_json:
        checks = [finding._asdict() for finding in report.findings]
        signals = [signal._asdict() for signal in report.signals]
        print_json({"ok": not report.failures, "checks": checks, "signals": signals})
    else:
        _print_report(report)
    if report.failures:
        raise UserError(f"{report.failures[0].name}: {report.failures[0].detail}")


def _print_report(report: "Report") -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    console = Console(highlight=False, markup=False, emoji=False)
    if report.signals:
        numbers = [Column(name, justify="right") for name in ("value", "age")]
        table = Table(Column("signal", no_wrap=True), *numbers, Column("from", overflow="fold"), box=None)
        for signal in report.signals:
            value = "-" if signal.value is None else f"{signal.value:.6g}"
            age = "-" if signal.age_s is None else f"{signal.age_s:.1f} s"
            problem = (f"\n{signal.problem}" if signal.problem else "", "yellow")
            table.add_row(signal.name, value, age, Text.assemble(signal.source, problem))
        console.print(table, "")
    table = Table(Column(), Column(no_wrap=True), Column(overflow="fold"), box=None, show_header=False)
    for finding in report.findings:
        table.add_row(Text(finding.verdict, COLOURS[finding.verdict]), finding.name, finding.detail)
    console.print(table)
