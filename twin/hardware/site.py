"""The twin as a piece of hardware, a step at a time. Each protocol is a face on this."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from controller.config import Config
from controller.control.directive import PV_OFF
from controller.control.limits import narrowed
from controller.control.snapshot import PowerRange, Reading, Setpoint
from controller.kernel import clamp
from controller.series import SAME_INSTANT_S
from twin.engine import trace
from twin.engine.accounts import Accounts, book
from twin.hardware.gauges import Gauges, read_gauges
from twin.inputs.market import Market
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.plant.device import OWN_CONTROL, drops_command, is_report_due, own_range_w
from twin.plant.site import Conditions, advance, build_plant, sense

TRACE_ROWS = 4096


class Site:
    """`now`, `reading` and `live_gauges` describe the coming step, and `state` the end of the last one.

    A face shows `gauges`, and before each `step` passes on its command with `obey` or `self_consume`.
    """

    now: Conditions
    reading: Reading
    live_gauges: Gauges
    _gauges: Gauges

    def __init__(
        self,
        config: Config,
        inputs: Inputs,
        span: Span,
        on_progress: Callable[[float], None] | None = None,
        on_trace: trace.OnTrace | None = None,
    ) -> None:
        self.config, self.span, self._generated = config, span, inputs.generated
        self._on_progress, self._on_trace = on_progress, on_trace
        self._accounts = Accounts.open(span, inputs.spot_eur_mwh(span))
        self.market = Market(self._accounts.spot_eur_mwh, config.site.zone)
        self.plant, self.state = build_plant(config)
        self._lease: Setpoint | None = None
        self.steps_done = self.own_control_steps = self._slot = self._untraced = 0
        self._rows = np.empty((TRACE_ROWS, len(trace.COLUMNS)))
        self._conditions = _conditions(inputs, span)
        self._begin_step()

    @property
    def is_done(self) -> bool:
        return self.steps_done == self.span.steps

    @property
    def share_done(self) -> float:
        return self.steps_done / self.span.steps

    @property
    def gauges(self) -> Gauges:
        """What the device shows, which is its last report."""
        return self._gauges

    @property
    def has_news(self) -> bool:
        """Whether the device reports in the coming step. Most do in every one."""
        return is_report_due(self.plant.device, self.steps_done * self.span.step_s, self.span.step_s)

    def drops_command(self) -> bool:
        """A face asks this once for each write, and if so acknowledges the write and forgets it."""
        return drops_command(self.state.device, self.plant.device)

    def obey(self, setpoint: Setpoint) -> None:
        """The lease runs from the measurement that it answers, so a late setpoint gains no time."""
        self._lease = setpoint._replace(time=min(setpoint.time, self.now.time_s))

    def self_consume(
        self,
        min_battery_w: float = -math.inf,
        max_battery_w: float = math.inf,
        grid_target_w: float = 0.0,
        curtail_above_w: float | None = None,
        pv_off: bool = False,
    ) -> None:
        """For the coming step, the device's own control inside a window, which wins where the two differ."""
        own_w = own_range_w(self.reading.soc_pct, self.now.step_s, self.plant.limits)
        low_w, high_w = narrowed(min_battery_w, max_battery_w, *own_w)
        best_w = clamp(self.reading.net_load_w - grid_target_w, low_w, high_w)
        time_s, step_s = self.now.time_s, self.now.step_s
        self.obey(Setpoint(time_s, best_w, step_s, curtail_above_w, low_w, high_w, grid_target_w, pv_off))

    def step(self) -> None:
        lease, power, curtail_above_w = self._lease, OWN_CONTROL, math.inf
        if lease and lease.power_range and self.now.time_s + SAME_INSTANT_S < lease.time + lease.valid_s:
            power = lease.power_range
            curtail_above_w = math.inf if lease.curtail_above_w is None else lease.curtail_above_w
            curtail_above_w = PV_OFF if lease.pv_off else curtail_above_w
        else:
            self.own_control_steps += 1
        self._move(power, curtail_above_w)
        self._record()
        self.steps_done += 1
        if not self.is_done:
            self._begin_step()

    def _begin_step(self) -> None:
        self.now, self.reading = self._look(next(self._conditions))
        self.live_gauges = read_gauges(self.plant, self.state, self.now, self.reading)
        if self.has_news:
            self._gauges = self.live_gauges

    def _look(self, now: Conditions) -> tuple[Conditions, Reading]:
        return now, sense(self.state, self.plant, now)

    def _move(self, power: PowerRange, curtail_above_w: float) -> None:
        advance(self.state, self.plant, self.now, power, curtail_above_w)

    def _record(self) -> None:
        if self.steps_done >= self._accounts.edges[self._slot + 1]:
            self._slot += 1
        book(self._accounts.kwh[self._slot], self.now, self.state)
        if self._on_trace:
            trace.note_step(self._rows[self._untraced], self.now, self.state)
            self._untraced += 1
            if self._untraced == TRACE_ROWS:
                self.finish()
        if self._on_progress and self.steps_done % 16 == 0:
            self._on_progress(self.share_done)

    def finish(self) -> None:
        """Passes on the trace rows that are still held."""
        if self._on_trace and self._untraced:
            self._on_trace(self._rows[: self._untraced].copy())
            self._untraced = 0

    def summary(self) -> dict[str, Any]:
        played = replace(self._accounts, span=self.span._replace(steps=self.steps_done))
        return {
            "generated": self._generated,
            **played.summary(self.config),
            "final_soc_pct": self.state.soc_pct,
            "true_health_pct": self.state.health_pct,
            "own_control_steps": self.own_control_steps,
        }


def _conditions(inputs: Inputs, span: Span) -> Iterator[Conditions]:
    step = 0
    for chunk in inputs.chunks(span):
        for row in zip(*(column.tolist() for column in chunk), strict=True):
            yield Conditions(span.time_s(step), span.step_s, *row)
            step += 1
