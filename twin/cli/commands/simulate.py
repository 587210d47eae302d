"""`cellward-twin simulate`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import ConfigOption, JsonOption, SetOption, print_json
from twin.cli import options

NO_PRICES = (
    "the data has no prices, so there is no bill and no strategy can plan on them; "
    "add --data with price_eur_mwh, or set tariff.import_per_kwh"
)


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
    perfect_foresight: Annotated[
        bool,
        typer.Option("--perfect-foresight", help="Let the strategy see load, generation and prices ahead."),
    ] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run controller and site together, as fast as it goes.

    Example: cellward-twin simulate -c site.toml --data home.csv --days 30
    """
    from controller.config.loading import load_config
    from controller.planning.tariff import missing_rate_note
    from twin.cli.summary import print_data, print_summary
    from twin.engine.simulate import simulate
    from twin.engine.trace import trace_writer
    from twin.inputs.source import open_inputs
    from twin.inputs.span import choose_span

    foresight = ["strategy.forecast=perfect"] if perfect_foresight else []
    config = load_config(config_path, [*(overrides or ()), *foresight])
    options.check_trace(trace, [config_path, *(data or ())])
    inputs = open_inputs(config, data or (), columns or (), area)
    span = choose_span(inputs, config.site.zone, start, end, days, step)
    no_rate = missing_rate_note(config, has_euro_prices=True)
    options.print_notes([*inputs.notes, *([no_rate] if no_rate else [])])
    with (
        trace_writer(trace) if trace else nullcontext() as on_trace,
        options.progress_bar("Simulating") as on_progress,
    ):
        result = simulate(config, inputs, span, on_progress=on_progress, on_trace=on_trace)
    summary = result.summary()
    if summary["bill"] is None and not no_rate:
        options.print_notes([NO_PRICES])
    if as_json:
        print_json(summary)
        return
    if (held := inputs.data_summary(span)) is not None:
        print_data(held)
    print_summary(summary, has_files=bool(data))
