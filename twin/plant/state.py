"""What acts on the site in a step, and what is true of it afterwards."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from twin.plant.device import DeviceState


class Conditions(NamedTuple):
    time_s: float
    step_s: float
    load_w: float
    pv_w: float  # on offer, before any of it is turned down
    wind_w: float
    temp_c: float


@dataclass(slots=True)
class PlantState:
    soc_pct: float  # of the present capacity
    battery_w: float = 0.0  # the powers are means over the last step
    grid_w: float = 0.0
    pv_w: float = 0.0  # as made
    wind_w: float = 0.0
    curtailed_w: float = 0.0  # throttled, clipped or switched off
    other_battery_w: float = 0.0
    other_soc_pct: float = 0.0
    measured_battery_w: float = math.nan  # the ideal battery has no sensor
    health_pct: float = 100.0
    device: DeviceState = field(default_factory=DeviceState)
