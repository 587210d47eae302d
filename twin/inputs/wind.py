"""From wind speed to power: the height of the hub, the inertia of the rotor and a power curve."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from controller.config.generation import Wind
from controller.series import Floats
from controller.units import HOUR_S
from twin.compiler import compiled
from twin.inputs.noise import Noise
from twin.inputs.ticks import Signal, Ticks

# The default turbine. Power rises with the cube of the speed from start to rated, and stops in a storm.
RATED_KW, START_M_S, RATED_M_S, STOP_M_S = 10.0, 2.5, 9.5, 25.0
ROTOR_RPM = 130.0  # the tips of a 9.7 m rotor at seven times the rated wind
ROTOR_INERTIA_KG_M2 = 500.0  # three blades of 40 kg, with their mass about 2 m out

CALM_M_S = 0.5  # in less wind the rotor slows as it does in this, since its time constant has no bound
TABLE_POINTS_PER_M_S = 100
SETTLING_TIME_CONSTANTS = 200  # those at rated wind; in light wind each is several times as long


def power_curve(wind: Wind) -> tuple[Floats, Floats]:
    """Speeds at the hub in m/s, and watts. Outside them the turbine stands still."""
    if wind.power_curve is None:
        speeds_m_s = np.append(np.linspace(START_M_S, RATED_M_S, 29), STOP_M_S)
        power = np.minimum(speeds_m_s, RATED_M_S) ** 3 - START_M_S**3
    else:
        speeds_m_s, power = np.array(wind.power_curve).T
    return speeds_m_s, power * (1000 * wind.rated_kw / power.max())


def rotor_lag_m(wind: Wind) -> float:
    """The rotor's time constant times the wind speed, which is the same at every speed."""
    size = math.sqrt(wind.rated_kw / RATED_KW)  # of a rotor of the default's shape
    rad_s = (wind.rotor_rpm or ROTOR_RPM / size) * math.pi / 30
    inertia = ROTOR_INERTIA_KG_M2 * size**5 if wind.rotor_inertia_kg_m2 is None else wind.rotor_inertia_kg_m2
    torque_nm = 1000 * wind.rated_kw / rad_s
    speeds_m_s, power_w = power_curve(wind)
    return rad_s * inertia / (3 * torque_nm) * float(speeds_m_s[np.argmax(power_w >= 0.99 * power_w.max())])


@dataclass(frozen=True)
class WindPower:
    wind: Wind
    speed_m_s: Signal  # at the measured height
    gusts: Noise | None = None  # those in `speed_m_s`, if known: long ticks leave out the fast ones

    def detail_s(self, step_s: float) -> float:
        return self.speed_m_s.detail_s(step_s)

    def means(self, ticks: Ticks) -> Floats:
        wind, parts = self.wind, ticks.split(self.detail_s(ticks.tick_s))
        lag_m = rotor_lag_m(wind)
        settling_s = min(SETTLING_TIME_CONSTANTS * lag_m / RATED_M_S, 6 * HOUR_S)
        run = parts.with_lead(max(settling_s, 20 * parts.tick_s))
        hub_m, measured_m = wind.hub_height_m, wind.measured_height_m
        shear = math.log(hub_m / wind.roughness_m) / math.log(measured_m / wind.roughness_m)
        table_w = _table_w(wind, self.gusts.faster_than(run.tick_s) if self.gusts else None)
        power_w = np.empty(run.size)
        compiled(_convert)(shear, lag_m / run.tick_s, table_w, self.speed_m_s.means(run), power_w)
        return ticks.averaged(power_w, parts)


@functools.lru_cache(maxsize=4)
def _table_w(wind: Wind, hidden: Noise | None) -> Floats:
    """The curve at even speeds. It is averaged over hidden gusts, since it is far from a straight line."""
    speeds_m_s, power_w = power_curve(wind)
    even_m_s = np.arange(round(2 * speeds_m_s[-1] * TABLE_POINTS_PER_M_S) + 3) / TABLE_POINTS_PER_M_S
    felt_m_s, weights = even_m_s[None, :], np.ones(1)
    if hidden and hidden.deviations:
        tau_s = rotor_lag_m(wind) / np.maximum(even_m_s, CALM_M_S)
        followed = sum(
            deviation**2 / (1 + (2 * np.pi * tau_s / period_s) ** 2)
            for deviation, period_s in zip(hidden.deviations, hidden.periods_s, strict=True)
        )
        # The rotor heeds a gust more than a lull, so the variance that it cannot follow raises its mean.
        spread, weights = np.polynomial.hermite_e.hermegauss(15)
        felt_m_s = even_m_s * (1 + hidden.variance - followed + np.outer(spread, np.sqrt(followed)))
    table_w = np.average(np.interp(felt_m_s, speeds_m_s, power_w, left=0, right=0), axis=0, weights=weights)
    return np.append(table_w, (0.0, 0.0))


def _convert(shear: float, lag_m_s: float, table_w: Floats, speed_m_s: Floats, power_w: Floats) -> None:
    """Backward Euler. `lag_m_s` is the speed at which the time constant is one tick."""
    felt_m_s = max(shear * speed_m_s[0], 0.0)
    for tick in range(len(power_w)):
        hub_m_s = max(shear * speed_m_s[tick], 1e-9)  # above 0, since denormal numbers are slow
        driving_m_s = max(hub_m_s, CALM_M_S)
        share = driving_m_s / (driving_m_s + lag_m_s)
        felt_m_s = felt_m_s * (1 - share) + hub_m_s * share
        place = min(felt_m_s * TABLE_POINTS_PER_M_S, len(table_w) - 2.0)
        point = int(place)
        power_w[tick] = table_w[point] + (table_w[point + 1] - table_w[point]) * (place - point)
