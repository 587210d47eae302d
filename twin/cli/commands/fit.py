"""`cellward-twin fit`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, print_json
from controller.errors import UserError
from twin.cli import options


def command(
    log_path: Annotated[Path, typer.Argument(metavar="LOG", help="elapsed_s, current_a and voltage_v.")],
    out: Annotated[
        Path | None, typer.Option(metavar="CELL.toml", help="Write the cell, for twin.pack.cell_file.")
    ] = None,
    branches: Annotated[int, typer.Option(min=0, max=2, help="The number of RC branches.")] = 1,
    check: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Another log, to measure the error on unseen data.")
    ] = None,
    base_path: Annotated[
        Path | None,
        typer.Option("--base", metavar="CELL.toml", help="The cell to start from. Default: 2.5 Ah LFP."),
    ] = None,
    capacity_ah: Annotated[float | None, typer.Option(help="Default: that of the base cell.")] = None,
    initial_soc: Annotated[float, typer.Option(help="SoC in percent where the logs start.")] = 100.0,
    columns: options.ColumnOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the twin's cell model to a pulse test or drive cycle.

    Example: cellward-twin fit pulses.csv --check drive.csv --out cell.toml
    """
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from twin.plant.cell_file import read_cell
    from twin.plant.cell_log import read_cell_log
    from twin.plant.fit import errors, fit, resized

    if not 0 <= initial_soc <= 100:
        raise UserError("--initial-soc takes 0 to 100")
    if capacity_ah is not None and not 0.001 <= capacity_ah <= 10_000:
        raise UserError("--capacity-ah takes 0.001 to 10000")
    if out and out.exists():
        raise UserError(f"{out} exists; remove it or choose another --out")
    base = resized(read_cell(base_path), capacity_ah) if capacity_ah else read_cell(base_path)
    logs = {"fitted": read_cell_log(log_path, columns or ())}
    if check:
        logs["unseen"] = read_cell_log(check, columns or ())
    options.print_notes([note for log in logs.values() for note in log.notes])
    with options.progress_bar("Fitting") as on_progress:
        before = {role: errors(base, log, initial_soc) for role, log in logs.items()}
        on_progress(0.2)
        cell = fit(base, logs["fitted"], initial_soc, branches)
        on_progress(0.8)
        after = {role: errors(cell, log, initial_soc) for role, log in logs.items()}
    if out:
        out.write_text(cell.as_toml(), encoding="utf-8")
    if as_json:
        found = {r: after[r]._asdict() | {"base_mean_error_pct": before[r].mean_error_pct} for r in logs}
        print_json(found | {"cell": cell.model_dump()})
        return
    table = Table("Voltage error", "Mean before", "Mean after", "RMS", "Largest", box=None)
    for role, log in logs.items():
        mean_pct, rms_mv, max_mv = after[role]
        figures = (
            f"{before[role].mean_error_pct:.2f} %",
            f"{mean_pct:.2f} %",
            f"{rms_mv:.1f} mV",
            f"{max_mv:.0f} mV",
        )
        table.add_row(Text(f"{log.path.name} ({role})"), *figures)
    Console(highlight=False).print(table)
    print("Time constants:", ", ".join(f"{tau_s:g} s" for tau_s in cell.time_constants_s) or "none")
    print(f"Wrote {out}." if out else "Add --out CELL.toml to keep the cell.")
