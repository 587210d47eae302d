"""Status, health and plan as JSON-ready dictionaries, for MQTT and the status page alike."""

import math
import time
from dataclasses import asdict
from typing import Any

from controller import __version__
from controller.control.machine import Mode
from controller.planning.plan import Plan
from controller.service.loop import ControlLoop
from controller.service.tick import Flows


def states(loop: ControlLoop) -> dict[str, str]:
    machine = loop.machine
    return {
        "mode": machine.mode.value,
        "battery_state": machine.battery.label,
        "day_phase": machine.phase.label,
        "power_balance": machine.balance.label,
    }


def status_report(loop: ControlLoop) -> dict[str, Any]:
    machine = loop.machine
    tick = loop.last_tick if machine.mode in (Mode.RUNNING, Mode.MANUAL) else None
    is_running = machine.mode is Mode.RUNNING
    manual_left_s = loop.orders.manual_left_s(loop.timeline.time_s)
    return {
        "site": loop.config.site.id,
        "version": __version__,
        "time": loop.time_s,
        "age_s": round(time.monotonic() - loop.heard_clock_s, 1),
        **states(loop),
        "reason": machine.balance_reason() if is_running else machine.reason,
        "plan_reason": loop.plans.slot.reason if is_running else None,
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
        "totals": asdict(loop.ledger.totals),
        "ticks": loop.ticks,
        "faults": loop.faults,
        "failed_plans": loop.plans.failures,
        "dropped": dict(loop.dropped),
    }


def health_report(loop: ControlLoop) -> dict[str, Any]:
    return {"time": loop.time_s, **asdict(loop.estimator.health())}


def plan_report(plan: Plan) -> dict[str, Any]:
    outlook = plan.outlook
    edges_s = outlook.edges_s.tolist()
    slots = [
        {
            "start": edges_s[index],
            "end": edges_s[index + 1],
            "import_price": round(float(outlook.prices.import_per_kwh[index]), 5),
            "export_price": round(float(outlook.prices.export_per_kwh[index]), 5),
            **{key: round(value, 1) for key, value in directive._asdict().items() if math.isfinite(value)},
            "reason": plan.reasons[index],
        }
        for index, directive in enumerate(plan.directives)
    ]
    return {"time": outlook.now_s, "reason": plan.reasons[0], "slots": slots}
