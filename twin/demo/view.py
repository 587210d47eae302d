"""The demo's live view in the terminal."""

import asyncio
from datetime import datetime

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from controller.telemetry.reports import Reports
from twin.hardware.site import Site

BAR_CELLS = 30
FULL_BAR_W = 8000.0
# Label, key, colour, and the word for a positive and a negative flow.
FLOWS = (
    ("PV", "pv_w", "yellow", "", ""),
    ("Wind", "wind_w", "cyan", "", ""),
    ("Load", "load_w", "magenta", "", ""),
    ("Battery", "battery_w", "green", "discharging", "charging"),
    ("Grid", "grid_w", "blue", "importing", "exporting"),
)


async def show_live(reports: Reports, site: Site, done: asyncio.Event) -> None:
    console = Console()
    if not console.is_terminal:
        await _print_lines(reports, done)
        return
    with Live(console=console, auto_refresh=False) as live:
        while not done.is_set():
            live.update(_panel(reports, site), refresh=True)
            await asyncio.sleep(0.125)


async def _print_lines(reports: Reports, done: asyncio.Event) -> None:
    """A line for each simulated hour, where there is no screen to redraw."""
    shown = ""
    while not done.is_set():
        status = reports.status()
        if status["soc_pct"] is not None and (hour := _clock(reports)[:2]) != shown:
            shown = hour
            flows = "  ".join(f"{label} {status[key] / 1000:5.2f}" for label, key, *_ in FLOWS)
            states = f"SoC {status['soc_pct']:3.0f} %  {status['power_balance']}"
            print(f"{_clock(reports)}  {flows} kW  {states}", flush=True)
        await asyncio.sleep(0.05)


def _clock(reports: Reports) -> str:
    return f"{datetime.fromtimestamp(reports.loop.time_s, reports.loop.config.site.zone):%H:%M}"


def _bar(share: float, colour: str) -> Text:
    filled = round(min(share, 1.0) * BAR_CELLS)
    return Text.assemble(("━" * filled, colour), ("━" * (BAR_CELLS - filled), "grey23"))


def _panel(reports: Reports, site: Site) -> Panel:
    status, health = reports.status(), reports.loop.estimator.health()
    if status["soc_pct"] is None:
        return Panel(Text(status["reason"]), title="Cellward demo", width=78)
    flows = Table.grid(padding=(0, 2))
    flows.add_column(width=8)
    flows.add_column(justify="right", width=9)
    for label, key, colour, positive, negative in FLOWS:
        power_w = status[key]
        word = "" if abs(power_w) < 5 else positive if power_w > 0 else negative
        flows.add_row(label, f"{abs(power_w) / 1000:.2f} kW", _bar(abs(power_w) / FULL_BAR_W, colour), word)
    flows.add_row("SoC", f"{status['soc_pct']:.1f} %", _bar(status["soc_pct"] / 100, "green"))
    flows.add_row("Day", _clock(reports), _bar(site.share_done, "white"))
    facts = Table.grid(padding=(0, 2))
    facts.add_column(width=8)
    facts.add_column(width=64)
    keys = ("mode", "battery_state", "day_phase", "power_balance")
    facts.add_row("States", " · ".join(status[key] for key in keys))
    facts.add_row("Price", f"{status['import_price']:.3f} {status['currency']}/kWh")
    facts.add_row("Fade", f"calendar {health.calendar_fade_pct:.4f} %, cycle {health.cycle_fade_pct:.4f} %")
    facts.add_row("Why", status["reason"])
    facts.add_row("Plan", status["plan_reason"])
    return Panel(Group(flows, "", facts), title=f"Cellward demo: {status['strategy']}", width=78, height=19)
