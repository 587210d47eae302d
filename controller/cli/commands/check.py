"""`cellward check`."""

import logging
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json, run_until_signal
from controller.errors import UserError

if TYPE_CHECKING:
    from controller.config import Config
    from controller.setup.check import CheckReport

COLOURS = {"ok": "green", "note": "yellow", "fail": "bold red"}


def command(
    config_path: ConfigOption,
    overrides: SetOption = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="The longest to wait for the device's signals.")
    ] = 15.0,
    exercise: Annotated[
        bool, typer.Option("--exercise", help="Charge and discharge briefly, to see that the device obeys.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Start the exercise without asking.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Test the configuration, its connections and the device's signals. Only --exercise commands it.

    Example: cellward check -c site.toml --wait 60
    """
    from controller.config.loading import load_config
    from controller.setup.check import check_site

    config = load_config(config_path, overrides or ())
    logging.disable(logging.WARNING)  # the report says it all, once
    if exercise:
        _exercise(config, wait, yes, as_json)
        return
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


def _exercise(config: "Config", wait_s: float, is_agreed: bool, as_json: bool) -> None:
    from controller.exercise.run import exercise, question
    from controller.setup.check import CheckReport
    from controller.setup.finding import Finding, Verdict

    def tell(line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    if not is_agreed:
        if not sys.stdin.isatty():
            raise UserError("the exercise moves the battery; run it at a terminal, or agree with --yes")
        tell(f"{question(config)} Type yes to start.")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise UserError("the exercise was not started")
    report = run_until_signal(lambda stop: exercise(config, tell, stop, wait_s))
    steps = CheckReport([Finding(step.name, Verdict(step.verdict), step.detail) for step in report.steps], [])
    if as_json:
        print_json(report.as_json())
    else:
        _print_report(steps)
        print(report.power_loss)
        if report.ok and config.device.monitor:
            print("It passed. Set device.monitor = false to let Cellward command this device.")
    if not report.ok:
        first = steps.failures[0] if steps.failures else Finding("exercise", Verdict.FAIL, "it was cut short")
        raise UserError(f"{first.name}: {first.detail}")


def _print_report(report: "CheckReport") -> None:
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
