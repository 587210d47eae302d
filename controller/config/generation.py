"""The PV array and the wind turbine."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from controller.config.section import NonNegative, Positive, Section

Size = Annotated[float, Field(ge=0, le=1e6)]
WindSpeed = Annotated[float, Field(ge=0, le=60)]


class Pv(Section):
    peak_kw: Size = 6.0
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 35.0
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] = 180.0  # from north, clockwise
    inverter_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.96
    inverter_kw: NonNegative | None = None  # clips the output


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
