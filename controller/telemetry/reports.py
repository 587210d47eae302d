"""Status, health and plan as JSON-ready dictionaries, for MQTT, InfluxDB and the status page alike."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

from controller import __version__
from controller.control.machine import Mode
from controller.devices.device import Device
from controller.planning.plan import Plan
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from controller.service.tick import Flows

Report = dict[str, Any]

PLAN_REPORT_EVERY_S = 0.2  # a fast replay makes plans more often than anyone can read them


class Reports(Listener):
    def __init__(self, loop: ControlLoop, device: Device) -> None:
        self.loop, self.device = loop, device
        self.warning_sources: list[Callable[[], Iterable[str]]] = [self._device_warnings]
        self.on_plan_report: list[Callable[[], None]] = []
        self._plan_report = _no_plan()
        self._is_replanned = asyncio.Event()

    def states(self) -> dict[str, str]:
        machine = self.loop.machine
        return {
            "mode": machine.mode.value,
            "battery_state": machine.battery.label,
            "day_phase": machine.phase.label,
            "power_balance": machine.balance.label,
        }

    def status(self) -> Report:
        loop, machine = self.loop, self.loop.machine
        tick = loop.last_tick if machine.mode in (Mode.RUNNING, Mode.MANUAL) else None
        is_running = machine.mode is Mode.RUNNING
        manual_left_s = loop.orders.manual_left_s(loop.timeline.time_s)
        return {
            "site": loop.config.site.id,
            "version": __version__,
            "time": loop.time_s,
            "timezone": loop.config.site.timezone,
            "age_s": round(time.monotonic() - loop.heard_clock_s, 1),
            **self.states(),
            "reason": machine.balance_reason() if is_running else machine.reason,
            "plan_reason": loop.plans.slot.reason if is_running else None,
            "plan_time": self.plan()["time"],
            "role": self.device.role.value,
            "warnings": [warning for source in self.warning_sources for warning in source()],
            "strategy": loop.orders.strategy,
            "reserve_pct": loop.orders.reserve_pct,
            "manual_w": loop.orders.manual_w if manual_left_s else None,
            "manual_left_s": round(manual_left_s),
            "soc_pct": tick.snapshot.soc_pct if tick else None,
            **{name: round(getattr(tick.flows, name), 1) if tick else None for name in Flows._fields},
            "setpoint_w": tick.setpoint.battery_w if tick else None,
            "currency": loop.config.site.currency,
            "import_price": tick.import_price if tick else None,
            "export_price": tick.export_price if tick else None,
            "totals": self.totals(),
            "ticks": loop.ticks,
            "faults": loop.faults,
            "failed_plans": loop.plans.failures,
            "dropped": dict(loop.dropped),
        }

    def _device_warnings(self) -> Iterable[str]:
        if self.device.rival:
            yield f"a second controller of this site runs on {self.device.rival}"
        if self.loop.machine.mode is Mode.FAILSAFE and (problem := self.device.problem()):
            yield problem

    def totals(self) -> dict[str, float]:
        totals = self.loop.ledger.totals
        return asdict(totals) | {
            "saved_against_no_battery": totals.bill_without_battery - totals.bill,
            "saved_against_self_consumption": totals.bill_with_self_consumption - totals.bill,
        }

    def health(self) -> Report:
        return {"time": self.loop.time_s, **asdict(self.loop.estimator.health())}

    def plan(self) -> Report:
        return _no_plan() if self.loop.plans.plan is None else self._plan_report

    def on_plan(self, plan: Plan) -> None:
        self._is_replanned.set()

    async def run(self) -> None:
        while True:
            await self._is_replanned.wait()
            self._is_replanned.clear()
            if (plan := self.loop.plans.plan) is not None:
                self._plan_report = await asyncio.to_thread(_describe, plan)  # it plays the forecast through
                for callback in self.on_plan_report:
                    callback()
            await asyncio.sleep(PLAN_REPORT_EVERY_S)


def _no_plan() -> Report:
    return {"time": None, "reason": "No plan is at hand", "slots": []}


def _describe(plan: Plan) -> Report:
    outlook = plan.outlook
    edges_s = outlook.edges_s.tolist()
    slots = [
        {
            "start": edges_s[index],
            "end": edges_s[index + 1],
            "import_price": round(float(outlook.prices.import_per_kwh[index]), 5),
            "export_price": round(float(outlook.prices.export_per_kwh[index]), 5),
            "price_is_estimate": bool(outlook.is_estimate[index]),
            "expected_soc_pct": round(plan.expected_soc_pct[index], 1),
            **{key: round(value, 1) for key, value in directive._asdict().items() if math.isfinite(value)},
            "reason": plan.reasons[index],
        }
        for index, directive in enumerate(plan.directives)
    ]
    return {"time": outlook.now_s, "reason": plan.reasons[0], "slots": slots}
