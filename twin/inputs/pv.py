"""From irradiance to PV power: a filter for the array's area, the tilt, the Sandia model and an inverter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.config.generation import Plane, Pv
from controller.kernel import kernel
from controller.series import Floats, Series
from twin.compiler import compiled
from twin.inputs.sun import Place, sun_at
from twin.inputs.ticks import KNOT_S, Measured, Signal, Ticks, held_means, interpolated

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
DARK_W_M2 = 1e-9  # the model gives no voltage in so little light
LOWEST_SUN = math.cos(math.radians(87))  # below this, all light counts as diffuse
# No beam is stronger than the clearest air lets through. Bright clouds would imply one.
CLEAREST_TRANSMITTANCE = 0.85
CUTOFF_HZ_AT_1_HA = 0.02  # and falling with the root of the area: Marcos et al., 2011
SETTLING_TIME_CONSTANTS = 40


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
        if ghi_w_m2.max() <= 0 or not pv.all_planes:
            return np.zeros(ticks.size)
        air_c = self.temp_c.means(run)
        compiled(_low_pass)(run.tick_s / (run.tick_s + self.time_constant_s), ghi_w_m2)
        *others, last = pv.all_planes
        others_w = [self._plane_w(plane, run, ghi_w_m2.copy(), air_c.copy()) for plane in others]
        power_w = sum(others_w, self._plane_w(last, run, ghi_w_m2, air_c))
        if pv.inverter_kw is not None:
            np.minimum(power_w, 1000 * pv.inverter_kw, out=power_w)
        return ticks.averaged(power_w, parts)

    def _plane_w(self, plane: Plane, ticks: Ticks, light_w_m2: Floats, temp_c: Floats) -> Floats:
        """AC power from the light on the ground and the warmth of the air, which are both overwritten."""
        sky_view = (1 + math.cos(math.radians(plane.tilt_deg))) / 2
        compiled(_tilt)(sky_view, self._geometry(plane, ticks), light_w_m2, temp_c)
        power_w = module_w(light_w_m2, temp_c)
        power_w *= self.modules * (plane.peak_kw / self.pv.peak_kw) * self.pv.inverter_efficiency
        return power_w

    def _geometry(self, plane: Plane, ticks: Ticks) -> Geometry:
        source = self.ghi_w_m2
        if not (isinstance(source, Measured) and source.step_s > KNOT_S):
            knots = ticks.knots()
            return Geometry(
                *(interpolated(knots.middles_s(), each, ticks) for each in self._sun(plane, knots))
            )
        # A long row's mean light belongs with its mean sun. With the sun of dawn it would be a fierce beam.
        rows = source.series.between(min(ticks.start_s, source.series.end_s - 1), ticks.end_s + 1)
        edges_s = rows.edges_s if len(rows.values) else source.series.edges_s[:2]
        return Geometry(
            *(held_means(Series(edges_s, each), ticks) for each in self._mean_sun(plane, edges_s))
        )

    def _sun(self, plane: Plane, knots: Ticks) -> Geometry:
        sun = sun_at(self.place, knots.middles_s())
        facing = np.clip(sun.on_plane(plane.tilt_deg, plane.azimuth_deg), 0.0, 1.0)
        up = np.clip(sun.up, LOWEST_SUN, 1.0)
        air_mass = 1 / (up + 0.50572 * (96.07995 - np.degrees(np.arccos(up))) ** -1.6364)  # Kasten and Young
        return Geometry(
            level_w_m2=sun.space_w_m2 * np.clip(sun.up, 1e-3, 1.0),
            most_beam=np.where(sun.up > LOWEST_SUN, CLEAREST_TRANSMITTANCE ** (air_mass**0.678), 0.0),
            plane_w_m2=sun.space_w_m2 * facing,
            glass=np.maximum(np.polyval(BY_INCIDENCE_DEG, np.degrees(np.arccos(facing))), 0.0),
            spectrum=np.asarray(np.polyval(BY_AIR_MASS, air_mass)),
        )

    def _mean_sun(self, plane: Plane, edges_s: Floats) -> Geometry:
        """Between each pair of edges, with each moment weighted by the light that it can bring."""
        knots = Ticks(edges_s[0], edges_s[-1] - edges_s[0], 0, 1).knots()
        sun = self._sun(plane, knots)
        beam_w_m2 = sun.most_beam * sun.plane_w_m2
        parts = (
            sun.level_w_m2 * sun.most_beam,
            sun.level_w_m2 * sun.spectrum,
            beam_w_m2,
            beam_w_m2 * sun.glass,
        )
        level, level_beam, coloured, beam, passed = (
            Series.regular(knots.start_s, KNOT_S, each).means(edges_s) for each in (sun.level_w_m2, *parts)
        )
        plane_w_m2 = level * beam / np.maximum(level_beam, 1.0)
        return Geometry(
            level, level_beam / level, plane_w_m2, passed / np.maximum(beam, 1.0), coloured / level
        )


def module_w(effective_w_m2: Floats, cell_c: Floats) -> Floats:
    """The Sandia model at the maximum power point."""
    # NumPy's logarithm takes several numbers at once, and the compiled one does not.
    power_w = np.maximum(effective_w_m2, DARK_W_M2)
    np.log(power_w, out=power_w)
    compiled(_sandia)(effective_w_m2, cell_c, power_w)
    return power_w


def _sandia(effective_w_m2: Floats, cell_c: Floats, result: Floats) -> None:
    """`result` comes with the logarithm of the irradiance, and leaves with watts."""
    for tick in range(len(result)):
        suns, warmer_c = effective_w_m2[tick] * 1e-3, cell_c[tick] - 25
        current_a = IMPO_A * suns * (C0 + C1 * suns) * (1 + AIMP * warmer_c)
        shift_v = DIODE_FACTOR * VOLTS_PER_KELVIN * (warmer_c + 298.15) * (result[tick] - math.log(1000))
        result[tick] = current_a * max(VMPO_V + CELLS * shift_v * (C2 + C3 * shift_v) + BVMPO * warmer_c, 0.0)


def _low_pass(share: float, ghi_w_m2: Floats) -> None:
    """Backward Euler, in place. `share` of a change passes in one tick."""
    seen_w_m2 = max(ghi_w_m2[0], DARK_W_M2)
    for tick in range(len(ghi_w_m2)):
        # It never decays to 0, since the denormal numbers on the way there are slow.
        seen_w_m2 = seen_w_m2 * (1 - share) + max(ghi_w_m2[tick], DARK_W_M2) * share
        ghi_w_m2[tick] = seen_w_m2


@kernel
def _diffuse_share(clearness: float) -> float:
    """Erbs, Klein and Duffie, 1982."""
    if clearness <= 0.22:
        return 1 - 0.09 * clearness
    if clearness > 0.8:
        return 0.165
    return 0.9511 + clearness * (-0.1604 + clearness * (4.388 + clearness * (-16.638 + clearness * 12.336)))


def _tilt(sky_view: float, sun: Geometry, light_w_m2: Floats, temp_c: Floats) -> None:
    """In place: from the light on the ground and the warmth of the air to those of the cells."""
    for tick in range(len(light_w_m2)):
        ghi_w_m2, level_w_m2, plane_w_m2 = light_w_m2[tick], sun.level_w_m2[tick], sun.plane_w_m2[tick]
        clearness = ghi_w_m2 / level_w_m2
        beam = min(clearness * (1 - _diffuse_share(clearness)), sun.most_beam[tick])
        direct_w_m2 = beam * plane_w_m2
        # Hay and Davies: the clearer the air, the more of the diffuse light comes from around the sun.
        sky_w_m2 = (clearness - beam) * (direct_w_m2 + (1 - beam) * sky_view * level_w_m2)
        diffuse_w_m2 = sky_w_m2 + ghi_w_m2 * ALBEDO * (1 - sky_view)
        light_w_m2[tick] = sun.spectrum[tick] * (direct_w_m2 * sun.glass[tick] + diffuse_w_m2)
        temp_c[tick] += WARMING_C_PER_W_M2 * (direct_w_m2 + diffuse_w_m2)
