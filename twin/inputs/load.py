"""A household's load from a seed: appliances, each with its own power curve, switched at random."""

import functools
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S, J_PER_KWH
from twin.inputs.sun import Place, winter
from twin.inputs.ticks import Ticks, held_means

BLOCK_DAYS = 56  # drawn at a time
STANDBY_W = 85


class Habit(NamedTuple):
    """So many starts a day on average, between two local hours."""

    uses: float
    from_hour: float
    to_hour: float


class Appliance(NamedTuple):
    name: str
    curve: tuple[tuple[float, int], ...]  # seconds and watts
    weekday: tuple[Habit, ...]
    weekend: tuple[Habit, ...]
    in_winter: float = 0.0  # the share by which it is used more at midwinter, and less at midsummer
    stretch: float = 0.3  # the share by which one use may be longer or shorter
    scatter: float = 1.0  # 1 starts anywhere in the hours; less is more like a thermostat


ALL_DAY = (Habit(28, 0, 24),)
DRUM = ((12, 220), (4, 25))
# fmt: off
APPLIANCES = (
    Appliance("fridge", ((0.6, 750), (60, 110), (840, 80)), ALL_DAY, ALL_DAY, -0.15, 0.2, 0.3),
    Appliance("freezer", ((0.8, 900), (60, 130), (900, 95)), ALL_DAY, ALL_DAY, -0.15, 0.2, 0.4),
    Appliance("circulation pump", ((2700, 45),), (Habit(14, 0, 24),), (Habit(14, 0, 24),), 0.9, 0.1, 0.3),
    Appliance("kettle", ((170, 2000),),
              (Habit(1.3, 6, 8), Habit(1.5, 15, 22)), (Habit(1.6, 7.5, 10.5), Habit(2.2, 11, 22)), 0.2, 0.5),
    Appliance("coffee maker", ((330, 1100), *((50, 0), (10, 1100)) * 12),
              (Habit(0.9, 6, 7.5),), (Habit(1.0, 7.5, 10), Habit(0.6, 14, 16))),
    Appliance("toaster", ((150, 900),), (Habit(0.8, 6.25, 7.75),), (Habit(1.6, 8, 10),)),
    Appliance("hair dryer", ((260, 1600),), (Habit(0.7, 6.25, 7.75),), (Habit(0.5, 8, 11),)),
    Appliance("microwave", ((0.4, 1900), (130, 1250)),
              (Habit(0.4, 6.5, 8), Habit(1.0, 16, 21)), (Habit(1.8, 11, 21),), 0.0, 0.6),
    Appliance("hob", ((300, 2100), *((22, 0), (14, 1800)) * 35),
              (Habit(1.5, 17, 18.75),), (Habit(0.7, 11, 13), Habit(1.6, 17, 19)), 0.15),
    Appliance("oven", ((620, 2600), *((150, 40), (70, 2600)) * 11),
              (Habit(0.45, 16.75, 18.5),), (Habit(0.3, 8, 15), Habit(0.65, 16, 18.5)), 0.3),
    Appliance("dishwasher", ((600, 70), (900, 2000), (2400, 80), (780, 2000), (1500, 15)),
              (Habit(0.7, 18.75, 22.5),), (Habit(0.35, 10, 14), Habit(0.7, 19, 22.5)), 0.0, 0.1),
    Appliance("washing machine", ((180, 30), (1000, 2050), *DRUM * 150, (120, 350), (360, 600)),
              (Habit(0.15, 6.5, 8), Habit(0.35, 16, 21)), (Habit(1.1, 8.5, 17),), 0.0, 0.2),
    Appliance("tumble dryer", ((1500, 2300), *((140, 220), (160, 2300)) * 8, (600, 220)),
              (Habit(0.2, 17, 21.5),), (Habit(0.6, 11, 19),), 0.6, 0.2),
    Appliance("vacuum cleaner", ((0.6, 1700), (420, 850), (90, 0), (0.6, 1700), (480, 850)),
              (Habit(0.15, 15.5, 19),), (Habit(0.6, 9.5, 16),)),
    Appliance("television", ((240, 105), (200, 130), (160, 90)) * 10,
              (Habit(1.6, 16.5, 22),), (Habit(0.8, 8, 16), Habit(1.8, 17, 22.5)), 0.2, 0.6),
    Appliance("computer", ((200, 70), (25, 170), (300, 85), (75, 140)) * 10,
              (Habit(1.0, 8, 15), Habit(1.5, 15, 22)), (Habit(3.0, 9, 22),), 0.1, 0.6),
    Appliance("lamps", ((4500, 45),),
              (Habit(2, 5.75, 7.5), Habit(4, 15.5, 20), Habit(4, 19, 22.5)),
              (Habit(1.5, 7, 9.5), Habit(4, 15.5, 20), Habit(5, 19, 23.25)), 0.65, 0.8),
    Appliance("floor heating", ((900, 600),),
              (Habit(2, 4.5, 7.5), Habit(3, 0, 24)), (Habit(2, 6, 9), Habit(3, 0, 24)), 0.9),
)
# fmt: on


