"""Has plans made away from the tick, and says which directive is in force."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import NamedTuple

from controller.control.cycle import Memory
from controller.control.directive import SELF_CONSUMPTION, Directive
from controller.control.limits import Limits
from controller.control.snapshot import Reading
from controller.control.states import DayPhase
from controller.planning.outlook import Outlook
from controller.planning.plan import Plan, PlanRejected
from controller.planning.planner import Planner, fallback
from controller.series import SAME_INSTANT_S
from controller.units import HOUR_S

log = logging.getLogger(__name__)

PLAN_DEADLINE_S = 30.0
PRICES_DUE_S = 6 * HOUR_S  # day-ahead prices are out well over six hours before they apply


class Slot(NamedTuple):
    start_s: float = math.inf
    end_s: float = -math.inf
    directive: Directive = SELF_CONSUMPTION
    phase: DayPhase = DayPhase.UNPRICED
    import_price: float = math.nan
    export_price: float = math.nan
    reason: str = "No plan is at hand: store surplus and serve the load"
    is_full_charge: bool = False


class Plans:
    def __init__(self, planner: Planner, on_plan: Callable[[Plan], None]) -> None:
        self._planner, self._on_plan = planner, on_plan
        self._requests: asyncio.Queue[Outlook] = asyncio.Queue(1)
        self._latest_request: Outlook | None = None
        self.plan: Plan | None = None
        self.slot = Slot()
        self.failures = 0
        self._prices_are_overdue = False

    def slot_for(self, reading: Reading, memory: Memory, limits: Limits, source_waits: bool) -> Slot:
        """Never raises: a fault in planning costs the plan, not the tick."""
        time_s = reading.time_s
        if self._planner.is_due(time_s):
            self._latest_request = None
            try:
                self._request(self._planner.outlook(reading, memory, limits), source_waits)
            except Exception as error:  # noqa: BLE001
                _log_failure(error)
                self._give_up(self._latest_request)
        if not self.slot.start_s <= time_s + SAME_INSTANT_S < self.slot.end_s:
            self.slot = _slot_of(self.plan, time_s)
        return self.slot

    def _request(self, outlook: Outlook, source_waits: bool) -> None:
        self._latest_request = outlook
        if self._requests.full():
            self._requests.get_nowait()
        if source_waits or self._planner.strategy.is_instant:
            self._adopt(self._planner.plan(outlook))
        else:
            self._requests.put_nowait(outlook)

    async def run(self) -> None:
        while True:
            outlook = await self._requests.get()
            work = asyncio.ensure_future(asyncio.to_thread(self._plan_in_full, outlook))
            done, _ = await asyncio.wait([work], timeout=PLAN_DEADLINE_S)
            if not done:
                log.warning("no plan after %g s; using self-consumption", PLAN_DEADLINE_S)
                # A newer request that waits behind this one is late too.
                self._give_up(self._latest_request if self._requests.full() else outlook)
                await asyncio.wait([work])  # a thread cannot be stopped, so start no more of them
            elif (error := work.exception()) is not None:
                _log_failure(error)
                self._give_up(outlook)
            elif outlook is self._latest_request:
                self._adopt(work.result())

    def _plan_in_full(self, outlook: Outlook) -> Plan:
        """With the parts that are worked out on first use, so that none is left for the event loop."""
        plan = self._planner.plan(outlook)
        _ = plan.expected_soc_pct, outlook.phases, outlook.is_estimate
        return plan

    def _give_up(self, outlook: Outlook | None) -> None:
        """Falls back to self-consumption, unless a newer plan has been asked for since."""
        self.failures += 1
        if outlook is not self._latest_request:
            return
        self.plan, self.slot = None, Slot()
        if outlook is not None:
            try:
                self._adopt(fallback(outlook))
            except Exception:
                log.exception("the fallback plan failed too")
                self.plan = None

    def _adopt(self, plan: Plan) -> None:
        self.plan, self.slot = plan, Slot()
        self._warn_if_prices_are_overdue(plan.outlook)
        self._on_plan(plan)

    def _warn_if_prices_are_overdue(self, outlook: Outlook) -> None:
        is_overdue = bool(outlook.is_estimate[outlook.edges_s[:-1] < outlook.edges_s[0] + PRICES_DUE_S].any())
        if is_overdue and not self._prices_are_overdue:
            log.warning("prices are overdue; planning on estimates from recent days")
        self._prices_are_overdue = is_overdue


def _log_failure(error: BaseException) -> None:
    if isinstance(error, PlanRejected):  # the check doing its job, so there is no fault to trace
        log.warning("%s; using self-consumption", error)
    else:
        log.error("planning failed; using self-consumption", exc_info=error)


def _slot_of(plan: Plan | None, time_s: float) -> Slot:
    if plan is None or (index := plan.slot_at(time_s)) is None:
        return Slot()
    outlook = plan.outlook
    return Slot(
        float(outlook.edges_s[index]),
        float(outlook.edges_s[index + 1]),
        plan.directives[index],
        outlook.phases[index],
        float(outlook.known_prices.import_per_kwh[index]),
        float(outlook.known_prices.export_per_kwh[index]),
        plan.reasons[index],
        outlook.is_full_charge(index),
    )
