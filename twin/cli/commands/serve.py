"""`cellward-twin serve`."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json, run_until_signal
from controller.errors import UserError
from twin.cli import options


def command(
    config_path: ConfigOption,
    data: options.DataOption = None,
    columns: options.ColumnOption = None,
    area: options.AreaOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    days: options.DaysOption = None,
    step: options.StepOption = "200ms",
    speed: Annotated[
        str,
        typer.Option(help="1 is real time. A factor, or 'max', is faster; native then runs in lock-step."),
    ] = "1",
    protocol: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="Which hardware to be. Default: what the file describes."),
    ] = None,
    trace: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write a row per step.")] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Be the hardware: publish measurements and obey setpoints.

    Example: cellward-twin serve -c site.toml --data day.csv --speed max
    """
    from controller.config.loading import load_config
    from controller.service.logs import start_logging
    from twin.cli.summary import print_summary
    from twin.engine.trace import trace_writer
    from twin.hardware.face import serve_face
    from twin.hardware.faces import NATIVE, kind_of, open_face
    from twin.hardware.native import serve_native
    from twin.hardware.site import Site
    from twin.inputs.source import open_inputs
    from twin.inputs.span import choose_span

    factor = _speed_factor(speed)
    config = load_config(config_path, overrides or ())
    kind = "victron" if protocol == "venus" else protocol or kind_of(config)
    options.check_trace(trace, [config_path, *(data or ())])
    inputs = open_inputs(config, data or (), columns or (), area)
    span = choose_span(inputs, config.site.zone, start, end, days, step)
    options.print_notes(inputs.notes)
    start_logging()
    with (
        trace_writer(trace) if trace else nullcontext() as on_trace,
        options.progress_bar("Serving") as on_progress,
    ):
        site = Site(config, inputs, span, on_progress, on_trace)
        if kind == NATIVE:
            run_until_signal(lambda stop: serve_native(site, factor, stop))
        else:
            run_until_signal(lambda stop: serve_face(open_face(kind, site), site, factor, stop))
        site.finish()
    print_json(site.summary()) if as_json else print_summary(site.summary(), has_files=bool(data))


def _speed_factor(text: str) -> float:
    try:
        factor = math.inf if text == "max" else float(text)
    except ValueError:
        factor = 0.0
    if not factor > 0:
        raise UserError(f"--speed takes a factor above 0, or max, not {text!r}")
    return factor
