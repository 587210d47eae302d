"""`cellward-twin age`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SetOption, print_json
from twin.cli import options


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Time and SoC; battery power and temperature if you have them."
        ),
    ],
    config_path: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="SITE.toml", help="The battery and its model.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report with plots here.")] = None,
    columns: options.ColumnOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate fade and remaining life from a log of SoC.

    Example: cellward-twin age soc.csv --set ageing.model=lfp --out report
    """
    from controller.config.loading import changed, load_config
    from controller.errors import UserError
    from twin.age.estimate import UNKNOWN_SITE, estimate_health
    from twin.age.summary import print_health
    from twin.inputs.files import read_data_files

    if config_path is not None:
        config = load_config(config_path, overrides or ())
    else:
        pairs = [override.partition("=") for override in overrides or ()]
        if not all(equals for _, equals, _ in pairs):
            raise UserError("--set takes section.key=value, such as --set ageing.model=lfp")
        changes = {key.strip(): text.strip() for key, _, text in pairs}
        config = changed(UNKNOWN_SITE, changes)
    knows_capacity = config_path is not None or "battery.capacity_kwh" in changes

    files = read_data_files(paths, config.site.zone, columns or ())
    if out is not None:
        options.make_out_folder(out)
    with options.progress_bar("Counting cycles") as on_progress:
        estimate = estimate_health(config, files, knows_capacity=knows_capacity, on_progress=on_progress)
    result = estimate.summary()
    options.print_notes(result["notes"])
    if as_json:
        print_json(result)
    else:
        print_health(estimate.name, estimate.health)
    if out is not None:
        from twin.age.report import age_report
        from twin.report.page import write_report

        page = write_report(age_report(estimate), out)
        typer.echo(f"Report: {page}", err=as_json)
