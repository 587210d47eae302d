"""What happens within minutes: passing clouds and gusts. Generated and refined weather share it."""

import math

import numpy as np

from controller.series import Floats
from twin.inputs.noise import KNOTS_PER_PERIOD, Noise
from twin.inputs.ticks import FINEST_TICK_S, Ticks, interpolated

# How thick the cloud in front of the sun is, from wisps of 3 s to banks of half an hour.
CLOUDS = Noise("clouds", 3.2, (0.035, 0.10, 0.20, 0.28, 0.34, 0.38, 0.40, 0.40, 0.38, 0.34))
CLOUD_EDGE = 0.45  # how much thickness it takes to go from sun to shade
SHADE_INDEX = 0.36  # the share of clear-sky irradiance that is left in the shadow of a cloud
BRIGHTEST_INDEX = 1.22  # between clouds, their lit sides add to the sun
LOGISTIC_DEVIATION = 1.7  # the logistic curve is close to a normal distribution's with this deviation

TURBULENCE_INTENSITY = 0.2
EDDY_S = 11.0  # IEC 61400-1's length scale at a height of 10 m, passing at 5 m/s


def _kaimal_deviation(spacing_s: float) -> float:
    """Of one octave of Kaimal's spectrum of turbulence."""
    frequency = EDDY_S / (KNOTS_PER_PERIOD * spacing_s)
    return TURBULENCE_INTENSITY * math.sqrt(math.log(2) * 4 * frequency / (1 + 6 * frequency) ** (5 / 3))


GUSTS = Noise("gusts", FINEST_TICK_S, tuple(_kaimal_deviation(FINEST_TICK_S * 2**n) for n in range(12)))


def under_clouds_w_m2(
    clouds: Noise, seed: int, times_s: Floats, clear_w_m2: Floats, index: Floats, ticks: Ticks
) -> Floats:
    """Irradiance that flips between sun and shade so as to average `index` times the clear sky's.

    An overcast sky and a clear one are steady. The arrays hold a value for each of `times_s`.
    """
    shade = np.minimum(index, SHADE_INDEX)
    sun = np.maximum(np.minimum(1 + 1.5 * (1 - index), BRIGHTEST_INDEX), index)
    sunny = np.clip((index - shade) / (sun - shade), 1e-6, 1 - 1e-6)
    # Clouds too fast for the ticks blur the edge instead, which keeps the mean.
    spread = math.sqrt(clouds.variance + CLOUD_EDGE**2)
    edge = math.sqrt(spread**2 - clouds.slower_than(ticks.tick_s).variance)
    gap = interpolated(times_s, np.log(sunny / (1 - sunny)) * spread / LOGISTIC_DEVIATION, ticks)
    gap -= clouds.at(seed, ticks)
    gap *= LOGISTIC_DEVIATION / (2 * edge)
    ghi_w_m2 = np.tanh(gap, out=gap)
    ghi_w_m2 *= interpolated(times_s, clear_w_m2 * (sun - shade) / 2, ticks)
    ghi_w_m2 += interpolated(times_s, clear_w_m2 * (sun + shade) / 2, ticks)
    return np.maximum(ghi_w_m2, 0.0, out=ghi_w_m2)


def with_gusts_m_s(gusts: Noise, seed: int, times_s: Floats, mean_m_s: Floats, ticks: Ticks) -> Floats:
    speed_m_s = gusts.at(seed, ticks)
    speed_m_s += 1
    speed_m_s *= interpolated(times_s, mean_m_s, ticks)
    return np.abs(speed_m_s, out=speed_m_s)
