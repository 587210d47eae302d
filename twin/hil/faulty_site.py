"""The twin under a scenario's control."""

import math
from collections.abc import Iterator

import numpy as np

from controller.config import Config
from controller.control.snapshot import PowerRange, Reading
from controller.kernel import clamp
from controller.units import DAY_S
from twin.hardware.site import Site
from twin.hil.scenario import World
from twin.inputs.source import Chunk, Inputs
from twin.inputs.span import Span
from twin.plant.device import pinned
from twin.plant.site import Conditions

STEP_S = 0.2


class FaultySite(Site):
    """It reports a scenario's temperature and BMS limits but does not enforce them: the controller must."""

    def __init__(self, config: Config, start_s: float) -> None:
        self.world = World()
        self.commanded_w: float | None = None  # in the last step; None under the device's own control
        span = Span(start_s, STEP_S, round(7 * DAY_S / STEP_S))
        super().__init__(config, Inputs(start_s, span.end_s, span, True, [], lambda _: None, _blank), span)

    def _look(self, now: Conditions) -> tuple[Conditions, Reading]:
        world = self.world
        now, reading = super()._look(now._replace(load_w=world.load_w + world.ev_w, pv_w=world.pv_w))
        return now, reading._replace(
            soc_pct=clamp(reading.soc_pct + world.soc_error_pct, 0.0, 100.0),
            temp_c=world.temp_c,
            max_charge_w=min(reading.max_charge_w, world.max_charge_w),
            max_discharge_w=min(reading.max_discharge_w, world.max_discharge_w),
            ev_w=world.ev_w,
            grid_available=world.grid_available,
        )

    def _move(self, power: PowerRange, curtail_above_w: float) -> None:
        self.commanded_w = None if math.isnan(power.battery_w) else power.battery_w
        super()._move(pinned(0.0) if self.world.inverter == "ignoring" else power, curtail_above_w)


def _blank(span: Span) -> Iterator[Chunk]:
    zeros = np.zeros(100)
    while True:
        yield Chunk(zeros, zeros, zeros, zeros + math.nan)
