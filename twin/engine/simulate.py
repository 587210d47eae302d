"""Runs controller and site together in one process."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.ageing.estimator import Health, observe
from controller.config import Config
from controller.control.limits import limits_of
from controller.planning.plan import Plan, PlanRejected, up_to_full
from controller.planning.planner import Planner, fallback
from controller.planning.tariff import effective_cost_per_year
from controller.series import SAME_INSTANT_S
from twin.engine import trace
from twin.engine.accounts import Accounts
from twin.engine.hindsight import foresee, recall, true_pv_w
from twin.engine.stepper import Stepper
from twin.inputs.market import Market
from twin.inputs.pv_forecast import PvForecastService
from twin.inputs.source import Chunk, Inputs
from twin.inputs.span import Span
from twin.plant.site import Conditions, sense

# A backtest needs only the first slots of each plan. One in so many is worked out whole and judged by its
# cost, as the service does with each. The number is prime, so that every hour of the day has its turn.
WHOLE_PLAN_EVERY = 97


@dataclass(frozen=True)
class Result:
    config: Config
    generated: bool
    accounts: Accounts
    health: Health
    final_soc_pct: float
    true_health_pct: float  # the plant's, where `health` is the controller's estimate
    failed_plans: int
    load_is_net: bool = False  # the data has only a meter's import and export

    def summary(self) -> dict[str, Any]:
        """What `simulate --json` prints."""
        summary, health = self.accounts.summary(self.config), self.health
        cost = None
        if summary["bill"] is not None and health.life_years is not None:
            bill_per_year = summary["bill"] * 365 / summary["days"]
            cost = effective_cost_per_year(bill_per_year, self.config.battery.price, health.life_years)
        return {
            "generated": self.generated,
            **summary,
            "final_soc_pct": self.final_soc_pct,
            "calendar_fade_pct": health.calendar_fade_pct,
            "cycle_fade_pct": health.cycle_fade_pct,
            "true_health_pct": self.true_health_pct,
            "life_years": health.life_years,
            "effective_cost_per_year": cost,
            "failed_plans": self.failed_plans,
            "load_is_net": self.load_is_net,
        }


def simulate(
    config: Config,
    inputs: Inputs,
    span: Span | None = None,
    *,
    on_progress: Callable[[float], None] | None = None,
    on_trace: trace.OnTrace | None = None,
    interpreted: bool = False,
) -> Result:
    """`on_trace` gets the rows of each chunk. `interpreted` runs the same kernels as plain Python."""
    inputs = inputs.for_config(config)
    span = span or inputs.default
    run = _Run(config, inputs, span, interpreted)
    first = 0
    for chunk in inputs.chunks(span):
        rows = np.empty((len(chunk.load_w) if on_trace else 0, len(trace.COLUMNS)))
        run.play(chunk, first, rows)
        first += len(chunk.load_w)
        if on_trace:
            on_trace(rows)
        if on_progress:
            on_progress(first / span.steps)
    return run.result(inputs)


class _Run:
    """Alternates between planning, in Python, and all the steps up to the next plan, compiled."""

    def __init__(self, config: Config, inputs: Inputs, span: Span, interpreted: bool) -> None:
        self._config, self._span = config, span
        self._accounts = Accounts.open(span, inputs.spot_eur_mwh(span))
        is_foreseen = config.strategy.forecast == "perfect"
        self._market = Market(self._accounts.spot_eur_mwh, config.site.zone, is_foreseen)
        self._limits = limits_of(config)
        self._stepper = Stepper(config, span, interpreted)
        self._planner = Planner(
            config, self._stepper.estimator, foresee(inputs, span) if is_foreseen else None
        )
        recall(self._planner.history, inputs, span)
        self._weather: PvForecastService | None = None
        if (error_pct := config.twin.pv_forecast_error_pct) is not None:
            self._weather = PvForecastService(true_pv_w(inputs, span), error_pct, config.twin.seed)
        self._plan: Plan | None = None
        self._plans = self._failed_plans = 0

    def play(self, chunk: Chunk, chunk_first: int, rows: Any) -> None:
        span, accounts = self._span, self._accounts
        step, chunk_end = chunk_first, chunk_first + len(chunk.load_w)
        while step < chunk_end:
            plan = self._plan_for(step, chunk, step - chunk_first)
            due_s = min(self._planner.next_due_s, self._market.next_publication_s)
            end = min(max(span.index_from(due_s), step + 1), chunk_end)
            first_slot = int(accounts.edges.searchsorted(step, side="right")) - 1
            end_slot = int(accounts.edges.searchsorted(end))
            edges = accounts.edges[first_slot : end_slot + 1].copy()
            edges[0], edges[-1] = step, end
            starts_s = span.start_s + edges[:-1] * span.step_s + SAME_INSTANT_S
            slots = plan.outlook.edges_s.searchsorted(starts_s).tolist()
            directives = np.array([tuple(plan.directives[slot - 1]) for slot in slots])
            slots_kwh = accounts.kwh[first_slot:end_slot]
            # A full charge begins and ends with a new plan.
            limits = up_to_full(self._limits) if plan.outlook.is_full_charge(0) else self._limits
            self._stepper.run(limits, chunk, chunk_first, edges, directives, slots_kwh, rows)
            step = end

    def _plan_for(self, step: int, chunk: Chunk, at: int) -> Plan:
        time_s, planner, stepper = self._span.time_s(step), self._planner, self._stepper
        if (prices := self._market.news(time_s)) is not None:
            planner.add_prices(prices)
        if self._weather and (pv_w := self._weather.news(time_s)) is not None:
            planner.add_pv_forecast(pv_w)
        if self._plan is None or planner.is_due(time_s):
            stepper.catch_up()
            if not stepper.plant.keeps_capacity:
                self._limits = self._limits._replace(capacity_kwh=stepper.estimator.control_capacity_kwh())
            now = Conditions(time_s, self._span.step_s, *(float(column[at]) for column in chunk))
            reading = sense(stepper.world.plant, stepper.plant, now)
            is_whole = self._plans % WHOLE_PLAN_EVERY == 0 and not planner.strategy.is_instant
            outlook = planner.outlook(reading, stepper.world.memory, self._limits, whole=is_whole)
            self._plans += 1
            try:
                self._plan = planner.plan(outlook)
            except PlanRejected:
                self._failed_plans += 1
                self._plan = fallback(outlook)
        return self._plan

    def result(self, inputs: Inputs) -> Result:
        self._stepper.catch_up()
        estimator, plant = self._stepper.estimator, self._stepper.world.plant
        end = Conditions(self._span.end_s, self._span.step_s, 0.0, 0.0, 0.0, math.nan)
        reported_pct = sense(plant, self._stepper.plant, end).soc_pct
        observe(estimator.state, estimator.law, end.time_s, reported_pct, math.nan, math.nan)
        ending = (estimator.health(), plant.soc_pct, plant.health_pct, self._failed_plans)
        return Result(self._config, inputs.generated, self._accounts, *ending, inputs.is_net)
