"""A run's result for people."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.table import Table

ROWS = (
    ("Load", "load_kwh", "{:,.1f} kWh"),
    ("PV", "pv_kwh", "{:,.1f} kWh"),
    ("Wind", "wind_kwh", "{:,.1f} kWh"),
    ("Import", "import_kwh", "{:,.1f} kWh"),
    ("Export", "export_kwh", "{:,.1f} kWh"),
    ("Curtailed", "curtailed_kwh", "{:,.1f} kWh"),
    ("Bill", "bill", "{:,.2f} {currency}"),
    ("Full cycles", "full_cycles", "{:,.2f}"),
    ("Calendar fade", "calendar_fade_pct", "{:.3f} %"),
    ("Cycle fade", "cycle_fade_pct", "{:.3f} %"),
    ("Life at this use", "life_years", "{:.1f} years"),
    ("Bill + wear a year", "effective_cost_per_year", "{:,.0f} {currency}"),
)


def print_summary(summary: Mapping[str, Any]) -> None:
    source = "generated" if summary["generated"] else "measured"
    console = Console(highlight=False)
    length = f"{summary['days']:.4g} day{'' if summary['days'] == 1 else 's'}"
    console.print(f"[bold]{summary['strategy']}[/]: {length} of {source} data in {summary['steps']:,} steps")
    table = Table(show_header=False, box=None)
    table.add_column()
    table.add_column(justify="right")
    for label, key, form in ROWS:
        if key in summary:
            value = summary[key]
            table.add_row(
                label, "unknown" if value is None else form.format(value, currency=summary["currency"])
            )
    console.print(table)
