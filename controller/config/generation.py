"""The PV array and the wind turbine."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from controller.config.section import NonNegative, Positive, Section

Size = Annotated[float, Field(ge=0, le=1e6)]
Tilt = Annotated[float, Field(ge=0, le=90)]
Azimuth = Annotated[float, Field(ge=0, le=360)]  # from north, clockwise
WindSpeed = Annotated[float, Field(ge=0, le=60)]


class Plane(Section):
    """A roof, or any set of panels that face one way."""

    peak_kw: Annotated[float, Field(gt=0, le=1e6)]
    tilt_deg: Tilt
    azimuth_deg: Azimuth


Planes = Annotated[tuple[Plane, ...], Field(max_length=6)]


class Pv(Section):
    peak_kw: Size = 6.0  # with planes, their sum
    tilt_deg: Tilt = 35.0
    azimuth_deg: Azimuth = 180.0
    planes: Planes = ()  # in place of the three keys above
    inverter_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.96
    inverter_kw: NonNegative | None = None  # clips the output

    @model_validator(mode="after")
    def _peak_is_the_sum_of_the_planes(self) -> Self:
        if self.planes:
            total_kw = sum(plane.peak_kw for plane in self.planes)
            if "peak_kw" in self.model_fields_set and not math.isclose(self.peak_kw, total_kw, rel_tol=0.01):
                raise ValueError(f"the planes add up to {total_kw:g} kW; leave peak_kw out, or make it that")
            if self.model_fields_set & {"tilt_deg", "azimuth_deg"}:
                raise ValueError("each of the planes has its own tilt_deg and azimuth_deg; leave these out")
            object.__setattr__(self, "peak_kw", total_kw)  # not as a given key, so that it follows a change
        return self

    @property
    def all_planes(self) -> tuple[Plane, ...]:
        """The planes, or the one that the section describes. None if `peak_kw` is 0."""
        if self.planes or not self.peak_kw:
            return self.planes
        return (Plane(peak_kw=self.peak_kw, tilt_deg=self.tilt_deg, azimuth_deg=self.azimuth_deg),)


class Wind(Section):
    power_curve: tuple[tuple[WindSpeed, Size], ...] | None = None  # m/s at the hub, and kW
    # The curve is scaled to peak at this. It defaults to the curve's own peak.
    rated_kw: Size = 10.0
    hub_height_m: Positive = 15.0
    measured_height_m: Positive = 10.0
    roughness_m: Positive = 0.25
    rotor_inertia_kg_m2: NonNegative | None = None  # these two default to a rotor that fits `rated_kw`
    rotor_rpm: Annotated[float, Field(gt=0, le=5000)] | None = None
    mean_speed_m_s: Annotated[float, Field(ge=0, le=20)] = 4.5  # of generated wind, at the measured height

    @model_validator(mode="before")
    @classmethod
    def _rated_as_the_curve(cls, table: Any) -> Any:
        try:
            return {"rated_kw": max(float(power_kw) for _, power_kw in table["power_curve"]), **table}
        except (KeyError, TypeError, ValueError):
            return table  # no curve, or one that its field will refuse

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.roughness_m >= min(self.hub_height_m, self.measured_height_m):
            raise ValueError("roughness_m must be below hub_height_m and measured_height_m")
        curve = self.power_curve
        if curve is not None and (
            len(curve) < 2
            or any(slower[0] >= faster[0] for slower, faster in pairwise(curve))
            or not any(power_kw for _, power_kw in curve)
        ):
            raise ValueError(
                "power_curve takes [m/s, kW] pairs by rising speed, such as [[3, 0], [10, 5], [25, 5]]"
            )
        return self
