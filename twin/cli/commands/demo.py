"""`cellward-twin demo`."""

from typing import Annotated

import typer

from controller.cli.common import JsonOption, SetOption, print_json, run_until_signal


def command(
    seconds: Annotated[float, typer.Option(min=1, help="How long the day takes to play.")] = 60,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Play a generated day through a broker, the twin and the controller. Nothing to configure.

    Example: cellward-twin demo --set strategy.name=day_phase
    """
    from twin.cli.summary import print_summary
    from twin.demo.play import play

    summary = run_until_signal(lambda stop: play(seconds, overrides or (), stop, quiet=as_json))
    (print_json if as_json else print_summary)(summary)
