"""Turns what the loop does into InfluxDB points."""

import asyncio
import math
import re
import resource
import time
from collections.abc import Mapping

from controller.config.influxdb import InfluxDb
from controller.control.machine import Mode, StateChange
from controller.devices.command import Command
from controller.series import SAME_INSTANT_S
from controller.service.listener import Listener
from controller.service.tick import Flows, Tick
from controller.telemetry.influx import InfluxWriter
from controller.telemetry.lines import line
from controller.telemetry.reports import Reports
from controller.units import DAY_S, HOUR_S

SLOW_EVERY_S = 60.0
SERVICE_EVERY_S = 20.0
MAX_TICKS_A_POINT = 5000


class InfluxHistory(Listener):
    """Points carry the measurements' time, except `service`, which must go on when they stop."""

    def __init__(self, reports: Reports, settings: InfluxDb) -> None:
        self._reports, self._loop, self._interval_s = reports, reports.loop, settings.interval_s
        self._writer = InfluxWriter(settings, self._loop.config.site.state_path / "spool")
        self._ticks: list[Tick] = []
        self._command: Command | None = None  # as of the last tick
        self._slow_s = self._hourly_s = self._daily_s = -math.inf
        self._owes_plan_ahead = False
        self._written_states: dict[str, str] = {}
        reports.on_plan_report.append(self._write_plan)
        reports.warning_sources.append(self._warnings)

    def on_tick(self, tick: Tick) -> None:
        time_s, ticks = tick.reading.time_s, self._ticks
        is_inside = ticks and 0 <= time_s - ticks[0].reading.time_s < self._interval_s - SAME_INSTANT_S
        if not is_inside or len(ticks) == MAX_TICKS_A_POINT:
            self._write_flows()
            self._write_states(time_s)
        self._ticks.append(tick)
        self._command = self._reports.device.actuator.command
        if self._owes_plan_ahead and self._writer.api.server_version is not None:
            self._write_plan()
        if abs(time_s - self._slow_s) >= SLOW_EVERY_S:
            self._write_slow(tick)

    def on_change(self, change: StateChange) -> None:
        time_s = self._loop.time_s
        if change.state in (Mode.FAILSAFE, Mode.STOPPING):
            self._write_flows()
            time_s += max(time.monotonic() - self._loop.heard_clock_s, 0.001) if self._loop.ticks else 0.0
            self._write_states(time_s)
        fields = {"source": change.source, "state": change.state, "reason": change.reason}
        self._write("state_change", fields, time_s, region=change.region)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._writer.run())
            while True:
                self._write_service()
                await asyncio.sleep(SERVICE_EVERY_S)

    async def close(self) -> None:
        if self._loop.last_tick is not None:
            self._hourly_s = -math.inf
            self._write_slow(self._loop.last_tick)
        self._write_service()
        await self._writer.close()

    def _write_flows(self) -> None:
        """Means over time, so that power times `duration_s` sums to the energy."""
        ticks, self._ticks = self._ticks, []
        if not ticks:
            return
        duration_s = sum(tick.reading.step_s for tick in ticks)
        means = {
            name: sum(tick.flows[index] * tick.reading.step_s for tick in ticks) / duration_s
            for index, name in enumerate(Flows._fields)
        }
        last = ticks[-1]
        latest = {
            name: getattr(last.snapshot, name) for name in ("soc_pct", "temp_c", "voltage_v", "current_a")
        }
        fields = {**means, **latest, "setpoint_w": last.setpoint.battery_w, "duration_s": duration_s}
        if command := self._command:
            fields["command_w"] = command.battery_w
            fields["command_min_w"], fields["command_max_w"] = command.min_battery_w, command.max_battery_w
        self._write("flows", fields, ticks[0].reading.time_s)

    def _write_states(self, time_s: float) -> None:
        states = self._reports.states() | {"actuator": self._reports.device.actuator.state.value}
        if states != self._written_states:
            self._written_states = states
            self._write("states", states, time_s)

    def _write_slow(self, tick: Tick) -> None:
        self._slow_s = time_s = tick.reading.time_s
        self._written_states = {}
        self._write("totals", self._reports.totals(), time_s)
        if not math.isnan(tick.import_price):
            self._write(
                "prices", {"import_price": tick.import_price, "export_price": tick.export_price}, time_s
            )
        health = self._reports.health()
        self._write("health", _numbers(health), time_s)
        if abs(time_s - self._daily_s) >= DAY_S:
            # For charts over months. InfluxDB 3 Core makes a file of every ten minutes that hold a point,
            # and refuses a query that needs more than 432.
            self._daily_s = time_s
            self._write("health_daily", _numbers(health), time_s)
        if abs(time_s - self._hourly_s) >= HOUR_S:
            self._hourly_s = time_s
            for one in health["cycle_histogram"]:  # padded, because tags sort as text
                self._write("cycles", {"cycles": one["cycles"]}, time_s, depth_pct=f"{one['to_pct']:06.2f}")

    def _write_plan(self) -> None:
        """InfluxDB 3 gets only the present slot, since each plan would add a file for every slot to come."""
        version, slots = self._writer.api.server_version, self._reports.plan()["slots"]
        self._owes_plan_ahead = version is None
        for slot in slots if re.match(r"v?[12]\.", version or "") else slots[:1]:
            self._write("plan", _numbers(slot), slot["start"])

    def _write_service(self) -> None:
        status = self._reports.status()
        fields = {name: status[name] for name in ("age_s", "ticks", "faults", "failed_plans")}
        fields |= {f"dropped_{kind}": count for kind, count in status["dropped"].items()}
        fields["failsafe"] = status["mode"] == Mode.FAILSAFE
        fields["actuator_fault"] = bool(self._reports.device.actuator.fault)
        fields["peak_memory_bytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        fields["spool_bytes"] = self._writer.spool.size_bytes
        fields["rejected_batches"] = self._writer.api.rejected_batches
        fields["lost_lines"] = self._writer.lost_lines
        self._write("service", fields, time.time())

    def _warnings(self) -> list[str]:
        if self._writer.error:
            return [f"InfluxDB takes no points, so they are kept for later: {self._writer.error}"]
        rejection = self._writer.api.rejection
        return [f"InfluxDB rejects some points, which are dropped: {rejection}"] if rejection else []

    def _write(self, name: str, fields: Mapping[str, float | str | None], time_s: float, **tags: str) -> None:
        if not self._reports.device.is_second:
            self._writer.add(line(name, {"site": self._loop.config.site.id, **tags}, fields, time_s))


def _numbers(report: Mapping[str, object]) -> dict[str, float]:
    times = ("time", "start", "end")
    return {
        key: value for key, value in report.items() if isinstance(value, float | int) and key not in times
    }
