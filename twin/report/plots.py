"""Plots in the report's style, as inline SVG."""

import io
import re
from contextlib import ExitStack
from itertools import accumulate
from typing import Any, Self

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1c2530", "#77828f", "#e6e9ed"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)

WIDTH_IN, NARROW_WIDTH_IN = 8.8, 4.6
CHARACTERS_PER_IN, LEGEND_KEY_CHARACTERS = 13, 9
CROWDED_TICKS = 7
STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-6, 9),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "date.converter": "concise",
    "font.size": 10,
    "grid.color": PALE,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


class Plot:
    """`with Plot(title, caption) as plot:` draws on `plot.axes()` or `plot.figure`."""

    def __init__(self, title: str, caption: str = "", height_in: float = 3.6) -> None:
        self.title, self.caption, self.svg, self.narrow_svg = title, caption, "", ""
        self._height_in = height_in
        self._style = ExitStack()

    def __enter__(self) -> Self:
        # The salt keeps the ids of two plots on one page apart, and the same from run to run.
        self._style.enter_context(matplotlib.rc_context(STYLE | {"svg.hashsalt": self.title}))
        self.figure = Figure(figsize=(WIDTH_IN, self._height_in), layout="constrained")
        return self

    def axes(self, rows: int = 1, columns: int = 1, **options: Any) -> Any:
        """As `Figure.subplots`."""
        return self.figure.subplots(rows, columns, **options)

    def legend(self) -> None:
        """One legend above the plot, with each label once."""
        entries = {
            label: handle
            for axes in self.figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        widths = sorted((len(label) + LEGEND_KEY_CHARACTERS for label in entries), reverse=True)
        room = CHARACTERS_PER_IN * self.figure.get_figwidth()
        columns = max(sum(width <= room for width in accumulate(widths)), 1)
        self.figure.legend(entries.values(), entries.keys(), loc="outside upper left", ncols=columns)

    def __exit__(self, failure: object, *_: object) -> None:
        with self._style:
            if failure is None:
                self.svg = self._drawn()
                self._narrow()
                self.narrow_svg = self._drawn()

    def _narrow(self) -> None:
        """Lays the same plot out for a phone."""
        self.figure.set_size_inches(NARROW_WIDTH_IN, self._height_in + 0.4)
        if self.figure.legends:
            self.figure.legends.clear()
            self.legend()
        for axes in self.figure.axes:
            axes.tick_params(labelsize=8.5)
            if len(axes.get_xticks()) > CROWDED_TICKS:
                axes.tick_params("x", labelrotation=90)

    def _drawn(self) -> str:
        text = io.StringIO()
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        self.figure.savefig(text, format="svg", metadata=nothing, transparent=True, dpi=150)
        return "<svg" + re.sub(r'<g id="[^"]*"', "<g", text.getvalue().partition("<svg")[2])
