"""A replayed log for the terminal and as JSON."""

from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.ageing.health import Health
from controller.config import Config
from controller.units import DAY_S, YEAR_S
from twin.age.replay import Replay


def result_of(config: Config, replay: Replay, knows_capacity: bool) -> dict[str, Any]:
    health, ageing, notes = replay.health, config.ageing, list(replay.notes)
    if ageing.initial_age_years is ageing.initial_cycles is ageing.initial_health_pct is None:
        notes.append("the battery is taken as new at the start; if not, set ageing.initial_age_years")
    if health.observed_days < 0.9 * YEAR_S / DAY_S:
        notes.append("the log is shorter than a year, so the life assumes that every season is like this one")
    result = asdict(health) | {"notes": notes}
    if not knows_capacity:
        result["capacity_kwh"] = None
    return result


def print_health(name: str, health: Health) -> None:
    rows = {
        "Health": f"{health.health_pct:.1f} % ({health.health_low_pct:.1f} to {health.health_high_pct:.1f})",
        "Calendar fade": f"{health.calendar_fade_pct:.3f} %",
        "Cycle fade": f"{health.cycle_fade_pct:.3f} %",
        "Full cycles": f"{health.full_cycles:,.2f}",
    }
    if health.resistance_rise_pct is not None:
        rows["Resistance rise"] = f"{health.resistance_rise_pct:.2f} %"
    if health.life_years is not None:
        rows["Life at this use"] = f"{health.life_years:,.1f} years, {health.remaining_life_years:,.1f} left"
    if health.end_of_life_date and health.end_of_life_earliest and health.end_of_life_latest:
        months = health.end_of_life_date[:7], health.end_of_life_earliest[:7], health.end_of_life_latest[:7]
        rows["End of life"] = "{} ({} to {})".format(*months)
    rows["Measured capacity"] = health.measurement
    if health.measured_capacity_kwh is not None:
        low_kwh, high_kwh = health.measured_capacity_low_kwh, health.measured_capacity_high_kwh
        figure = f"{health.measured_capacity_kwh:.2f} kWh ({low_kwh:.2f} to {high_kwh:.2f})"
        rows["Measured capacity"] = f"{figure}, {health.measurement}"
    table = Table(show_header=False, box=None)
    table.add_column(no_wrap=True)
    for row in rows.items():
        table.add_row(*row)
    console = Console(highlight=False)
    console.print(Text.assemble((name, "bold"), f": {health.observed_days:,.1f} days, {health.model} model"))
    console.print(table)
    for warning in health.warnings:
        console.print(f"[yellow]caution:[/] {warning}", soft_wrap=True)
