"""The capacity and power with the lowest net present cost.

One linear programme, solved by Benders' decomposition. The yearly bill is convex in the size, and each
solve at one size gives a plane below it. Those planes serve every year, price and rate of fade.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.study import BatteryPrices
from controller.series import Floats
from twin.studies.linear import Linear, LinearTerm
from twin.studies.programme import Programme
from twin.studies.sizing.economics import discount_factors

TOLERANCE = 5e-4  # of the investment
MAX_ROUNDS = 60
STRIDE = 0.5  # of the size; short strides keep each solve close to the last
LARGEST_DAYS = 3.0  # of the site's mean exchange


class Size(NamedTuple):
    capacity_kwh: float
    power_kw: float

    def investment(self, prices: BatteryPrices) -> float:
        return self.capacity_kwh * prices.per_kwh + self.power_kw * prices.per_kw


class Search:
    def __init__(self, config: Config, programme: Programme) -> None:
        self._programme, sizing = programme, config.study.sizing
        factors = discount_factors(config.study.discount_rate_pct, sizing.years)
        self._year_weights = factors[:-1] * 365 / programme.profile.span.days
        self._unrecovered = 1 - factors[-1] * sizing.residual_value_pct / 100
        self._planes = np.empty((0, 3))  # cost at no size, per kWh, per kW
        exchange_kw = np.abs(programme.profile.net_kw)
        self._scale = np.maximum([exchange_kw.mean(), exchange_kw.max() / 10], 0.01)
        power_kw = max(config.battery.max_charge_kw, config.battery.max_discharge_kw)
        self._last = np.array([config.battery.capacity_kwh, power_kw])
        largest = np.maximum([24 * LARGEST_DAYS * exchange_kw.mean(), 2 * exchange_kw.max()], 2 * self._last)
        self.largest = Size(*largest.tolist())

    def best(self, prices: BatteryPrices, health: Floats) -> Size:
        """`health` is the share of the capacity that each year can count on."""
        unit_costs = self._unrecovered * np.array([prices.per_kwh, prices.per_kw])

        def cost(size: Floats) -> float:
            points = np.column_stack((np.ones(len(health)), health * size[0], np.full(len(health), size[1])))
            return float(unit_costs @ size + self._year_weights @ (points @ self._planes.T).max(axis=1))

        best = self._last
        self._measure(best, health)
        for _ in range(MAX_ROUNDS):
            trial = self._promising(best, unit_costs, health)
            if cost(best) - cost(trial) <= TOLERANCE * (unit_costs @ np.maximum(best, self._scale)):
                break
            self._measure(trial, health)
            best = min(best, trial, key=cost)
        self._last = best
        return Size(*map(_rounded_up, best)) if best.min() > 1e-6 else Size(0.0, 0.0)

    def _measure(self, size: Floats, health: Floats) -> None:
        """Planes at the first and the last year's capacity also fit the years between."""
        for capacity_kwh in {size[0] * health[0], size[0] * health[-1]}:
            self._programme.resize(capacity_kwh, size[1], size[1])
            solution = self._programme.linear.solve()
            per_kwh, per_kw = self._programme.size_slopes(solution)
            plane = solution.cost - per_kwh * capacity_kwh - per_kw * size[1], per_kwh, per_kw
            self._planes = np.vstack((self._planes, plane))

    def _promising(self, near: Floats, unit_costs: Floats, health: Floats) -> Floats:
        """The best size according to the planes, within a stride."""
        stride = STRIDE * np.maximum(near, self._scale)
        linear, count = Linear(), len(self._planes)
        size = linear.variables(
            2, unit_costs, np.maximum(near - stride, 0), np.minimum(near + stride, self.largest)
        )
        bills = linear.variables(len(health), self._year_weights, low=-math.inf)
        at_zero, per_kwh, per_kw = self._planes.T
        for bill, share in zip(bills, health, strict=True):
            terms = (bill, 1.0), (size[0], -share * per_kwh), (size[1], -per_kw)
            linear.constrain(
                count, *(LinearTerm(np.full(count, one), weights) for one, weights in terms), low=at_zero
            )
        return np.maximum(linear.solve().values[size], 0)


def _rounded_up(value: float) -> float:
    """To three digits; upwards, so that a limit that is just kept stays kept."""
    decimals = 2 - math.floor(math.log10(value))
    return round(math.ceil(round(value * 10.0**decimals, 4)) / 10.0**decimals, decimals)
