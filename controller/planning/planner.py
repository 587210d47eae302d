"""Keeps what strategies need to know and says when a plan is due. The service and the twin both drive it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from controller.ageing.estimator import Estimator
from controller.config import Config
from controller.control.cycle import Memory
from controller.control.limits import Limits
from controller.control.quarters import Quarters, ended
from controller.control.snapshot import Reading
from controller.control.trust import is_plausible
from controller.planning.estimates import PriceTable
from controller.planning.forecast import Forecaster, Foresight
from controller.planning.full_charge import FullCharge, with_full_charge
from controller.planning.history import SPAN_S, History
from controller.planning.plan import HORIZON_SLOTS, Outlook, Plan
from controller.planning.strategies import STRATEGIES
from controller.series import SAME_INSTANT_S, Series
from controller.units import DAY_S, QUARTER_S

FORMAT_VERSION = 1
PRICES_KEPT_S = 16 * DAY_S
MOST_INTERVALS = 10_000
TAPERS_ABOVE_PCT = 85.0  # a BMS limit up there says nothing about the hours to come


class Planner:
    def __init__(self, config: Config, estimator: Estimator, foresight: Foresight | None = None) -> None:
        self._config, self._estimator, self._foresight = config, estimator, foresight
        self.strategy = STRATEGIES[config.strategy.name](config)
        self.history = History(config)
        self.spot_eur_mwh: Series | None = None
        self.pv_forecast_w: Series | None = None
        self.next_due_s = -math.inf
        self._planned_s = -math.inf
        self._quarters_taken = 0
        self._full_charge = FullCharge(config.battery.full_charge_every_days)
        self._wear = estimator.wear_price()
        self._price_table = PriceTable(config, None, math.nan)

    def switch(self, strategy_name: str) -> None:
        self.strategy = STRATEGIES[strategy_name](self._config)
        self.next_due_s = -math.inf

    def add_prices(self, spot_eur_mwh: Series) -> None:
        self.spot_eur_mwh = self._merged(self.spot_eur_mwh, spot_eur_mwh, PRICES_KEPT_S)
        self.next_due_s = -math.inf

    def add_pv_forecast(self, pv_w: Series) -> None:
        self.pv_forecast_w = self._merged(self.pv_forecast_w, pv_w, SPAN_S)

    def _merged(self, known: Series | None, newer: Series, kept_s: float) -> Series:
        if known is None:
            return newer
        # Around the last plan if there is one, so that a misdated series cannot push the good one out.
        middle_s = self._planned_s if math.isfinite(self._planned_s) else newer.start_s
        kept = known.between(middle_s - kept_s, middle_s + kept_s)
        return kept.updated(newer) if 0 < len(kept.values) < MOST_INTERVALS else newer

    def learn(self, quarters: Quarters, now_s: float) -> None:
        """Takes in the quarter-hours that have ended since the last call."""
        if quarters.closed == self._quarters_taken and 0 <= now_s - quarters.start_s < QUARTER_S - 1:
            return  # as on nearly every tick
        for quarter in ended(quarters, self._quarters_taken, now_s):
            self.history.add(quarter)
        self._quarters_taken = quarters.closed

    def is_due(self, time_s: float) -> bool:
        return not self._planned_s <= time_s < self.next_due_s - SAME_INSTANT_S

    def outlook(self, reading: Reading, memory: Memory, limits: Limits, *, whole: bool = True) -> Outlook:
        """Gathers what `plan` needs, which may then run on another thread.

        Unless `whole`, it asks for no more directives than will be used before the next plan.
        """
        now_s, replan_s = reading.time_s, self.strategy.replan_s
        self._planned_s = now_s
        self.next_due_s = ((now_s + SAME_INSTANT_S) // replan_s + 1) * replan_s
        self.learn(memory.quarters, now_s)
        day_s = (now_s + SAME_INSTANT_S) // DAY_S * DAY_S
        if day_s != self._price_table.start_s or self.spot_eur_mwh is not self._price_table.spot_eur_mwh:
            self._price_table = PriceTable(self._config, self.spot_eur_mwh, day_s)
            self._wear = self._estimator.wear_price()
        history = self.history
        if not history.last_full_s <= now_s:
            history.last_full_s = now_s  # unknown, so the count starts here
        start_s = (now_s + SAME_INSTANT_S) // QUARTER_S * QUARTER_S
        outlook = Outlook(
            self._config,
            now_s,
            reading.soc_pct if is_plausible(memory.trust, reading, limits) else memory.trust.soc_pct,
            limits,
            start_s + QUARTER_S * np.arange(HORIZON_SLOTS + 1.0),
            HORIZON_SLOTS if whole else round((self.next_due_s - start_s) / QUARTER_S),
            self._price_table,
            Forecaster(self._config, start_s, history.before(now_s), self.pv_forecast_w, self._foresight),
            self._wear,
            history.month_peaks(now_s),
            _charge_limit_w(reading, limits),
        )
        self.next_due_s = min(self.next_due_s, self._full_charge.update(outlook, history.last_full_s))
        return replace(outlook, full_charge_s=self._full_charge.window_s)

    def plan(self, outlook: Outlook) -> Plan:
        """Raises `PlanRejected` if the strategy's plan fails its check."""
        return with_full_charge(self.strategy.plan(outlook))

    def dump(self) -> dict[str, Any]:
        saved = {"version": FORMAT_VERSION} | self.history.dump()
        return saved | _by_day("prices", self.spot_eur_mwh) | _by_day("pv", self.pv_forecast_w)

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.history.restore(saved)
        self.spot_eur_mwh, self.pv_forecast_w = _from_days("prices", saved), _from_days("pv", saved)


def _charge_limit_w(reading: Reading, limits: Limits) -> float:
    if reading.temp_c < limits.min_charge_temp_c:
        return 0.0
    return reading.max_charge_w if reading.soc_pct < TAPERS_ABOVE_PCT else math.inf


def _by_day(name: str, series: Series | None) -> dict[str, Any]:
    """A key for each day, so that news rewrites only the days that it touches."""
    if series is None:
        return {}
    known = ~np.isnan(series.values)
    rows = np.column_stack((series.edges_s[:-1], series.edges_s[1:], series.values))[known]
    days, firsts = np.unique(rows[:, 0] // DAY_S, return_index=True)
    parts = np.split(rows, firsts)[1:]
    return {f"{name}/{day:.0f}": part.tolist() for day, part in zip(days, parts, strict=True)}


def _from_days(name: str, saved: Mapping[str, Any]) -> Series | None:
    rows = [row for key, day in saved.items() if key.startswith(f"{name}/") for row in day]
    return Series.from_intervals(*np.array(rows).T) if rows else None
