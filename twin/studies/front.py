"""Cost against daily peaks for one battery, after Geth et al. (KU Leuven)."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.study import Technology
from controller.localtime import local_midnights_s
from controller.planning.tariff import currency_per_eur
from controller.series import Floats
from controller.units import HOUR_S
from twin.studies.linear import Linear, LinearTerm
from twin.studies.programme import Programme, Storage, StoragePlan, flows_without_battery
from twin.studies.site_series import SiteFlows, SiteSeries

POINTS = 9
HOURS_PER_MONTH = 730.0
# Tangents this far apart fall short of a square by 0.1 % at most.
TANGENT_RATIO = 1.065
LOWEST_TANGENT_SHARE = 0.01
# At each end the other aim only breaks ties.
END_WEIGHT_RATIO = 1e4
CHORD_TOLERANCE = 0.004  # of the front's extent
MIX_TOLERANCE = 0.002
MAX_PRICINGS = 10


class Point(NamedTuple):
    """Costs and energy are for a year."""

    energy_cost: float
    depreciation: float
    charged_kwh: float
    cycles: float
    peak_index_kw: float
    daily_peaks_kw: Floats

    @property
    def cost(self) -> float:
        return self.energy_cost + self.depreciation


class Front(NamedTuple):
    unused: Point
    points: list[Point]  # from pure arbitrage to pure peak shaving


def cycles_of(technology: Technology, charged_kwh: float) -> float:
    stored_kwh = charged_kwh * technology.charger_efficiency * technology.cell_efficiency
    return stored_kwh / (technology.capacity_kwh * technology.depth_of_discharge_pct / 100)


def depreciation_eur(technology: Technology, charged_kwh: float) -> float:
    """Of a year with so much charging. Shelf life or cycle life ends the battery, whichever is first."""
    used_share = max(
        1 / technology.shelf_life_years, cycles_of(technology, charged_kwh) / technology.cycle_life
    )
    return technology.price_eur_per_kwh * technology.capacity_kwh * used_share


def trace_front(config: Config, profile: SiteSeries, technology: Technology) -> Front:
    """Evenly spaced by the normalised normal constraint method.

    The front is convex, so weighted sums find it, and each starts from the last. They close in on each normal
    from both sides until the chord between them lies on the front; the point is the mix of those two.
    """
    aims = _Aims(config, profile, technology)
    weight = aims.usual_weight
    known = [aims.optimum(weight / END_WEIGHT_RATIO), aims.optimum(weight * END_WEIGHT_RATIO)]
    cheapest, flattest = known[0][1], known[1][1]
    cost_range, peak_range_kw = flattest.cost - cheapest.cost, cheapest.peak_index_kw - flattest.peak_index_kw
    if cost_range < 1e-6 or peak_range_kw < 1e-6:
        return Front(aims.unused, [cheapest, flattest])

    def place(point: Point) -> float:
        """Along the line between the two optima, from 0 to 1."""
        shaved = (cheapest.peak_index_kw - point.peak_index_kw) / peak_range_kw
        return ((point.cost - cheapest.cost) / cost_range + shaved) / 2

    points = []
    settled: set[int] = set()  # ids of the points whose chord to the next is on the front
    for target in np.linspace(0, 1, POINTS)[1:-1]:
        while True:
            index = bisect.bisect(known, target, key=lambda pair: place(pair[1]))
            (left_schedule, left), (right_schedule, right) = known[index - 1 : index + 1]
            shaved_kw2 = left.peak_index_kw**2 - right.peak_index_kw**2
            if id(left) in settled or min(shaved_kw2, right.cost - left.cost) <= 0:
                break
            weight = (right.cost - left.cost) / shaved_kw2
            schedule, found = aims.optimum(weight)
            gain = left.cost - found.cost + weight * (left.peak_index_kw**2 - found.peak_index_kw**2)
            extent = math.hypot(cost_range, 2 * weight * found.peak_index_kw * peak_range_kw)
            if gain > CHORD_TOLERANCE * extent and place(left) < place(found) < place(right):
                known.insert(index, (schedule, found))
            else:
                settled.add(id(left))
        share = (target - place(left)) / (place(right) - place(left))
        points.append(aims.mixed([left_schedule, right_schedule], np.array([1 - share, share]))[1])
    # Keeping each slot to one direction makes the flattest points inexact, so one may gain nothing.
    front = [cheapest]
    for point in (*points, flattest):
        if point.peak_index_kw < front[-1].peak_index_kw:
            front.append(point)
    return Front(aims.unused, front)


class _Mix(NamedTuple):
    cost: float
    shares: Floats
    wear_per_kwh: float  # of charging, at the margin


class _Aims:
    """The bill's programme, with depreciation and the squares of the daily peaks added."""

    def __init__(self, config: Config, profile: SiteSeries, technology: Technology) -> None:
        self._config, self._technology = config, technology
        self._per_eur = currency_per_eur(config)
        self._years = profile.span.days / 365
        self.programme = programme = Programme(config, profile, _storage(technology))
        linear, slots = programme.linear, programme.slots
        programme.take_the_gain_from_burning()
        price = technology.price_eur_per_kwh * technology.capacity_kwh * self._per_eur
        self._shelf_cost = price / technology.shelf_life_years
        self._wear_per_kwh = price * cycles_of(technology, 1.0) / technology.cycle_life
        self._found: list[tuple[StoragePlan, Point]] = []

        span = profile.span
        midnights_s = local_midnights_s(span.start_s, span.end_s, config.site.zone)
        self._day_firsts = np.unique(span.indexes_from(midnights_s))[:-1]
        days = len(self._day_firsts)
        peaks, self._squares = linear.variables(days), linear.variables(days)
        of_slot = peaks[np.searchsorted(self._day_firsts, slots.firsts, side="right") - 1]
        linear.constrain(
            slots.count,
            LinearTerm(programme.imported),
            LinearTerm(programme.exported),
            LinearTerm(of_slot, -1),
            high=0,
        )

        self.unused = self.judge(flows_without_battery(config, profile))
        index_kw = self.unused.peak_index_kw or 1.0
        tangent_kw = self.unused.daily_peaks_kw.max() + programme.storage.discharge_kw
        while tangent_kw > LOWEST_TANGENT_SHARE * index_kw:
            linear.constrain(
                days, LinearTerm(self._squares), LinearTerm(peaks, -2 * tangent_kw), low=-(tangent_kw**2)
            )
            tangent_kw /= TANGENT_RATIO
        self.usual_weight = 365 * programme.dearest_per_kwh / index_kw

    def optimum(self, weight: float) -> tuple[StoragePlan, Point]:
        """Of yearly cost + `weight` * peak index squared.

        A row that adds up the year's charging would slow every pivot tenfold. So the programme only sees a
        price on charging, which comes from the best mix of the schedules so far (Dantzig-Wolfe).
        """
        programme = self.programme
        programme.linear.set_cost(self._squares, weight * self._years / len(self._squares))
        mix = self._best_mix(weight) if self._found else _Mix(math.inf, np.zeros(0), self._wear_per_kwh / 2)
        for _ in range(MAX_PRICINGS):
            programme.price_charging(mix.wear_per_kwh)
            schedule = programme.schedule()
            point = self.judge(programme.flows(schedule))
            self._found.append((schedule, point))
            priced = (
                point.energy_cost + weight * point.peak_index_kw**2 + mix.wear_per_kwh * point.charged_kwh
            )
            shelf_share = 1 - mix.wear_per_kwh / self._wear_per_kwh if self._wear_per_kwh else 1.0
            least_possible, mix = priced + shelf_share * self._shelf_cost, self._best_mix(weight)
            if mix.cost - least_possible <= MIX_TOLERANCE * (
                self._shelf_cost + weight * point.peak_index_kw**2
            ):
                break
        return self.mixed([schedule for schedule, _ in self._found], mix.shares)

    def mixed(self, schedules: Sequence[StoragePlan], shares: Floats) -> tuple[StoragePlan, Point]:
        schedule = StoragePlan(*(shares @ np.array(parts) for parts in zip(*schedules, strict=True)))
        return schedule, self.judge(self.programme.flows(schedule))

    def _best_mix(self, weight: float) -> _Mix:
        points, linear = [point for _, point in self._found], Linear()
        shares = linear.variables(len(points), [p.energy_cost + weight * p.peak_index_kw**2 for p in points])
        depreciation = linear.variables(1, 1.0, low=self._shelf_cost)
        wear = [self._wear_per_kwh * point.charged_kwh for point in points]
        linear.constrain(1, LinearTerm(shares, 1, 0), low=1, high=1)
        linear.constrain(1, LinearTerm(shares, wear, 0), LinearTerm(depreciation, -1), high=0)
        solution = linear.solve()
        cycling_share = 1 - float(solution.bound_prices[depreciation[0]])
        return _Mix(solution.cost, solution.values[shares], cycling_share * self._wear_per_kwh)

    def judge(self, flows: SiteFlows) -> Point:
        span = flows.profile.span
        charged_kwh = float(np.maximum(-flows.battery_kw, 0).sum()) * span.step_s / HOUR_S / self._years
        peaks_kw = np.maximum.reduceat(np.abs(flows.grid_kw), self._day_firsts)
        return Point(
            energy_cost=flows.bill(self._config) / self._years,
            depreciation=depreciation_eur(self._technology, charged_kwh) * self._per_eur,
            charged_kwh=charged_kwh,
            cycles=cycles_of(self._technology, charged_kwh),
            peak_index_kw=float(np.sqrt(np.mean(peaks_kw**2))),
            daily_peaks_kw=peaks_kw,
        )


def _storage(technology: Technology) -> Storage:
    return Storage(
        capacity_kwh=technology.capacity_kwh,
        floor_share=1 - technology.depth_of_discharge_pct / 100,
        ceiling_share=1.0,
        charge_kw=technology.capacity_kwh / technology.charge_time_h,
        discharge_kw=technology.capacity_kwh / technology.discharge_time_h,
        charge_efficiency=technology.charger_efficiency * technology.cell_efficiency,
        discharge_efficiency=technology.inverter_efficiency,
        leak_per_h=1 - (1 - technology.self_discharge_pct_per_month / 100) ** (1 / HOURS_PER_MONTH),
    )
