"""Where the sun stands, and what a clear sky lets through."""

import math
from typing import NamedTuple

import numpy as np

from controller.config.site import Site
from controller.series import Floats
from controller.units import DAY_S

SOLAR_CONSTANT_W_M2 = 1366.1
J2000_S = 946_728_000.0


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float


DENMARK = Place(56.0, 10.5)


def place_of(site: Site) -> Place:
    return Place(
        DENMARK.latitude_deg if site.latitude_deg is None else site.latitude_deg,
        DENMARK.longitude_deg if site.longitude_deg is None else site.longitude_deg,
    )


class Sun(NamedTuple):
    """The unit vector towards the sun, and its strength above the atmosphere."""

    east: Floats
    north: Floats
    up: Floats  # the cosine of the zenith angle
    space_w_m2: Floats

    def on_plane(self, tilt_deg: float, azimuth_deg: float) -> Floats:
        """The cosine of the angle of incidence."""
        tilt, azimuth = math.radians(tilt_deg), math.radians(azimuth_deg)
        ahead = self.east * math.sin(azimuth) + self.north * math.cos(azimuth)
        return self.up * math.cos(tilt) + ahead * math.sin(tilt)

    def clear_sky_w_m2(self) -> Floats:
        """Global horizontal irradiance by Haurwitz's model."""
        up = np.maximum(self.up, 1e-3)
        return np.where(self.up > 1e-3, 1098 * up * np.exp(-0.059 / up), 0.0)


def sun_at(place: Place, times_s: Floats) -> Sun:
    """By the Astronomical Almanac's short formulas, without refraction."""
    days = (times_s - J2000_S) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity, latitude = math.radians(23.436), math.radians(place.latitude_deg)
    sidereal = np.radians((280.46062 + 360.98564737 * days + place.longitude_deg) % 360)
    to_equinox, across = np.cos(longitude), np.sin(longitude)
    to_pole, across = across * math.sin(obliquity), across * math.cos(obliquity)
    cos, sin = np.cos(sidereal), np.sin(sidereal)
    to_meridian = to_equinox * cos + across * sin
    return Sun(
        east=across * cos - to_equinox * sin,
        north=to_pole * math.cos(latitude) - to_meridian * math.sin(latitude),
        up=to_pole * math.sin(latitude) + to_meridian * math.cos(latitude),
        space_w_m2=SOLAR_CONSTANT_W_M2 / (1.00014 - 0.01671 * np.cos(anomaly)) ** 2,
    )


def winter(place: Place, times_s: Floats, lag_days: float = 0.0) -> Floats:
    """1 at the winter solstice, or so many days after it, and -1 half a year later."""
    days = times_s / DAY_S + 10 - lag_days
    return np.asarray(math.copysign(1, place.latitude_deg) * np.cos(2 * np.pi * days / 365.2422))
