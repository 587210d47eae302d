"""The PV array and the wind turbine."""

from typing import Annotated

from pydantic import Field

from controller.config.section import NonNegative, Positive, Section


class Pv(Section):
    peak_kw: NonNegative = 6.0
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 35.0
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] = 180.0  # from north, clockwise


class Wind(Section):
    rated_kw: NonNegative = 10.0
    hub_height_m: Positive = 15.0
    measured_height_m: Positive = 10.0
    roughness_m: Positive = 0.25
