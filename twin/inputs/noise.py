"""Random fluctuation as a function of seed and time, with no state.

Each octave draws a value at evenly spaced knots by hashing the knot's number, and joins them by straight
lines. Each has twice the spacing of the one before. Leaving out fast ones does not change the slow ones.
"""

import functools
import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from controller.kernel import kernel
from controller.series import Floats
from twin.compiler import compiled
from twin.inputs.ticks import FINEST_TICK_S, Ticks

# A draw has a variance of 1/6, and the lines between knots keep 2/3 of that.
DRAWS_PER_DEVIATION = 3.0
KNOTS_PER_PERIOD = 4  # of the wave that an octave resembles most
KNOT_OFFSET_S = FINEST_TICK_S / 2  # puts the knots in the middle of 200 ms steps


@dataclass(frozen=True)
class Noise:
    name: str  # noises of different names are independent
    spacing_s: float  # of the fastest octave
    deviations: tuple[float, ...]  # the standard deviation of each octave, fastest first

    @property
    def variance(self) -> float:
        return sum(deviation**2 for deviation in self.deviations)

    @property
    def periods_s(self) -> list[float]:
        return [KNOTS_PER_PERIOD * self.spacing_s * 2**octave for octave in range(len(self.deviations))]

    def slower_than(self, tick_s: float) -> "Noise":
        """The octaves that ticks of this length can show."""
        dropped = max(round(math.log2(tick_s / self.spacing_s)), 0)
        return Noise(self.name, self.spacing_s * 2**dropped, self.deviations[dropped:])

    def faster_than(self, row_s: float) -> "Noise":
        """The octaves that a mean over this time hides."""
        return replace(self, deviations=self.deviations[: max(round(math.log2(row_s / self.spacing_s)), 0)])

    def at(self, seed: int, ticks: Ticks) -> Floats:
        """The value in the middle of each tick, without the octaves that are too fast for it."""
        shown = self.slower_than(ticks.tick_s)
        if not shown.deviations:
            return np.zeros(ticks.size)
        spacing_s, count = shown.spacing_s, len(shown.deviations)
        keys = np.array([_key(seed, self.name, spacing_s * 2**octave) for octave in range(count)], np.uint64)
        first, last = int(ticks.start_s // spacing_s) - 2, int(ticks.end_s // spacing_s) + 2
        knots, spare = np.empty((2, last - first + 8))
        compiled(_sum_octaves)(
            keys, DRAWS_PER_DEVIATION * np.array(shown.deviations), first, last, knots, spare
        )
        # Whole knots and the share of one are kept apart, which keeps the share exact at any date.
        whole, share = divmod((ticks.origin_s + ticks.tick_s / 2 - KNOT_OFFSET_S) / spacing_s, 1)
        result = np.empty(ticks.size)
        compiled(_sample)(knots, int(whole) - first, share, ticks.tick_s / spacing_s, ticks.first, result)
        return result


@functools.lru_cache(maxsize=256)
def _key(seed: int, name: str, spacing_s: float) -> int:
    return int.from_bytes(hashlib.blake2b(f"{seed} {name} {spacing_s}".encode(), digest_size=8).digest())


@kernel
def _draw(key: np.uint64, knot: int) -> float:
    """Triangular between -1 and 1, from the SplitMix64 hash."""
    bits = key + np.uint64(knot) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return float(np.int64(bits >> np.uint64(32)) - np.int64(bits & np.uint64(0xFFFFFFFF))) / 2**32


def _sum_octaves(keys: Floats, sizes: Floats, first: int, last: int, knots: Floats, spare: Floats) -> None:
    """Fills `knots` from knot `first` on. It works from the slowest octave down, halving the spacing each
    time, so all octaves together cost twice the fastest."""
    for octave in range(len(sizes) - 1, -1, -1):
        start = first >> octave
        count = (last >> octave) + 2 - start
        if octave == len(sizes) - 1:
            for index in range(count + 1):
                spare[index] = 0.0
        else:
            for index in range(count // 2 + 1):
                spare[2 * index] = knots[index]
                spare[2 * index + 1] = (knots[index] + knots[index + 1]) / 2
        slower, key, size = spare[start & 1 :], keys[octave], sizes[octave]
        for index in range(count):
            knots[index] = slower[index] + size * _draw(key, start + index)


def _sample(
    knots: Floats, whole: int, share: float, knots_per_tick: float, first: int, result: Floats
) -> None:
    for index in range(len(result)):
        place = share + (first + index) * knots_per_tick
        passed = math.floor(place)
        knot = np.uint64(whole + passed)
        result[index] = knots[knot] + (knots[knot + np.uint64(1)] - knots[knot]) * (place - passed)
