"""Hourly day-ahead prices from a seed. Like Denmark's, they fall when the wind blows and the sun shines."""

from dataclasses import dataclass

import numpy as np

from controller.series import Series
from controller.units import DAY_S, HOUR_S
from twin.inputs.noise import Noise
from twin.inputs.span import Span
from twin.inputs.sun import sun_at, winter
from twin.inputs.ticks import Ticks
from twin.inputs.weather import Climate

BEFORE_S, AFTER_S = 15 * DAY_S, 3 * DAY_S
FUEL = Noise("fuel", DAY_S, (0.05, 0.05, 0.05, 0.06, 0.07, 0.07, 0.06))
OUTAGES = Noise("outages", HOUR_S, (0.025, 0.03, 0.04, 0.05, 0.05, 0.05))
# Demand as a share of its peak, by the hour of the sun.
DEMAND_HOURS = (0, 3, 5, 7.5, 10, 14, 16, 18.5, 21, 24)
DEMAND = (0.70, 0.65, 0.70, 0.95, 0.92, 0.87, 0.91, 1.0, 0.83, 0.70)
# The price against the demand that wind and sun leave to other plants.
RESIDUAL = (-0.6, -0.1, 0.05, 0.2, 0.4, 0.65, 0.85, 1.05, 1.4)
PRICE_EUR_MWH = (-60, -4, 3, 42, 76, 100, 135, 230, 600)


@dataclass(frozen=True)
class GeneratedPrices:
    climate: Climate

    def __call__(self, span: Span) -> Series:
        climate = self.climate
        first, last = (span.start_s - BEFORE_S) // HOUR_S, (span.end_s + AFTER_S) // HOUR_S
        hours = Ticks(0.0, HOUR_S, int(first), int(last))
        times_s = hours.middles_s()
        days = times_s / DAY_S + climate.place.longitude_deg / 360
        demand = np.interp(days % 1 * 24, DEMAND_HOURS, DEMAND) * np.where((days + 3) % 7 >= 5, 0.87, 1.0)
        demand *= 1 + 0.05 * winter(climate.place, times_s, 25)
        wind = 0.62 * np.tanh(0.5 * climate.windiness(hours) ** 2)
        # The sun of a whole market is steadier than that over one roof.
        sun = (
            sun_at(climate.place, times_s).clear_sky_w_m2()
            / 1000
            * (0.45 + 0.4 * climate.clear_sky_index(hours))
        )
        residual = demand - wind - sun + OUTAGES.at(climate.seed, hours)
        price = np.interp(residual, RESIDUAL, PRICE_EUR_MWH) * np.exp(FUEL.at(climate.seed, hours))
        return Series.regular(hours.start_s, HOUR_S, np.round(price, 2))
