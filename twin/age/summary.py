"""A replayed log for the terminal."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.ageing.health import Health


def measured_rows(health: Health) -> dict[str, str]:
    """What the readings have shown of the battery so far."""
    rows = {}
    if health.measured_capacity_kwh is not None:
        low_kwh, high_kwh = health.measured_capacity_low_kwh, health.measured_capacity_high_kwh
        rows["Usable capacity"] = f"{health.measured_capacity_kwh:.2f} kWh ({low_kwh:.2f} to {high_kwh:.2f})"
    if health.efficiency_by_power:
        points = (
            f"{100 * each.round_trip_efficiency:.0f} % at {each.power_w / 1000:.3g} kW"
            for each in health.efficiency_by_power
        )
        rows["Round trip"] = ", ".join(points)
    if health.standby_w is not None:
        rows["Standby draw"] = f"{health.standby_w:.0f} W"
    if health.taper:
        first, last = health.taper[0], health.taper[-1]
        rows["Charging slows"] = (
            f"from {first.soc_pct:g} % SoC, to {last.max_charge_w / 1000:.1f} kW at {last.soc_pct:g} %"
        )
    return rows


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
    rows |= measured_rows(health)
    rows["Measuring"] = health.measurement
    table = Table(show_header=False, box=None)
    table.add_column(no_wrap=True)
    for row in rows.items():
        table.add_row(*row)
    console = Console(highlight=False)
    console.print(Text.assemble((name, "bold"), f": {health.observed_days:,.1f} days, {health.model} model"))
    console.print(table)
    for warning in health.warnings:
        console.print(f"[yellow]caution:[/] {warning}", soft_wrap=True)
