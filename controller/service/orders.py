"""What the owner has ordered, on top of the configuration. Every order can end or be cancelled."""

import math
import time
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, get_args

from controller.config import Config
from controller.control.directive import Directive
from controller.moments import moment_s, spoken
from controller.mqtt.messages import Command, Dropped, OrderName
from controller.planning.planner import Planner
from controller.planning.strategies import STRATEGIES
from controller.planning.wishes import Away, SocGoal
from controller.units import DAY_S

FORMAT_VERSION = 2  # 1 had no version key, and only the standing strategy and reserve
LONGEST_DAYS = {"manual": 1, "hold": 7, "charge": 7, "goal": 14}
LONGEST_OTHER_DAYS = 366

Kind = Literal["manual", "pause", "hold", "charge", "goal", "away", "reserve", "strategy"]


class Order(NamedTuple):
    kind: Kind
    until_s: float = math.inf
    soc_pct: float = 0.0  # of a charge, a goal or a reserve
    by_s: float = 0.0  # the deadline of a goal, or the start of an absence
    strategy: str = ""
    battery_w: float | None = None
    ignores_caps: bool = False


class Orders:
    """At most one order of each name is in force, and all but manual power outlast a restart.

    A strategy or reserve without an end stands until the file's value is edited. One with an end lies on top
    of it. Orders run on the measurements' clock.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._standing_strategy: str = config.strategy.name
        self._standing_reserve_pct = config.battery.reserve_pct
        self._timed: dict[OrderName, Order] = {}
        self._time_s, self._heard_clock_s = math.nan, 0.0
        # A mode also ends by this machine's clock, in case the measurements' clock crawls.
        self._mode_until_clock_s = math.inf
        self._mode_span_s: float | None = None  # of a mode that was given before the first measurement

    @property
    def strategy(self) -> str:
        return self._timed["strategy"].strategy if "strategy" in self._timed else self._standing_strategy

    @property
    def reserve_pct(self) -> float:
        return self._timed["reserve"].soc_pct if "reserve" in self._timed else self._standing_reserve_pct

    @property
    def manual_w(self) -> float | None:
        """None leaves the battery to its own control."""
        return self._timed["mode"].battery_w if "mode" in self._timed else None

    @property
    def ignores_caps(self) -> bool:
        return "mode" in self._timed and self._timed["mode"].ignores_caps

    @property
    def now_s(self) -> float:
        """The measurements' time, carried on by this machine's clock while none come."""
        if math.isnan(self._time_s):
            return time.time()
        return self._time_s + time.monotonic() - self._heard_clock_s

    def obey(self, command: Command) -> None:
        """Takes all of a command or, raising `Dropped` with the reason, none of it."""
        try:
            given = self._orders_in(command)
        except ValueError as error:
            raise Dropped("junk", str(error)) from None
        ended = [command.cancel] if command.cancel else []
        ended += ["mode"] if command.mode == "auto" else []
        ended += ["away"] if command.away is False else []
        for name in get_args(OrderName):
            if name in ended or "all" in ended:
                self._cancel(name, with_standing="all" in ended)
        for name, order in given.items():
            self._take(name, order)

    def advance(self, time_s: float) -> bool:
        """Call on every tick. Ends the orders that are over, and says whether there were any."""
        self._set_time(time_s)
        over = [name for name, order in self._timed.items() if self._left_s(name, order, time_s) <= 0]
        for name in over:
            del self._timed[name]
        return bool(over)

    def manual_left_s(self, time_s: float) -> float:
        """How long manual power or a pause still keeps the strategy away from the battery."""
        if self._mode_span_s is not None and math.isfinite(time_s):
            self._set_time(time_s)
        order = self._timed.get("mode")
        if order is None or order.kind not in ("manual", "pause"):
            return 0.0
        return max(self._left_s("mode", order, time_s), 0.0)

    def end_manual(self) -> None:
        """A power cut ends manual control for good. A pause goes on, as it commands nothing."""
        if "mode" in self._timed and self._timed["mode"].kind == "manual":
            del self._timed["mode"]

    def steer(self, directive: Directive, time_s: float) -> Directive:
        """The strategy's directive under a hold or a charge. Both still store surplus and defend the caps."""
        if not self.steering_reason(time_s):
            return directive
        order = self._timed["mode"]
        caps = Directive() if order.ignores_caps else directive
        return Directive(
            grid_charge_below_pct=order.soc_pct,
            serve_load_above_pct=100.0 if order.kind == "hold" else order.soc_pct,
            import_cap_w=caps.import_cap_w,
            export_cap_w=caps.export_cap_w,
            curtail_above_w=directive.curtail_above_w,
            quarter_import_cap_w=caps.quarter_import_cap_w,
            quarter_export_cap_w=caps.quarter_export_cap_w,
        )

    def steering_reason(self, time_s: float) -> str:
        """What stands in for the plan's reason while `steer` changes its directive."""
        order = self._timed.get("mode")
        if order is None or order.kind not in ("hold", "charge") or time_s >= order.until_s:
            return ""
        wish = "hold the charge" if order.kind == "hold" else f"charge to {order.soc_pct:g} % and keep it"
        return f"Your order: {wish}"

    def instruct(self, planner: Planner) -> None:
        """Passes on the orders that are planned for, and has a new plan made."""
        goal, away = self._timed.get("goal"), self._timed.get("away")
        planner.set_goal(SocGoal(goal.soc_pct, goal.by_s, goal.until_s) if goal else None)
        planner.set_away(Away(away.by_s, away.until_s) if away else None)
        planner.switch(self.strategy)

    def report(self) -> list[dict[str, Any]]:
        """The orders in force, each with the `name` that cancels it, its end and a sentence."""
        now_s, config = self.now_s, self._config
        orders = {name: order for name, order in self._timed.items() if self._left_s(name, order, now_s) > 0}
        if self._standing_reserve_pct != config.battery.reserve_pct:
            orders.setdefault("reserve", Order("reserve", soc_pct=self._standing_reserve_pct))
        if self._standing_strategy != config.strategy.name:
            orders.setdefault("strategy", Order("strategy", strategy=self._standing_strategy))
        return [
            {
                "name": name,
                "kind": order.kind,
                "soc_pct": order.soc_pct if order.kind in ("charge", "goal", "reserve") else None,
                "by": order.by_s if order.kind == "goal" else None,
                "until": order.until_s if math.isfinite(order.until_s) else None,
                "text": self._sentence(order, now_s),
            }
            for name in get_args(OrderName)
            if (order := orders.get(name))
        ]

    def dump(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "strategy": {"ordered": self._standing_strategy, "configured": self._config.strategy.name},
            "reserve_pct": {
                "ordered": self._standing_reserve_pct,
                "configured": self._config.battery.reserve_pct,
            },
            "timed": {name: order._asdict() for name, order in self._timed.items() if order.kind != "manual"},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        strategy, reserve = saved.get("strategy", {}), saved.get("reserve_pct", {})
        if strategy.get("configured") == self._config.strategy.name and strategy["ordered"] in STRATEGIES:
            self._standing_strategy = strategy["ordered"]
        if reserve.get("configured") == self._config.battery.reserve_pct:
            self._standing_reserve_pct = self._reachable_pct(reserve["ordered"])
        for name, fields in saved.get("timed", {}).items():
            order = Order(**fields)
            if order.kind != "strategy" or order.strategy in STRATEGIES:
                self._timed[name] = order._replace(soc_pct=self._reachable_pct(order.soc_pct))

    def _orders_in(self, command: Command) -> dict[OrderName, Order]:
        now_s, zone = self.now_s, self._config.site.zone
        by_s = now_s if command.by is None else moment_s(command.by, now_s, zone)
        until_s = math.inf if command.until is None else moment_s(command.until, now_s, zone, after_s=by_s)
        orders: dict[OrderName, Order] = {}
        if command.mode != "auto" and (command.mode or command.battery_w is not None):
            end_s = now_s + command.duration_s if command.until is None else until_s
            orders["mode"] = self._mode_order(command, end_s)
        if command.goal_pct is not None:
            if not now_s < by_s <= until_s:
                raise ValueError("by has passed already" if by_s <= now_s else "until must not be before by")
            end_s = by_s if command.until is None else until_s
            orders["goal"] = Order("goal", end_s, self._reachable_pct(command.goal_pct), by_s)
        if command.away:
            orders["away"] = Order("away", until_s, by_s=now_s)
        if command.reserve_pct is not None:
            orders["reserve"] = Order("reserve", until_s, self._reachable_pct(command.reserve_pct))
        if command.strategy is not None:
            orders["strategy"] = Order("strategy", until_s, strategy=command.strategy)
        if command.until is not None and not orders:
            raise ValueError("until needs an order to end")
        for order in orders.values():
            days = LONGEST_DAYS.get(order.kind, LONGEST_OTHER_DAYS)
            if order.until_s <= now_s:
                raise ValueError("until has passed already")
            if now_s + days * DAY_S < order.until_s < math.inf:
                raise ValueError(f"{order.kind} may end {days} day{'s' * (days > 1)} from now at the latest")
        return orders

    def _mode_order(self, command: Command, until_s: float) -> Order:
        battery, battery_w = self._config.battery, command.battery_w
        if battery_w is not None:
            battery_w = min(max(battery_w, -1000 * battery.max_charge_kw), 1000 * battery.max_discharge_kw)
        kind = "manual" if command.mode is None or command.mode == "auto" else command.mode
        wanted_pct = 100.0 if command.soc_pct is None else command.soc_pct
        soc_pct = self._reachable_pct(wanted_pct) if kind == "charge" else 0.0
        return Order(kind, until_s, soc_pct, battery_w=battery_w, ignores_caps=command.ignore_caps)

    def _reachable_pct(self, soc_pct: float) -> float:
        return min(soc_pct, self._config.battery.soc_max_pct)

    def _take(self, name: OrderName, order: Order) -> None:
        self._timed.pop(name, None)
        if math.isfinite(order.until_s):
            self._timed[name] = order
        elif name == "strategy":
            self._standing_strategy = order.strategy
        else:
            self._standing_reserve_pct = order.soc_pct
        if name == "mode":
            span_s = order.until_s - self.now_s
            self._mode_until_clock_s = time.monotonic() + span_s
            self._mode_span_s = span_s if math.isnan(self._time_s) else None

    def _cancel(self, name: OrderName, with_standing: bool) -> None:
        if self._timed.pop(name, None) and not with_standing:
            return
        if name == "strategy":
            self._standing_strategy = self._config.strategy.name
        elif name == "reserve":
            self._standing_reserve_pct = self._config.battery.reserve_pct

    def _set_time(self, time_s: float) -> None:
        self._time_s, self._heard_clock_s = time_s, time.monotonic()
        if self._mode_span_s is not None and "mode" in self._timed:
            self._timed["mode"] = self._timed["mode"]._replace(until_s=time_s + self._mode_span_s)
        self._mode_span_s = None

    def _left_s(self, name: OrderName, order: Order, time_s: float) -> float:
        by_clock_s = self._mode_until_clock_s - time.monotonic() if name == "mode" else math.inf
        return min(order.until_s - (time_s if math.isfinite(time_s) else self.now_s), by_clock_s)

    def _sentence(self, order: Order, now_s: float) -> str:
        zone = self._config.site.zone
        until = f"until {spoken(order.until_s, now_s, zone)}"
        level = f"{order.soc_pct:g} %"
        caps = ", whatever the peak" if order.ignores_caps else ""
        if order.battery_w is not None:
            verb = "Charge" if order.battery_w < 0 else "Discharge"
            return f"{verb} at {abs(order.battery_w):,.0f} W {until}{caps}"
        if order.kind == "goal":
            kept = f" and keep it {until}" if order.until_s > order.by_s else ""
            return f"Be at {level} by {spoken(order.by_s, now_s, zone)}{kept}"
        return {
            "hold": f"Hold the charge {until}{caps}",
            "charge": f"Charge to {level} now and keep it {until}{caps}",
            "away": f"Away {until}",
            "reserve": f"Keep a reserve of {level} {until}",
            "strategy": f"Use the strategy {order.strategy.replace('_', ' ')} {until}",
        }.get(order.kind, f"Leave the battery to its own control {until}")
