"""Status, health and plan as JSON-ready dictionaries, for MQTT, InfluxDB and the status page alike."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from controller import __version__
from controller.control.machine import Mode
from controller.control.states import PowerBalance
from controller.devices.actuator import State
from controller.devices.device import Role
from controller.devices.hardware import Hardware
from controller.planning.plan import Plan
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from controller.service.savings import Savings
from controller.service.tick import Flows, Tick
from controller.telemetry.advice import with_advice

Report = dict[str, Any]

PLAN_REPORT_EVERY_S = 0.2  # a fast replay makes plans more often than anyone can read them
SAME_POWER_W, SAME_POWER_SHARE = 50.0, 0.1
PRICED_STRATEGIES = ("lifetime", "day_phase")


class Reports(Listener):
    def __init__(self, loop: ControlLoop, device: Hardware) -> None:
        self.loop, self.device = loop, device
        self.warning_sources: list[Callable[[], Iterable[str]]] = [self._device_warnings, self._plan_warnings]
        self.status_sources: list[Callable[[], Mapping[str, object]]] = []
        self.savings = Savings(loop)
        self.on_plan_report: list[Callable[[], None]] = []
        self._wishes_w: deque[float] = deque(maxlen=2)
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
        loop, machine, actuator = self.loop, self.loop.machine, self.device.actuator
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
            "reason": self._reason(tick) if tick else machine.reason,
            "plan_reason": self._plan_reason() if is_running else None,
            "plan_time": self.plan()["time"],
            "role": self.device.role.value,
            "actuator": actuator.state.value,
            "actuator_reason": actuator.reason,
            "command_w": actuator.command_w,
            "warnings": [warning for source in self.warning_sources for warning in source()],
            "strategy": loop.orders.strategy,
            "reserve_pct": loop.orders.reserve_pct,
            "manual_w": loop.orders.manual_w if manual_left_s else None,
            "manual_left_s": round(manual_left_s),
            "orders": loop.orders.report(),
            "soc_pct": tick.snapshot.soc_pct if tick else None,
            **{name: round(getattr(tick.flows, name), 1) if tick else None for name in Flows._fields},
            "setpoint_w": tick.setpoint.battery_w if tick else None,
            "currency": loop.config.site.currency,
            "import_price": tick.import_price if tick else None,
            "export_price": tick.export_price if tick else None,
            "price_source": "mqtt",
            "forecast_source": "mqtt",
            "totals": self.totals(),
            "saved_since": self.savings.since_s,
            "ticks": loop.ticks,
            "faults": loop.faults,
            "failed_plans": loop.plans.failures,
            "dropped": dict(loop.dropped),
            **{key: value for source in self.status_sources for key, value in source().items()},
        }

    def fault(self) -> str:
        """Why the device does not do as it is told, or nothing."""
        return self.device.actuator.fault

    def _reason(self, tick: Tick) -> str:
        """The controller's own words only while the battery does what they say."""
        machine, actuator = self.loop.machine, self.device.actuator
        measured_w, wished_w = tick.snapshot.battery_w, tick.setpoint.battery_w
        doing = "the battery's power is not measured" if measured_w is None else _doing(measured_w)
        if actuator.fault:
            return f"{doing}; {actuator.fault}"
        wish = machine.balance_reason() if machine.mode is Mode.RUNNING else machine.reason
        if wished_w is None:
            return wish
        net_w = tick.reading.net_load_w
        is_local = machine.balance.state in (PowerBalance.LOCAL_CHARGE, PowerBalance.LOCAL_DISCHARGE)
        if machine.mode is Mode.RUNNING and is_local and abs(wished_w - net_w) > SAME_POWER_W:
            wish = f"{_doing(wished_w)}, with {abs(net_w):.0f} W of {'surplus' if net_w < 0 else 'demand'}"
        is_commanded = self.device.role is Role.CONTROL and actuator.state is State.COMMANDING
        if measured_w is None:
            is_as_wished = is_commanded
        else:
            # The measurement came before this setpoint, so it may still show the one before.
            is_as_wished = any(
                abs(measured_w - power_w) <= max(SAME_POWER_W, SAME_POWER_SHARE * abs(power_w))
                for power_w in (self._wishes_w if is_commanded else [wished_w])
                if power_w * wished_w > 0 or power_w == wished_w
            )
        if is_as_wished:
            return wish
        wanted = f"{'charging' if wished_w < 0 else 'discharging'} at {abs(wished_w):.0f} W"
        wanted = wanted if round(wished_w) else "rest"
        return f"{doing}; Cellward {'has asked' if is_commanded else 'would ask'} for {wanted}"

    def problems(self) -> dict[str, str] | None:
        """What the owner should be told of if it lasts, by name. None while the service starts or stops."""
        machine = self.loop.machine
        if machine.mode in (Mode.STARTING, Mode.STOPPING) or self.device.is_second:
            return None
        problems = {"actuator": self.fault(), "prices": self._missing_prices()}
        if machine.mode is Mode.FAILSAFE:
            problems["failsafe"] = f"the battery is left to its own control: {machine.reason}"
        return {name: with_advice(text) for name, text in problems.items() if text}

    def _plan_reason(self) -> str:
        return self.loop.orders.steering_reason(self.loop.time_s) or self.loop.plans.slot.reason

    def _missing_prices(self) -> str:
        loop, tick = self.loop, self.loop.last_tick
        is_needed = loop.orders.strategy in PRICED_STRATEGIES or loop.config.prices.source != "mqtt"
        is_missing = tick is not None and loop.plans.plan is not None and math.isnan(tick.import_price)
        return "no electricity price is known for the present" if is_needed and is_missing else ""

    def _plan_warnings(self) -> Iterable[str]:
        if missing := self._missing_prices():
            yield missing
        if (shortfall_pct := self.plan().get("goal_shortfall_pct", 0.0)) >= 1:
            yield f"the charge goal will be missed by about {shortfall_pct:.0f} points"

    def _device_warnings(self) -> Iterable[str]:
        if self.device.rival:
            yield f"a second controller of this site runs on {self.device.rival}"
        if self.loop.machine.mode is Mode.FAILSAFE:
            yield self.device.problem() or self.loop.machine.reason

    def totals(self) -> dict[str, float]:
        totals = self.loop.ledger.totals
        saved = asdict(self.savings.saved) | {"total": self.savings.saved.total}
        return asdict(totals) | {
            **{f"saved_{part}": amount for part, amount in saved.items()},
            "saved_against_no_battery": totals.bill_without_battery - totals.bill,
            "saved_against_self_consumption": totals.bill_with_self_consumption - totals.bill,
        }

    def health(self) -> Report:
        return {"time": self.loop.time_s, **asdict(self.loop.estimator.health())}

    def plan(self) -> Report:
        return _no_plan() if self.loop.plans.plan is None else self._plan_report

    def on_tick(self, tick: Tick) -> None:
        self._wishes_w.append(tick.setpoint.battery_w or 0.0)

    def on_plan(self, plan: Plan) -> None:
        self._is_replanned.set()

    async def run(self) -> None:
        while True:
            await self._is_replanned.wait()
            self._is_replanned.clear()
            if (plan := self.loop.plans.plan) is not None:
                # It plays the forecast through, so it takes a thread.
                self._plan_report = await asyncio.to_thread(_describe, self._as_steered(plan))
                for callback in self.on_plan_report:
                    callback()
            await asyncio.sleep(PLAN_REPORT_EVERY_S)

    def _as_steered(self, plan: Plan) -> Plan:
        """With a hold or a charge laid over it, as the loop does."""
        orders, starts_s = self.loop.orders, plan.outlook.edges_s.tolist()
        if not orders.steering_reason(starts_s[0]):
            return plan
        directives = [orders.steer(one, starts_s[slot]) for slot, one in enumerate(plan.directives)]
        reasons = [orders.steering_reason(starts_s[slot]) or one for slot, one in enumerate(plan.reasons)]
        return replace(plan, directives=directives, reasons=reasons)


