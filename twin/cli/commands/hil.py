"""`cellward-twin hil`."""

import asyncio
import logging
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import JsonOption, print_json, run_until_signal
from controller.errors import UserError
from twin.cli import options

if TYPE_CHECKING:
    from twin.hil.scenario import Scenario


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...", help="Names, files or folders. Default: all that are shipped."
        ),
    ] = None,
    kinds: Annotated[
        list[str] | None,
        typer.Option(
            "--device", metavar="KIND", help="Play only against this kind of device. May be repeated."
        ),
    ] = None,
    only_list: Annotated[bool, typer.Option("--list", help="Describe the scenarios and run none.")] = False,
    junit: Annotated[Path | None, typer.Option(metavar="OUT.xml", help="Write JUnit XML.")] = None,
    attach: Annotated[
        Path | None,
        typer.Option(metavar="SITE.toml", help="Test the controller that already runs with this file."),
    ] = None,
    write_site: Annotated[
        Path | None, typer.Option(metavar="SITE.toml", help="Write the file for --attach and run nothing.")
    ] = None,
    controller: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="Start this in place of `cellward`.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, max=32, help="Scenarios to run side by side.")] = 6,
    slack: Annotated[float, typer.Option(help="Multiply the deadlines, for a slow machine.")] = 1.0,
    as_json: JsonOption = False,
) -> None:
    """Run fault scenarios against a running controller, with the twin as its hardware.

    Example: cellward-twin hil broker_restart meter_silent --junit hil.xml
    """
    from twin.hil import report
    from twin.hil.run import Setup, Verdict, play_all
    from twin.hil.scenario import SITE_FILE, find_scenarios
    from twin.hil.stage import OWN_CONTROLLER, load_attached

    if write_site:
        with write_site.open("xb") as file:
            file.write(SITE_FILE.read_bytes())
        print_json({"wrote": str(write_site)}) if as_json else print(f"Wrote {write_site}; fill in [mqtt].")
        return
    scenarios = find_scenarios(names or (), kinds or ())
    if only_list:
        _list(scenarios, as_json)
        return
    if not 1 <= slack <= 100:
        raise UserError("--slack takes a factor from 1 to 100")
    if attach and controller:
        raise UserError("give --attach or --controller, not both")
    program = OWN_CONTROLLER if controller is None else _words(controller)
    setup = Setup(load_attached(attach) if attach else None, program, jobs, slack)
    if junit:
        junit.touch()  # a bad path should not cost a whole run
    # The twin's own connections would report each fault that it causes.
    logging.disable(logging.WARNING)
    logging.getLogger("mqtt").disabled = True
    done: list[Verdict] = []

    async def play(stop: asyncio.Event) -> list[Verdict]:
        def on_verdict(verdict: Verdict) -> None:
            done.append(verdict)
            on_progress(len(done) / len(scenarios))

        playing = asyncio.create_task(play_all(scenarios, setup, on_verdict))
        asyncio.create_task(stop.wait()).add_done_callback(lambda _: playing.cancel())
        await asyncio.wait([playing])
        if playing.cancelled():
            raise UserError(f"stopped after {len(done)} of {len(scenarios)} scenarios")
        return playing.result()

    with options.progress_bar("Playing scenarios") as on_progress:
        verdicts = run_until_signal(play)
    if junit:
        junit.write_bytes(report.as_junit(verdicts))
    print_json(report.as_json(verdicts)) if as_json else report.print_table(verdicts)
    if any(verdict.failures for verdict in verdicts) or not any(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)


def _list(scenarios: Sequence["Scenario"], as_json: bool) -> None:
    listed: dict[str, dict[str, Any]] = {}
    for each in scenarios:
        row = {"name": each.stem, "description": each.script.description, "devices": []}
        listed.setdefault(each.stem, row)["devices"].append(each.kind)
    if as_json:
        print_json({"scenarios": list(listed.values())})
        return
    for row in listed.values():
        devices = f" ({len(row['devices'])} kinds of device)" if len(row["devices"]) > 1 else ""
        print(f"{row['name']:28} {row['description']}{devices}")


def _words(command_line: str) -> list[str]:
    try:
        words = shlex.split(command_line)
    except ValueError as error:
        raise UserError(f"--controller: {error}") from None
    if not words or not shutil.which(words[0]):
        raise UserError(f"--controller: cannot find a program in {command_line!r}")
    return words
