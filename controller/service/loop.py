"""The control loop: a setpoint for each snapshot, and a hand-back whenever there is doubt."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable

from controller.ageing.estimator import Estimator, observe
from controller.config import Config
from controller.control.directive import PV_OFF, SELF_CONSUMPTION
from controller.control.limits import limits_of
from controller.control.lost_guards import LostGuards
from controller.control.machine import Mode, StateChange, StateMachine
from controller.control.meter import MeterWatch, lag_s
from controller.control.snapshot import Reading, Setpoint, Snapshot
from controller.mqtt.messages import Command, Dropped
from controller.planning.plan import Plan, up_to_full
from controller.planning.planner import Planner
from controller.planning.tariff import missing_rate_note
from controller.service.ledger import Ledger
from controller.service.listener import Listener
from controller.service.orders import Orders
from controller.service.plans import Plans
from controller.service.tick import Tick, flows_of
from controller.service.timeline import Timeline

log = logging.getLogger(__name__)

LEASE_STEPS = 1.5  # a source with long steps gets a lease that outlasts one


class ControlLoop:
    def __init__(
        self, config: Config, send: Callable[[Setpoint], None], wall_clock: Callable[[], float] = time.time
    ) -> None:
        self.config, self._send = config, send
        self.machine = StateMachine(self.on_change)
        self.estimator = Estimator(config)
        self.planner = Planner(config, self.estimator)
        self.plans = Plans(self.planner, self._on_plan)
        self.ledger = Ledger()
        self.orders = Orders(config)
        self.timeline = Timeline(config.control.stale_after_s, wall_clock)
        self.limits = limits_of(config)
        self._meter_watch = MeterWatch()
        self._lost_guards = LostGuards(self.machine.memory.guards)
        self._released_because = ""
        self.listeners: list[Listener] = []
        self.last_tick: Tick | None = None
        self.ticks = 0
        self.faults = 0
        self.dropped = Counter(junk=0, oversized=0, retained=0, out_of_order=0)
        self.heard_clock_s = time.monotonic()
        if note := missing_rate_note(config):
            log.warning(note)
        if config.strategy.forecast == "perfect":
            log.warning("only `simulate` can see the future; forecasting from history")

    def on_snapshot(self, snapshot: Snapshot) -> None:
        if self.machine.mode is Mode.STOPPING:
            return
        try:
            step_s = self.timeline.accept(snapshot)
        except Dropped as dropped:
            self.on_dropped(dropped)
            return
        self.heard_clock_s = time.monotonic()
        if snapshot.time != self.timeline.time_s:
            snapshot = snapshot.model_copy(update={"time": self.timeline.time_s})
        snapshot = self._lost_guards.fill(snapshot, self.limits)
        reading = snapshot.reading(step_s)
        if not reading.grid_available:
            self.orders.end_manual()
        if (
            doubt := self._released_because
            or self._lost_guards.problem()
            or self._stuck_meter(snapshot, reading)
        ):
            self._answer_in_failsafe(doubt)
            return
        try:
            setpoint = self._decide(snapshot, reading)
            self._send(setpoint)
        except Exception as error:
            log.exception("fault in the control cycle")
            self.faults += 1
            self._answer_in_failsafe(f"internal fault ({type(error).__name__})")
            return
        self.ticks += 1
        self._optional(self._record, snapshot, reading, setpoint)

    def _stuck_meter(self, snapshot: Snapshot, reading: Reading) -> str:
        grid_w, battery_w, memory = snapshot.grid_w or 0.0, reading.metered_battery_w, self.machine.memory
        if math.isnan(battery_w) or (memory.is_throttled and grid_w < 0):  # a cap holds it still too
            return ""
        is_stuck = self._meter_watch.is_stuck(
            snapshot.time, grid_w, battery_w, lag_s(memory.delay, self.limits), self._aim_w()
        )
        return f"the meter shows {grid_w:.0f} W whatever the battery does" if is_stuck else ""

    def _aim_w(self) -> float:
        """Where a device that follows the meter holds it now. NaN while its power is pinned."""
        if self.last_tick is None or (setpoint := self.last_tick.setpoint).battery_w is None:
            return 0.0
        return math.nan if setpoint.min_battery_w == setpoint.max_battery_w else setpoint.grid_target_w

    def _answer_in_failsafe(self, reason: str) -> None:
        if not self.fail(reason):
            self.hand_back()

    def _decide(self, snapshot: Snapshot, reading: Reading) -> Setpoint:
        machine, orders, time_s = self.machine, self.orders, snapshot.time
        if orders.advance(time_s):
            self.apply_orders()
        if self.planner.is_due(time_s):
            self._optional(self._update_capacity, snapshot)
        slot = self.plans.slot_for(reading, machine.memory, self.limits, snapshot.lockstep)
        limits = up_to_full(self.limits) if slot.is_full_charge else self.limits
        directive = orders.steer(slot.directive, time_s)
        if orders.manual_left_s(time_s) > 0:
            directive = (
                SELF_CONSUMPTION if orders.ignores_caps else directive._replace(curtail_above_w=math.inf)
            )
            if machine.mode is not Mode.MANUAL:
                machine.fire("override", "the owner ordered manual control")
        elif machine.mode is not Mode.RUNNING:
            ended = machine.mode is Mode.MANUAL
            machine.fire("run", "manual control has ended" if ended else "measurements are fresh")
        power = machine.decide(reading, directive, slot.phase, limits, orders.manual_w)
        lease_s = max(self.config.control.lease_s, LEASE_STEPS * reading.step_s)
        if power is None:
            return Setpoint(self.timeline.stamp_s, None, lease_s)
        curtail_w = directive.curtail_above_w if reading.grid_available else math.inf
        return Setpoint(
            self.timeline.stamp_s,
            power.battery_w,
            lease_s,
            max(curtail_w, 0.0) if curtail_w < math.inf else None,
            power.min_battery_w,
            power.max_battery_w,
            power.grid_target_w,
            curtail_w == PV_OFF and limits.can_turn_pv_off,
        )

    def _update_capacity(self, snapshot: Snapshot) -> None:
        capacity_kwh = snapshot.capacity_kwh or self.estimator.control_capacity_kwh()
        self.limits = self.limits._replace(capacity_kwh=capacity_kwh)

    def _record(self, snapshot: Snapshot, reading: Reading, setpoint: Setpoint) -> None:
        battery_w = self.machine.memory.battery_w
        slot = self.plans.slot
        curtail_above_w = math.inf if setpoint.curtail_above_w is None else setpoint.curtail_above_w
        curtail_above_w = PV_OFF if setpoint.pv_off else curtail_above_w
        most_export_w = (
            min(self.limits.export_limit_w, curtail_above_w) if self.config.curtailable else math.inf
        )
        flows = flows_of(snapshot, battery_w, most_export_w)
        self.last_tick = tick = Tick(snapshot, reading, setpoint, flows, slot.import_price, slot.export_price)
        measured_w = math.nan if snapshot.battery_w is None else snapshot.battery_w
        estimator = self.estimator
        observe(estimator.state, estimator.law, snapshot.time, snapshot.soc_pct, measured_w, reading.temp_c)
        self.ledger.book(tick, self.limits)
        self.planner.learn(self.machine.memory.quarters, snapshot.time)
        for listener in self.listeners:
            self._optional(listener.on_tick, tick)

    def on_dropped(self, dropped: Dropped) -> None:
        self.dropped[dropped.kind] += 1
        log.warning("dropped a message: %s", dropped)

    def on_command(self, command: Command) -> None:
        log.info("command: %s", command.model_dump_json(exclude_unset=True))
        self.orders.obey(command)
        self.apply_orders()

    def apply_orders(self) -> None:
        self.limits = self.limits._replace(reserve_pct=self.orders.reserve_pct)
        self.orders.instruct(self.planner)

    def check_freshness(self) -> None:
        stale_after_s = self.config.control.stale_after_s
        if time.monotonic() - self.heard_clock_s > stale_after_s:
            self.fail(f"no valid measurement for {stale_after_s:g} s")

    def fail(self, reason: str) -> bool:
        """Hands the battery back until the next good snapshot. Says whether that is news."""
        self.timeline.interrupt()
        if is_news := self.machine.fire("fail", reason):
            self.hand_back()
        return is_news

    def stay_released(self, reason: str) -> None:
        """Failsafe for as long as this process lives."""
        self._released_because = reason
        self.fail(reason)

    def stop(self, reason: str) -> None:
        if self.machine.fire("stop", reason):
            self.hand_back()

    def hand_back(self) -> None:
        stamp_s = self.timeline.stamp_s if math.isfinite(self.timeline.stamp_s) else self.time_s
        self._send(Setpoint(stamp_s, None, self.config.control.lease_s))

    def warnings(self) -> list[str]:
        released = [self._released_because] if self._released_because else []
        no_rate = self.planner.spot_eur_mwh is not None and missing_rate_note(self.config, True)
        return (
            released
            + ([no_rate] if no_rate else [])
            + self.timeline.warnings()
            + self._lost_guards.warnings()
        )

    @property
    def time_s(self) -> float:
        """The measurements' time, or this machine's before the first."""
        return self.timeline.time_s if math.isfinite(self.timeline.time_s) else time.time()

    def on_change(self, change: StateChange) -> None:
        level = logging.WARNING if change.state in (Mode.FAILSAFE, "fault") else logging.INFO
        log.log(level, f"{change.region}: %s -> %s: %s", change.source, change.state, change.reason)
        for listener in self.listeners:
            self._optional(listener.on_change, change)

    def _on_plan(self, plan: Plan) -> None:
        for listener in self.listeners:
            self._optional(listener.on_plan, plan)

    def _optional(self, work: Callable[..., None], *arguments: object) -> None:
        try:
            work(*arguments)
        except Exception:
            self.faults += 1
            log.exception("fault outside the control path")
