"""`cellward-twin inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SetOption, print_json
from twin.cli import options

ANY_BATTERY = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}


def command(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The files, as for --data.")],
    config_path: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="SITE.toml", help="The site, for its time zone.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option(metavar="Europe/Berlin", help="The site's time zone. Default: UTC.")
    ] = None,
    columns: options.ColumnOption = None,
    area: options.AreaOption = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="DAY.png", help="Draw a typical day, as PNG, SVG or PDF.")
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what is understood of data files: columns, units, span, step, gaps and totals.

    Example: cellward-twin inspect meter.csv --zone Europe/Berlin --plot day.png
    """
    from controller.config import Config
    from controller.config.loading import changed, load_config
    from controller.errors import UserError
    from twin.cli.summary import print_data
    from twin.inputs.files import read_data_files
    from twin.inputs.plausibility import doubts
    from twin.inputs.summary import columns_as_json, summarise

    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UserError(f"--plot takes a file that ends in .png, .svg or .pdf, not {plot}")
    if config_path is not None:
        config = load_config(config_path, overrides or ())
    else:
        changes = dict(override.partition("=")[::2] for override in overrides or ())
        config = changed(Config.model_validate({"battery": ANY_BATTERY}), changes)
    if zone is not None:
        config = changed(config, {"site.timezone": zone})

    files = read_data_files(paths, config.site.zone, columns or (), area)
    summary = summarise(files, config.site.zone)
    notes = [note for file in files for note in file.notes]
    if "timezone" not in config.site.model_fields_set and any("name no zone" in note for note in notes):
        notes.append("give your time zone with --zone or -c, so that the days and hours are yours")
    refusal = None
    try:
        notes += doubts(files, config.site.zone, config.battery.max_discharge_kw)
    except UserError as error:
        refusal = error  # the figures help to see why
    options.print_notes(notes)
    if as_json and refusal is None:
        print_json({**summary.as_json(), "columns": columns_as_json(files), "notes": notes})
    elif not as_json:
        print_data(summary, files)
    if plot is not None:
        from twin.cli.typical_day import draw_typical_day

        draw_typical_day(files, config.site.zone, plot)
        typer.echo(f"Plot: {plot}", err=as_json)
    if refusal is not None:
        raise refusal
