"""What `cellward status` prints."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.telemetry.advice import with_advice

Rows = Iterator[tuple[str, str]]

LEARNT = {
    "measured_capacity_kwh": "{:.1f} kWh usable",
    "round_trip_efficiency": "{:.0%} round trip",
    "standby_w": "{:.0f} W on standby",
    "taper_from_pct": "charging slows above {:.0f} %",
}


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
    if status.get("actuator"):
        yield "Device", ": ".join(filter(None, (status["actuator"], status["actuator_reason"])))
    for order in status.get("orders", ()):
        yield "Order", order["text"]
    yield "Strategy", ": ".join(filter(None, (status["strategy"], status["plan_reason"])))
    if status["soc_pct"] is not None:
        yield "Battery", f"{status['soc_pct']:.1f} %, {flow('battery_w', 'discharging', 'charging')}"
        yield "Grid", flow("grid_w", "importing", "exporting")
        yield "Site", "load {load_w:,.0f} W, PV {pv_w:,.0f} W, wind {wind_w:,.0f} W".format_map(status)
    if status["import_price"] is not None:
        prices = "import {import_price:.3f}, export {export_price:.3f} {currency}/kWh".format_map(status)
        source = status.get("price_source")
        yield "Prices", prices if source in (None, "mqtt") else f"{prices}, from {source}"
    if "saved_total" in totals:  # a status that an earlier release left behind has none
        parts = (f"{part} {totals[f'saved_{part}']:z.2f}" for part in ("bill", "wear", "peak", "stored"))
        yield (
            "Saved",
            f"{totals['saved_total']:z.2f} {currency} against self-consumption ({', '.join(parts)})",
        )
    saved = round(totals["saved_against_no_battery"], 2)
    yield "Bill", f"{abs(saved):.2f} {currency} {'more' if saved < 0 else 'less'} than with no battery"
    if dropped := [f"{count} {kind}" for kind, count in status["dropped"].items() if count]:
        yield "Dropped", ", ".join(dropped)
    for warning in status["warnings"]:
        yield "Warning", with_advice(warning)


def _health_rows(health: Mapping[str, Any]) -> Rows:
    figure = "{health_pct:.1f} % ({health_low_pct:.1f} to {health_high_pct:.1f}), {capacity_kwh:.2f} kWh"
    yield "Health", f"{figure.format_map(health)}; {health['measurement']}"
    yield "Fade", "calendar {calendar_fade_pct:.2f} %, cycle {cycle_fade_pct:.2f} %".format_map(health)
    if learnt := [text.format(health[key]) for key, text in LEARNT.items() if health.get(key) is not None]:
        yield "Measured", ", ".join(learnt)
    if health["end_of_life_date"]:
        earliest, latest = (
            health["end_of_life_earliest"][:4],
            (health["end_of_life_latest"] or "")[:4] or "never",
        )
        basis = f"{earliest} to {latest}, as measured" if health["basis"] == "measured" else "a model's guess"
        yield "End of life", f"about {health['end_of_life_date'][:4]} ({basis})"
    bins = [one for one in health["cycle_histogram"] if one["cycles"]]
    if bins:
        yield "Cycles by depth", ", ".join("to {to_pct:g} %: {cycles:g}".format_map(one) for one in bins)
    for warning in health["warnings"]:
        yield "Model limit", warning
