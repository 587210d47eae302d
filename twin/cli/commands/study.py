"""`cellward-twin study`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json
from twin.cli import options
from twin.studies import StudyName


def command(
    study: Annotated[StudyName, typer.Argument(metavar="NAME", help="The study; see above.")],
    config_path: ConfigOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For report.html, result.json and CSV tables.")],
    data: options.DataOption = None,
    columns: options.ColumnOption = None,
    area: options.AreaOption = None,
    start: options.FromOption = None,
    end: options.ToOption = None,
    days: options.DaysOption = None,
    step: options.StepOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Answer a question about a site, and write a report.

    \b
    compare        Which strategy costs least?
    windows        Which SoC window costs least?
    sampling       How fine must the data be?
    night-reserve  What is gained by storing only the night's need?
    smoothing      What does a calm grid exchange ask of the battery?
    tradeoff       Arbitrage or peak shaving?
    sizing         What size, and does it pay?

    Example: cellward-twin study compare -c site.toml --data home.csv --out compare
    """
    from controller.config.loading import load_config
    from twin.inputs.source import open_inputs
    from twin.inputs.span import choose_span
    from twin.report.page import write_report
    from twin.studies.run import run_study

    config = load_config(config_path, overrides or ())
    inputs = open_inputs(config, data or (), columns or (), area)
    span = choose_span(inputs, config.site.zone, start, end, days, step)
    options.print_notes(inputs.notes)
    options.make_out_folder(out)
    with options.progress_bar(f"Studying {study}") as on_progress:
        report = run_study(
            study,
            config,
            inputs,
            span,
            is_step_chosen=step is not None,
            is_length_chosen=end is not None or days is not None,
            on_progress=on_progress,
        )
    page = write_report(report, out)
    if as_json:
        print_json(report.as_json())
    else:
        typer.echo("\n".join(filter(None, (report.answer, report.caveat, f"Report: {page}"))))
