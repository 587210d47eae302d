"""A site that may not export: a sunny day must fill the battery. pv_w in data.csv is the sun on offer.

Usage: check.py BIN_FOLDER
"""

import csv
import sys
from datetime import datetime
from pathlib import Path

from tests.cases.field.live import Live

HERE = Path(__file__).resolve().parent


def play(live, export_limit_w):
    """A PV inverter that throttles to keep export under its cap, and reports what it really makes.

    Left to itself (battery_w null), the battery takes the true surplus, as a hybrid inverter does.
    Returns the rows (price, available sun, PV made, grid, SoC), a minute each.
    """
    one_way, soc, battery, cap, rows = 0.9**0.5, 20.0, 0.0, export_limit_w, []
    for row in csv.DictReader((HERE / "data.csv").read_text().splitlines()):
        start = datetime.fromisoformat(row["time"].replace("Z", "+00:00")).timestamp()
        load, sun = float(row["load_w"]), float(row["pv_w"])
        for minute in range(15):
            pv = min(sun, max(load - battery + cap, 0))
            setpoint = live.step(
                time=start + 60 * minute,
                step_s=60,
                soc_pct=soc,
                pv_w=pv,
                battery_w=battery,
                grid_w=load - pv - battery,
            )
            battery, curtail = setpoint["battery_w"], setpoint.get("curtail_above_w")
            if battery is None:
                battery = min(max(load - sun, -5000 * (soc < 95)), 5000 * (soc > 5))
            cap = export_limit_w if curtail is None else min(export_limit_w, curtail)
            pv = min(sun, max(load - battery + cap, 0))
            soc = min(max(soc - (battery / one_way if battery > 0 else battery * one_way) / 6000, 0), 100)
            rows.append((float(row.get("price_eur_mwh", 0)) / 1000, sun, pv, load - pv - battery, soc))
    return rows


with Live(Path(sys.argv[1]).resolve(), HERE / "site.toml") as live:
    rows = play(live, 0.0)
soc, lost = rows[-1][4], sum(sun - pv for _, sun, pv, _, _ in rows) / 60000
bought = sum(max(row[3], 0) for row in rows) / 60000
print(
    f"SoC at 16:00 is {soc:.0f} % (from 20 %), {lost:.1f} kWh throttled, {bought:.1f} bought; "
    "wanted 85 % or more, under 1 kWh bought"
)
sys.exit(0 if soc >= 85 and bought < 1 else 1)
