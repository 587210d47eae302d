"""`cellward-twin demo`."""

import sys
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SetOption, print_json, run_until_signal


def command(
    seconds: Annotated[
        float | None,
        typer.Option(
            min=1, help="How long the day takes: 720 at a terminal, to leave time to steer, or else 60."
        ),
    ] = None,
    history_days: Annotated[int, typer.Option(min=0, max=60, help="Days to play first, at full speed.")] = 7,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Play a generated day through a broker, the twin and the controller. Nothing to configure.

    Example: cellward-twin demo --set strategy.name=day_phase
    """
    from twin.cli.summary import print_summary
    from twin.demo.play import play

    day_s = seconds or (720 if sys.stdout.isatty() and not as_json else 60)
    summary = run_until_signal(lambda stop: play(day_s, history_days, overrides or (), stop, quiet=as_json))
    (print_json if as_json else print_summary)(summary)
