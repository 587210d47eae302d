"""From irradiance to PV power: a filter for the array's area, the tilt, the Sandia model and an inverter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.config.generation import Pv
from controller.kernel import clamp, kernel
from controller.series import Floats
from twin.engine.compiler import compiled
from twin.inputs.sun import Place, sun_at
from twin.inputs.ticks import KNOT_S, Signal, Ticks, interpolated

# The BP3220N in Sandia's module database, under the names of King et al., SAND2004-3535.
AREA_M2, CELLS, IMPO_A, VMPO_V = 1.657, 60, 7.5726, 28.5968
AIMP, BVMPO, DIODE_FACTOR = -0.000271, -0.1194, 1.1183
C0, C1, C2, C3 = 1.01013, -0.0101347, -0.64258, -15.2696
BY_AIR_MASS = (-2.58e-05, 0.00088817, -0.0114651, 0.059844, 0.933826)  # highest power first
BY_INCIDENCE_DEG = (-1.36e-09, 2.11e-07, -1.246e-05, 0.0003103, -0.002438, 1.0)
COOLING_WIND_M_S = 2.0
WARMING_C_PER_W_M2 = math.exp(-3.38384 - 0.109254 * COOLING_WIND_M_S) + 3.0 / 1000
VOLTS_PER_KELVIN = 8.617333e-5

ALBEDO = 0.2
LOWEST_SUN = math.cos(math.radians(87))  # below this, all light counts as diffuse
# No beam is stronger than the clearest air lets through. An hourly mean held from sunrise would imply one.
CLEAREST_TRANSMITTANCE = 0.85
CUTOFF_HZ_AT_1_HA = 0.02  # and falling with the root of the area: Marcos et al., 2011
SETTLING_TIME_CONSTANTS = 40


class Array(NamedTuple):
    smoothing: float  # the share of a change in irradiance that passes in one tick
    sky_view: float
    modules: float  # times the inverter's efficiency
    limit_w: float


class Geometry(NamedTuple):
    """What depends on the sun alone, for each tick."""

    level_w_m2: Floats  # on level ground, if there were no air
    most_beam: Floats  # the share of that which can arrive as a beam
    plane_w_m2: Floats  # on the array, if there were no air
    glass: Floats  # the share of a beam that is not reflected
    spectrum: Floats


@dataclass(frozen=True)
class PvPower:
    pv: Pv
    place: Place
    ghi_w_m2: Signal
    temp_c: Signal

    @property
    def modules(self) -> float:
        return 1000 * self.pv.peak_kw / (IMPO_A * VMPO_V)

    @property
    def time_constant_s(self) -> float:
        return math.sqrt(self.modules * AREA_M2 / 10_000) / (2 * math.pi * CUTOFF_HZ_AT_1_HA)

    def detail_s(self, step_s: float) -> float:
        return min(self.ghi_w_m2.detail_s(step_s), KNOT_S)

    def means(self, ticks: Ticks) -> Floats:
        pv, parts = self.pv, ticks.split(self.detail_s(ticks.tick_s))
        run = parts.with_lead(SETTLING_TIME_CONSTANTS * max(self.time_constant_s, parts.tick_s))
        ghi_w_m2 = self.ghi_w_m2.means(run)
        if ghi_w_m2.max() <= 0:
            return np.zeros(ticks.size)
        array = Array(
            smoothing=run.tick_s / (run.tick_s + self.time_constant_s),
            sky_view=(1 + math.cos(math.radians(pv.tilt_deg))) / 2,
            modules=self.modules * pv.inverter_efficiency,
            limit_w=math.inf if pv.inverter_kw is None else 1000 * pv.inverter_kw,
        )
        power_w = np.empty(run.size)
        compiled(_convert)(array, self._geometry(run), ghi_w_m2, self.temp_c.means(run), power_w)
        return ticks.averaged(power_w, parts)

    def _geometry(self, ticks: Ticks) -> Geometry:
        times_s = ticks.knots().middles_s()
        sun = sun_at(self.place, times_s)
        facing = np.clip(sun.on_plane(self.pv.tilt_deg, self.pv.azimuth_deg), 0.0, 1.0)
        up = np.clip(sun.up, LOWEST_SUN, 1.0)
        air_mass = 1 / (up + 0.50572 * (96.07995 - np.degrees(np.arccos(up))) ** -1.6364)  # Kasten and Young
        at_knots = Geometry(
            level_w_m2=sun.space_w_m2 * up,
            most_beam=np.where(sun.up > LOWEST_SUN, CLEAREST_TRANSMITTANCE ** (air_mass**0.678), 0.0),
            plane_w_m2=sun.space_w_m2 * facing,
            glass=np.maximum(np.polyval(BY_INCIDENCE_DEG, np.degrees(np.arccos(facing))), 0.0),
            spectrum=np.polyval(BY_AIR_MASS, air_mass),
        )
        return Geometry(*(interpolated(times_s, values, ticks) for values in at_knots))


@kernel
def _diffuse_share(clearness: float) -> float:
    """Erbs, Klein and Duffie, 1982."""
    if clearness <= 0.22:
        return 1 - 0.09 * clearness
    if clearness > 0.8:
        return 0.165
    return 0.9511 + clearness * (-0.1604 + clearness * (4.388 + clearness * (-16.638 + clearness * 12.336)))


@kernel
def module_w(effective_w_m2: float, cell_c: float) -> float:
    """The Sandia model at the maximum power point."""
    suns = effective_w_m2 * 1e-3
    current_a = IMPO_A * suns * (C0 + C1 * suns) * (1 + AIMP * (cell_c - 25))
    shift_v = DIODE_FACTOR * VOLTS_PER_KELVIN * (cell_c + 273.15) * math.log(suns)
    return current_a * max(VMPO_V + CELLS * shift_v * (C2 + C3 * shift_v) + BVMPO * (cell_c - 25), 0.0)


def _convert(array: Array, sun: Geometry, ghi_w_m2: Floats, temp_c: Floats, power_w: Floats) -> None:
    seen_w_m2 = ghi_w_m2[0]
    for tick in range(len(power_w)):
        seen_w_m2 += array.smoothing * (ghi_w_m2[tick] - seen_w_m2)
        if seen_w_m2 < 0.01:
            # Left to decay, it would end among the denormal numbers, which are slow.
            seen_w_m2 = power_w[tick] = 0.0
            continue
        clearness = seen_w_m2 / sun.level_w_m2[tick]
        beam = min(clearness * (1 - _diffuse_share(clearness)), sun.most_beam[tick])
        direct_w_m2 = beam * sun.plane_w_m2[tick]
        # Hay and Davies: the clearer the air, the more of the diffuse light comes from around the sun.
        sky = beam * sun.plane_w_m2[tick] + (1 - beam) * array.sky_view * sun.level_w_m2[tick]
        diffuse_w_m2 = (clearness - beam) * sky + seen_w_m2 * ALBEDO * (1 - array.sky_view)
        effective_w_m2 = sun.spectrum[tick] * (direct_w_m2 * sun.glass[tick] + diffuse_w_m2)
        cell_c = temp_c[tick] + WARMING_C_PER_W_M2 * (direct_w_m2 + diffuse_w_m2)
        power_w[tick] = clamp(array.modules * module_w(effective_w_m2, cell_c), 0.0, array.limit_w)