def _usual_kwh_per_year() -> float:
    daily_j = STANDBY_W * DAY_S
    for appliance in APPLIANCES:
        weekday, weekend = (
            sum(habit.uses for habit in day) for day in (appliance.weekday, appliance.weekend)
        )
        daily_j += (
            (5 * weekday + 2 * weekend) / 7 * sum(seconds * watts for seconds, watts in appliance.curve)
        )
    return 365 * daily_j / J_PER_KWH


@dataclass(frozen=True)
class GeneratedLoad:
    seed: int
    place: Place
    zone: ZoneInfo
    kwh_per_year: float

    def detail_s(self, step_s: float) -> float:
        return 60.0

    def means(self, ticks: Ticks) -> Floats:
        # A use ends within two days of its date's start in UTC, and starts at most a day before it.
        first, last = (ticks.start_s / DAY_S - 2) // BLOCK_DAYS, (ticks.end_s / DAY_S + 1) // BLOCK_DAYS
        return held_means(_series(self, int(first), int(last)), ticks)


@functools.lru_cache(maxsize=2)
def _series(load: GeneratedLoad, first_block: int, last_block: int) -> Series:
    times_s, changes_w = np.hstack([_switchings(load, block) for block in range(first_block, last_block + 1)])
    order = np.argsort(times_s, kind="stable")
    # Whole watts add up without rounding, so it makes no difference which block the sum starts from.
    load_w = STANDBY_W + np.cumsum(np.append(0.0, changes_w[order]))
    edges_s = np.concatenate(([-np.inf], times_s[order], [np.inf]))
    return Series(edges_s, load_w * (load.kwh_per_year / _usual_kwh_per_year()))


@functools.lru_cache(maxsize=4)
def _switchings(load: GeneratedLoad, block: int) -> Floats:
    """Two rows: when the load changes, in order, and by how many watts."""
    random = np.random.default_rng([load.seed, block % 2**32])
    days = block * BLOCK_DAYS + np.arange(BLOCK_DAYS)
    offsets = [datetime.fromtimestamp((day + 0.5) * DAY_S, load.zone).utcoffset() for day in days]
    midnights_s = days * DAY_S - np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
    is_weekend = (days + 3) % 7 >= 5  # 1970 began on a Thursday
    season = winter(load.place, midnights_s, 15)
    found = []
    for appliance in APPLIANCES:
        seconds, watts = np.array(appliance.curve).T
        after_s, changes_w = np.append(0.0, np.cumsum(seconds)), np.diff(watts, prepend=0, append=0)
        for habits, applies in ((appliance.weekday, ~is_weekend), (appliance.weekend, is_weekend)):
            for habit in habits:
                expected = habit.uses * (1 + appliance.in_winter * season) * applies
                uses = (expected + random.random(BLOCK_DAYS)).astype(np.int64)
                day = np.repeat(np.arange(BLOCK_DAYS), uses)
                # A day's uses share out the hours, so that they seldom overlap.
                turn = np.arange(len(day)) - (np.cumsum(uses) - uses)[day]
                share = (turn + appliance.scatter * random.random(len(day))) / uses[day]
                hours = habit.from_hour + share * (habit.to_hour - habit.from_hour)
                stretch = 1 + appliance.stretch * (2 * random.random(len(day)) - 1)
                times_s = (midnights_s[day] + hours * HOUR_S)[:, None] + stretch[:, None] * after_s
                found.append((times_s.ravel(), np.tile(changes_w, len(day))))
    switchings = np.hstack(found)
    return switchings[:, np.argsort(switchings[0])]
