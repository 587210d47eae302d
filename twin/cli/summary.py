"""A run's data and its result, for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from controller.units import DAY_S
from twin.inputs.files import DataFile
from twin.inputs.files.gaps import duration
from twin.inputs.summary import DataSummary, columns_as_json

UNITS_PER_DAY = {"day": 1, "hour": 24, "minute": 24 * 60}
ROWS = (
    ("Load", "load_kwh", "{:,.1f} kWh"),
    ("PV", "pv_kwh", "{:,.1f} kWh"),
    ("Wind", "wind_kwh", "{:,.1f} kWh"),
    ("Import", "import_kwh", "{:,.1f} kWh"),
    ("Export", "export_kwh", "{:,.1f} kWh"),
    ("Curtailed", "curtailed_kwh", "{:,.1f} kWh"),
    ("Bill", "bill", "{:z,.2f} {currency}"),
    ("Full cycles", "full_cycles", "{:,.2f}"),
    ("Calendar fade", "calendar_fade_pct", "{:.3f} %"),
    ("Cycle fade", "cycle_fade_pct", "{:.3f} %"),
    ("Life at this use", "life_years", "{:.1f} years"),
    ("Bill + wear a year", "effective_cost_per_year", "{:z,.0f} {currency}"),
)


def print_data(data: DataSummary, files: Sequence[DataFile] = ()) -> None:
    """With `files`, also what each of their columns was read as."""
    console = Console(highlight=False, markup=False)
    table = Table(show_header=False, box=None)
    for row in data.rows():
        table.add_row(*map(Text, row))
    console.print(table, "")
    if files:
        table = Table("Column", "Read as", "Unit", "Step", Column("Total", justify="right"), box=None)
        for column in columns_as_json(files):
            total = "" if column["energy_kwh"] is None else f"{column['energy_kwh']:z,.1f} kWh"
            name = "-" * column["is_negated"] + column["name"]
            table.add_row(
                *map(Text, (column["header"], name, column["read_as"], duration(column["step_s"]), total))
            )
        console.print(table)


def print_summary(summary: Mapping[str, Any], *, has_files: bool = False) -> None:
    source = ("partly generated" if has_files else "generated") if summary["generated"] else "measured"
    console = Console(highlight=False)
    length = _length(summary["days"])
    console.print(f"[bold]{summary['strategy']}[/]: {length} of {source} data in {summary['steps']:,} steps")
    table = Table(show_header=False, box=None)
    table.add_column()
    table.add_column(justify="right")
    for label, key, form in ROWS:
        # A meter shows neither the home's use nor its PV.
        if key in summary and not (summary.get("load_is_net") and key in ("load_kwh", "pv_kwh", "wind_kwh")):
            value = summary[key]
            table.add_row(
                label, "unknown" if value is None else form.format(value, currency=summary["currency"])
            )
    console.print(table)


def _length(days: float) -> str:
    """In the largest unit that it fills."""
    unit, count = next(
        ((unit, days * per_day) for unit, per_day in UNITS_PER_DAY.items() if days * per_day >= 1),
        ("second", days * DAY_S),
    )
    number = f"{count:.5g}" if count >= 100 else f"{count:.3g}"
    return f"{number} {unit}{'' if number == '1' else 's'}"
