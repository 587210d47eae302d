"""A value over time that holds from one edge to the next."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]

# Unix seconds in a float are exact to about a microsecond, so nearer instants than this are one.
SAME_INSTANT_S = 1e-4


@dataclass(frozen=True, eq=False)
class Series:
    """`values[i]` holds from `edges_s[i]` to `edges_s[i + 1]`, in Unix seconds. NaN is a gap."""

    edges_s: Floats
    values: Floats

    @staticmethod
    def regular(start_s: float, step_s: float, values: ArrayLike) -> "Series":
        array = np.asarray(values, dtype=np.float64)
        return Series(start_s + step_s * np.arange(len(array) + 1, dtype=np.float64), array)

    @staticmethod
    def from_intervals(starts_s: ArrayLike, ends_s: ArrayLike, values: ArrayLike) -> "Series":
        """Intervals in any order, at least one. Where they overlap, the later in the list wins."""
        edges_s = np.union1d(np.asarray(starts_s, np.float64), np.asarray(ends_s, np.float64))
        held = np.full(len(edges_s) - 1, np.nan)
        firsts = np.searchsorted(edges_s, np.asarray(starts_s))
        lasts = np.searchsorted(edges_s, np.asarray(ends_s))
        for first, last, value in zip(firsts, lasts, np.asarray(values), strict=True):
            held[first:last] = value
        return Series(edges_s, held)

    @property
    def start_s(self) -> float:
        return float(self.edges_s[0])

    @property
    def end_s(self) -> float:
        return float(self.edges_s[-1])

    def at(self, times_s: Floats) -> Floats:
        """The value at each time; NaN outside the series."""
        index = np.searchsorted(self.edges_s, times_s + SAME_INSTANT_S) - 1
        inside = (index >= 0) & (index < len(self.values))
        found = np.full(len(times_s), np.nan)
        found[inside] = self.values[index[inside]]
        return found

    def means(self, edges_s: Floats) -> Floats:
        """The mean of what is known between each pair of edges; NaN where nothing is."""
        part = self.between(float(edges_s[0]), float(edges_s[-1]))
        means = part.at(edges_s[:-1])
        first = np.searchsorted(part.edges_s, edges_s[:-1] + SAME_INSTANT_S)
        mixed: NDArray[np.bool_] = first != np.searchsorted(part.edges_s, edges_s[1:] - SAME_INSTANT_S)
        if mixed.any():
            widths_s = np.diff(part.edges_s) * ~np.isnan(part.values)

            def sums(amounts: Floats) -> Floats:
                running = np.concatenate(([0.0], np.cumsum(amounts)))
                return np.diff(np.interp(edges_s, part.edges_s, running))[mixed]

            known_s = sums(widths_s)
            known_s[known_s < SAME_INSTANT_S] = np.nan
            means[mixed] = sums(np.nan_to_num(part.values) * widths_s) / known_s
        return means

    def between(self, start_s: float, end_s: float) -> "Series":
        """The intervals that overlap this span, each whole."""
        first = max(int(np.searchsorted(self.edges_s, start_s, side="right")) - 1, 0)
        last = max(min(int(np.searchsorted(self.edges_s, end_s)), len(self.values)), first)
        return Series(self.edges_s[first : last + 1], self.values[first:last])

    def updated(self, newer: "Series") -> "Series":
        """This series, with `newer` in its place wherever that is known."""
        edges_s = np.union1d(self.edges_s, newer.edges_s)
        values = newer.at(edges_s[:-1])
        return Series(edges_s, np.where(np.isnan(values), self.at(edges_s[:-1]), values))
