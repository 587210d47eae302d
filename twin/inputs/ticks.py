"""Even stretches of time, and values as their means over each."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from controller.series import SAME_INSTANT_S, Floats, Series
from twin.compiler import compiled

FINEST_TICK_S = 0.2
KNOT_S = 300.0  # what changes slowly is worked out this often, and interpolated


class Ticks(NamedTuple):
    """Ticks `first` to `last - 1`. They count from one origin, wherever a chunk starts."""

    origin_s: float
    tick_s: float
    first: int
    last: int

    @property
    def size(self) -> int:
        return self.last - self.first

    @property
    def start_s(self) -> float:
        return self.origin_s + self.first * self.tick_s

    @property
    def end_s(self) -> float:
        return self.origin_s + self.last * self.tick_s

    def middles_s(self) -> Floats:
        return self.origin_s + (np.arange(self.first, self.last) + 0.5) * self.tick_s

    def split(self, longest_s: float) -> "Ticks":
        """Each tick cut into equal parts that are no longer than this."""
        parts = max(math.ceil(self.tick_s / longest_s - 1e-6), 1)
        return Ticks(self.origin_s, self.tick_s / parts, self.first * parts, self.last * parts)

    def with_lead(self, lead_s: float) -> "Ticks":
        return self._replace(first=self.first - math.ceil(lead_s / self.tick_s))

    def knots(self) -> "Ticks":
        """Slow ticks on the clock's own grid, whose middles enclose these."""
        return Ticks(0.0, KNOT_S, int(self.start_s // KNOT_S) - 1, int(self.end_s // KNOT_S) + 2)

    def averaged(self, values: Floats, parts: "Ticks") -> Floats:
        """From a value for each of `parts`, which `split` made, less those of any lead."""
        values = values[len(values) - parts.size :]
        if parts.size == self.size:
            return values
        each = parts.size // self.size
        return np.asarray(np.einsum("ij->i", values.reshape(self.size, each)) / each)


class Signal(Protocol):
    """A quantity that depends on time alone, so any stretch can be asked for in any order."""

    def detail_s(self, step_s: float) -> float:
        """How short the ticks must be to do it justice, in a run with this step."""

    def means(self, ticks: Ticks) -> Floats:
        """A new array, which the caller may change."""


@dataclass(frozen=True)
class Constant:
    value: float

    def detail_s(self, step_s: float) -> float:
        return math.inf

    def means(self, ticks: Ticks) -> Floats:
        return np.full(ticks.size, self.value)


@dataclass(frozen=True)
class Measured:
    series: Series
    step_s: float

    def detail_s(self, step_s: float) -> float:
        return self.step_s

    def means(self, ticks: Ticks) -> Floats:
        return held_means(self.series, ticks)


@dataclass(frozen=True)
class Sum:
    terms: tuple[Signal, ...]

    def detail_s(self, step_s: float) -> float:
        return min(term.detail_s(step_s) for term in self.terms)

    def means(self, ticks: Ticks) -> Floats:
        return np.asarray(np.sum([term.means(ticks) for term in self.terms], axis=0))


def held_means(series: Series, ticks: Ticks) -> Floats:
    """`Series.means` for even ticks, with no search per tick. The first and last rows hold for ever."""
    changes_s = series.edges_s[1:-1]
    first, last = np.searchsorted(changes_s, (ticks.start_s, ticks.end_s))
    values = np.asarray(series.values[first : last + 1], dtype=np.float64)
    at = (changes_s[first:last] - ticks.origin_s) / ticks.tick_s
    next_tick = np.ceil(at - SAME_INSTANT_S / ticks.tick_s)
    bounds = (next_tick - ticks.first).astype(np.int64)
    means = np.repeat(values, np.diff(bounds, prepend=0, append=ticks.size))
    # Each tick has the value at its start so far. A change inside it counts for the share that is left.
    left = next_tick - at
    inside = np.flatnonzero((left > SAME_INSTANT_S / ticks.tick_s) & (bounds > 0))
    np.add.at(means, bounds[inside] - 1, (values[inside + 1] - values[inside]) * left[inside])
    return means


def interpolated(times_s: Floats, values: Floats, ticks: Ticks) -> Floats:
    """`np.interp` at the middle of each tick, several times as fast. Takes two points or more."""
    result = np.empty(ticks.size)
    compiled(_interpolate)((times_s - ticks.origin_s) / ticks.tick_s - 0.5, values, ticks.first, result)
    return result


def _interpolate(places: Floats, values: Floats, first: int, result: Floats) -> None:
    done = 0
    for point in range(len(places)):
        before = max(point - 1, 0)
        slope = (values[point] - values[before]) / (places[point] - places[before]) if point else 0.0
        value, place = values[before], places[before]
        stretch = result[done : max(math.ceil(places[point]) - first, done)]
        for index in range(len(stretch)):
            stretch[index] = value + slope * (first + done + index - place)
        done += len(stretch)
    for index in range(done, len(result)):
        result[index] = values[-1]
