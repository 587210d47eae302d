"""Danish-like weather from a seed."""

import math
from dataclasses import dataclass

import numpy as np

from controller.series import Floats
from controller.units import DAY_S, HOUR_S
from twin.inputs.fluctuation import CLOUDS, GUSTS, under_clouds_w_m2, with_gusts_m_s
from twin.inputs.noise import Noise
from twin.inputs.sun import Place, sun_at, winter
from twin.inputs.ticks import FINEST_TICK_S, Ticks, interpolated

# Fronts and spells of weather, each with a variance near 1.
FAIRNESS = Noise("fairness", HOUR_S / 8, (0.10, 0.13, 0.17, 0.22, 0.28, 0.36, 0.44, 0.46, 0.40, 0.30, 0.20))
WIND_DEVIATIONS = (0.10, 0.13, 0.18, 0.27, 0.40, 0.52, 0.52, 0.34, 0.22)
WESTERLY, SOUTHERLY = (Noise(name, HOUR_S / 2, WIND_DEVIATIONS) for name in ("westerly", "southerly"))
WARMTH = Noise("warmth", HOUR_S, (0.08, 0.12, 0.17, 0.25, 0.36, 0.46, 0.50, 0.45, 0.32))

# A longer step takes the longest of these that it holds ten times, and so stays quick.
COARSE_TICKS_S = (1.0, 5.0, 15.0, 60.0)


@dataclass(frozen=True)
class Climate:
    """The slow part of the weather, in the middle of each tick."""

    seed: int
    place: Place

    def clear_sky_index(self, ticks: Ticks) -> Floats:
        """Irradiance as a share of a clear sky's."""
        fairness = FAIRNESS.at(self.seed, ticks) - 0.38 * winter(self.place, ticks.middles_s())
        return np.asarray(np.minimum(0.08 + 1 / (1 + np.exp(-1.7 * fairness)), 1.0))

    def windiness(self, ticks: Ticks) -> Floats:
        """Wind speed as a share of its yearly mean. Two normal components make it a Weibull of shape 2."""
        times_s = ticks.middles_s()
        speed = np.hypot(WESTERLY.at(self.seed, ticks), SOUTHERLY.at(self.seed, ticks))
        mean = math.sqrt(math.pi / 2 * WESTERLY.variance)
        rhythm = (1 + 0.15 * winter(self.place, times_s, 20)) * (1 + 0.12 * self._afternoon(times_s))
        return np.asarray(speed / mean * rhythm)

    def temp_c(self, ticks: Ticks) -> Floats:
        times_s = ticks.middles_s()
        cold = winter(self.place, times_s, 35)
        daily_swing_c = (3.5 - 2.0 * cold) * (0.3 + self.clear_sky_index(ticks))
        return 9.0 - 8.0 * cold + 2.8 * WARMTH.at(self.seed, ticks) + daily_swing_c * self._afternoon(times_s)

    def _afternoon(self, times_s: Floats) -> Floats:
        """1 at 14:30 by the sun, and -1 twelve hours later."""
        return np.asarray(np.cos(2 * np.pi * (times_s / DAY_S + self.place.longitude_deg / 360 - 14.5 / 24)))


def _detail_s(step_s: float) -> float:
    return max((tick_s for tick_s in COARSE_TICKS_S if 10 * tick_s <= step_s), default=FINEST_TICK_S)


@dataclass(frozen=True)
class GeneratedIrradiance:
    climate: Climate

    def detail_s(self, step_s: float) -> float:
        return _detail_s(step_s)

    def means(self, ticks: Ticks) -> Floats:
        climate, knots = self.climate, ticks.knots()
        times_s = knots.middles_s()
        clear_w_m2 = sun_at(climate.place, times_s).clear_sky_w_m2()
        if not clear_w_m2.any():
            return np.zeros(ticks.size)
        return under_clouds_w_m2(
            CLOUDS, climate.seed, times_s, clear_w_m2, climate.clear_sky_index(knots), ticks
        )


@dataclass(frozen=True)
class GeneratedWind:
    climate: Climate
    mean_m_s: float

    def detail_s(self, step_s: float) -> float:
        return _detail_s(step_s)

    def means(self, ticks: Ticks) -> Floats:
        knots = ticks.knots()
        slow_m_s = self.mean_m_s * self.climate.windiness(knots)
        return with_gusts_m_s(GUSTS, self.climate.seed, knots.middles_s(), slow_m_s, ticks)


@dataclass(frozen=True)
class GeneratedTemperature:
    climate: Climate

    def detail_s(self, step_s: float) -> float:
        return HOUR_S / 4

    def means(self, ticks: Ticks) -> Floats:
        knots, parts = ticks.knots(), ticks.split(self.detail_s(ticks.tick_s))
        return ticks.averaged(interpolated(knots.middles_s(), self.climate.temp_c(knots), parts), parts)
