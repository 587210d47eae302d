"""The twin under a scenario's control."""

import math
from collections.abc import Iterator

import numpy as np

from controller.config import Config
from controller.control.snapshot import PowerRange, Reading, following_w
from controller.kernel import clamp
from controller.units import DAY_S
from twin.hardware.site import Site
from twin.hil.scenario import World
from twin.inputs.source import Chunk, Inputs
from twin.inputs.span import Span
from twin.plant.device import OWN_CONTROL, TAKES_POWER, pinned
from twin.plant.site import Conditions

STEP_S = 0.2


class FaultySite(Site):
    """It reports a scenario's temperature and BMS limits but does not enforce them: the controller must.

    A device that does not report its BMS's limits keeps to them by itself.
    """

    def __init__(self, config: Config, start_s: float, reports_bms_limits: bool = True) -> None:
        self.world = World()
        self._reports_bms_limits = reports_bms_limits
        # What the command came to at the last step's load. None under the device's own control.
        self.commanded_w: float | None = None
        span = Span(start_s, STEP_S, round(7 * DAY_S / STEP_S))
        super().__init__(config, Inputs(start_s, span.end_s, span, True, [], lambda _: None, _blank), span)

    def drops_command(self) -> bool:
        return self.world.writes == "dropped" or super().drops_command()

    def _look(self, now: Conditions) -> tuple[Conditions, Reading]:
        world = self.world
        now, reading = super()._look(now._replace(load_w=world.load_w + world.ev_w, pv_w=world.pv_w))
        return now, reading._replace(
            soc_pct=clamp(reading.soc_pct + world.soc_error_pct, 0.0, 100.0),
            temp_c=world.temp_c + world.temp_swing_c * (self.steps_done % 2),
            max_charge_w=min(reading.max_charge_w, world.max_charge_w),
            max_discharge_w=min(reading.max_discharge_w, world.max_discharge_w),
            ev_w=world.ev_w,
            grid_available=world.grid_available,
        )

    def _move(self, power: PowerRange, curtail_above_w: float) -> None:
        now, gauges, world = self.now, self.live_gauges, self.world
        if math.isnan(power.battery_w):
            self.commanded_w = None
        else:
            if not self._reports_bms_limits:
                kept_w = (clamp(each_w, -gauges.max_charge_w, gauges.max_discharge_w) for each_w in power[:3])
                power = PowerRange._make((*kept_w, power.grid_target_w))
            meter_w = now.load_w - now.pv_w - self.state.other_battery_w
            is_pinned = self.plant.device.takes == TAKES_POWER
            self.commanded_w = power.battery_w if is_pinned else following_w(power, meter_w)
        instead = {"ignoring": pinned(0.0), "deaf": OWN_CONTROL, "overridden": pinned(world.app_w)}
        super()._move(instead.get(world.inverter, power), curtail_above_w)


def _blank(span: Span) -> Iterator[Chunk]:
    zeros = np.zeros(100)
    while True:
        yield Chunk(zeros, zeros, zeros, zeros + math.nan)
