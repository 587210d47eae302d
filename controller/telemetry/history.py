"""Turns what the loop does into InfluxDB points."""

import math
from collections.abc import Mapping
from dataclasses import asdict

from controller.config.influxdb import InfluxDb
from controller.control.machine import StateChange
from controller.series import SAME_INSTANT_S
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from controller.service.tick import Flows, Tick
from controller.telemetry.influx import InfluxWriter
from controller.telemetry.lines import line
from controller.telemetry.reports import states

SLOW_EVERY_S = 60.0


class InfluxHistory(Listener):
    def __init__(self, loop: ControlLoop, settings: InfluxDb) -> None:
        self._loop, self._interval_s = loop, settings.interval_s
        self._writer = InfluxWriter(settings)
        self._ticks: list[Tick] = []
        self._slow_s = -math.inf

    def on_tick(self, tick: Tick) -> None:
        time_s = tick.snapshot.time
        if self._ticks and not 0 <= time_s - self._ticks[0].snapshot.time < self._interval_s - SAME_INSTANT_S:
            self._write_flows()
        self._ticks.append(tick)
        if abs(time_s - self._slow_s) >= SLOW_EVERY_S:
            self._write_slow(time_s)

    def on_change(self, change: StateChange) -> None:
        fields = {"source": change.source, "state": change.state, "reason": change.reason}
        self._write("state_change", fields, self._loop.time_s, region=change.region)

    async def run(self) -> None:
        await self._writer.run()

    async def close(self) -> None:
        if self._ticks:
            self._write_flows()
            self._write_slow(self._loop.time_s)
        await self._writer.flush()

    def _write_flows(self) -> None:
        """Means over time, so that power times `duration_s` sums to the energy."""
        ticks, self._ticks = self._ticks, []
        duration_s = sum(tick.reading.step_s for tick in ticks)
        means = {
            name: sum(tick.flows[index] * tick.reading.step_s for tick in ticks) / duration_s
            for index, name in enumerate(Flows._fields)
        }
        last, time_s = ticks[-1], ticks[0].snapshot.time
        latest = {"soc_pct": last.snapshot.soc_pct, "setpoint_w": last.setpoint.battery_w}
        self._write("flows", {**means, **latest, "duration_s": duration_s}, time_s)
        self._write("states", states(self._loop), time_s)

    def _write_slow(self, time_s: float) -> None:
        self._slow_s = time_s
        self._write("totals", asdict(self._loop.ledger.totals), time_s)
        health = asdict(self._loop.estimator.health())
        self._write(
            "health", {key: value for key, value in health.items() if isinstance(value, float)}, time_s
        )

    def _write(self, name: str, fields: Mapping[str, float | str | None], time_s: float, **tags: str) -> None:
        self._writer.add(line(name, {"site": self._loop.config.site.id, **tags}, fields, time_s))
