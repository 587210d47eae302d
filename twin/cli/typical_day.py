"""The picture that `inspect --plot` draws."""

from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from twin.inputs.files import DataFile
from twin.inputs.plausibility import typical_day
from twin.inputs.summary import LEVELS
from twin.report.plots import STYLE, WIDTH_IN

POWERS = {
    "load_w": "Load",
    "pv_w": "PV",
    "wind_w": "Wind",
    "grid_w": "Meter (import above zero)",
    "battery_w": "Battery (discharge above zero)",
}


def draw_typical_day(files: Sequence[DataFile], zone: ZoneInfo, path: Path) -> None:
    """The powers share one panel, and each other quantity has its own."""
    days = {name: typical_day(series, zone) for file in files for name, series in file.columns.items()}
    panels = [("kW", {label: days[name] / 1000 for name, label in POWERS.items() if name in days})]
    panels += [(unit, {label: days[name]}) for name, (label, unit) in LEVELS.items() if name in days]
    panels = [(unit, lines) for unit, lines in panels if lines]
    heights_in = [3.2 if unit == "kW" else 1.6 for unit, _ in panels]
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH_IN, sum(heights_in) + 0.8), layout="constrained")
        grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights_in)
        for axes, (unit, lines) in zip(grid[:, 0], panels, strict=True):
            for label, values in lines.items():
                # At night the meter's line lies on the load's, which has to show beside it.
                width = 3.5 if label == POWERS["load_w"] else 1.5
                axes.step(
                    np.arange(97) / 4,
                    np.append(values, values[-1]),
                    where="post",
                    label=label,
                    linewidth=width,
                )
            if unit == "kW":
                axes.axhline(0, color="0.4", linewidth=0.8, zorder=1.5)
            axes.set(ylabel=unit, xlim=(0, 24), xticks=range(0, 25, 3))
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(lines), borderaxespad=0)
        grid[-1, 0].set_xlabel(f"Hour of the day in {zone.key}")
        figure.suptitle("A typical day: the mean of each quarter-hour")
        figure.savefig(path, dpi=130)
