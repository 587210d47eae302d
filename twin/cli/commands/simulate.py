"""`cellward-twin simulate`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json
from twin.cli import options


def command(
    config_path: ConfigOption,
    data: options.DataOption = None,
    columns: options.ColumnOption = None,
    area: options.AreaOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    days: options.DaysOption = None,
    step: options.StepOption = None,
    trace: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write a row per step.")] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run controller and site together, as fast as it goes.

    Example: cellward-twin simulate -c site.toml --data home.csv --days 30
    """
    from controller.config.loading import load_config
    from twin.cli.summary import print_summary
    from twin.engine.simulate import simulate
    from twin.engine.trace import trace_writer
    from twin.inputs.source import open_inputs
    from twin.inputs.span import choose_span

    config = load_config(config_path, overrides or ())
    inputs = open_inputs(config, data or (), columns or (), area)
    span = choose_span(inputs, config.site.zone, start, end, days, step)
    options.print_notes(inputs.notes)
    with (
        trace_writer(trace) if trace else nullcontext() as on_trace,
        options.progress_bar("Simulating") as on_progress,
    ):
        result = simulate(config, inputs, span, on_progress=on_progress, on_trace=on_trace)
    (print_json if as_json else print_summary)(result.summary())
