"""What `cellward status` prints."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.table import Table
from rich.text import Text

Rows = Iterator[tuple[str, str]]


def print_status(status: Mapping[str, Any]) -> None:
    console = Console(highlight=False)
    moment = datetime.fromtimestamp(status["time"], ZoneInfo(status["timezone"]))
    mode = status["mode"] if status["online"] else "offline; last heard"
    colour = "green" if mode == "running" else "yellow" if mode == "manual" else "red"
    console.print(
        Text.assemble((status["site"], "bold"), "  ", (mode, colour), f"  {moment:%Y-%m-%d %H:%M:%S}")
    )
    table = Table(show_header=False, box=None)
    table.add_column(style="dim", no_wrap=True)
    health = status["health"]
    for label, text in (*_state_rows(status), *(_health_rows(health) if health else ())):
        table.add_row(label, Text(text))
    console.print(table)


def _state_rows(status: Mapping[str, Any]) -> Rows:
    def flow(key: str, positive: str, negative: str) -> str:
        power_w = status[key]
        return (
            "idle"
            if round(power_w) == 0
            else f"{positive if power_w > 0 else negative} {abs(power_w):,.0f} W"
        )

    totals, currency = status["totals"], status["currency"]
    yield "Why", status["reason"]
    if status["role"] != "control":
        yield "Role", f"{status['role']}: no setpoint is sent"
    yield "Strategy", ": ".join(filter(None, (status["strategy"], status["plan_reason"])))
    if status["soc_pct"] is not None:
        yield "Battery", f"{status['soc_pct']:.1f} %, {flow('battery_w', 'discharging', 'charging')}"
        yield "Grid", flow("grid_w", "importing", "exporting")
        yield "Site", "load {load_w:,.0f} W, PV {pv_w:,.0f} W, wind {wind_w:,.0f} W".format_map(status)
    if status["import_price"] is not None:
        yield "Import price", f"{status['import_price']:.3f} {currency}/kWh"
    saved = (
        "{saved_against_no_battery:z.2f} against no battery, "
        "{saved_against_self_consumption:z.2f} against self-consumption"
    )
    yield f"Saved, {currency}", saved.format_map(totals)
    if dropped := [f"{count} {kind}" for kind, count in status["dropped"].items() if count]:
        yield "Dropped", ", ".join(dropped)
    for warning in status["warnings"]:
        yield "Warning", warning


def _health_rows(health: Mapping[str, Any]) -> Rows:
    figure = "{health_pct:.1f} % ({health_low_pct:.1f} to {health_high_pct:.1f}), {capacity_kwh:.2f} kWh"
    yield "Health", f"{figure.format_map(health)}; {health['measurement']}"
    yield "Fade", "calendar {calendar_fade_pct:.2f} %, cycle {cycle_fade_pct:.2f} %".format_map(health)
    if health["end_of_life_date"]:
        earliest, latest = health["end_of_life_earliest"], health["end_of_life_latest"] or "never"
        yield "End of life", f"{health['end_of_life_date']} ({earliest} to {latest})"
    bins = [one for one in health["cycle_histogram"] if one["cycles"]]
    if bins:
        yield "Cycles by depth", ", ".join("to {to_pct:g} %: {cycles:g}".format_map(one) for one in bins)
    for warning in health["warnings"]:
        yield "Model limit", warning