def _doing(battery_w: float) -> str:
    verb = "charges" if battery_w < 0 else "discharges"
    return f"the battery {verb} at {abs(battery_w):.0f} W" if round(battery_w) else "the battery rests"


def _no_plan() -> Report:
    return {"time": None, "reason": "No plan is at hand", "slots": []}


def _describe(plan: Plan) -> Report:
    outlook = plan.outlook
    edges_s, forecast = outlook.edges_s.tolist(), outlook.forecast.mean
    slots = [
        {
            "start": edges_s[index],
            "end": edges_s[index + 1],
            "import_price": round(float(outlook.prices.import_per_kwh[index]), 5),
            "export_price": round(float(outlook.prices.export_per_kwh[index]), 5),
            "price_is_estimate": bool(outlook.is_estimate[index]),
            "expected_soc_pct": round(plan.expected_soc_pct[index], 1),
            "load_w": round(float(forecast.load_w[index]), 1),
            "generation_w": round(float(forecast.generation_w[index]), 1),
            **{key: round(value, 1) for key, value in directive._asdict().items() if math.isfinite(value)},
            "reason": plan.reasons[index],
        }
        for index, directive in enumerate(plan.directives)
    ]
    facts = {"soc_pct": outlook.soc_pct, "goal_shortfall_pct": round(plan.goal_shortfall_pct, 1)}
    return {"time": outlook.now_s, "reason": plan.reasons[0], **facts, "slots": slots}
