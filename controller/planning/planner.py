"""Keeps what strategies need to know and says when a plan is due. The service and the twin both drive it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from controller.ageing.estimator import Estimator
from controller.config import Config
from controller.control.cycle import Memory
from controller.control.directive import SELF_CONSUMPTION
from controller.control.limits import Limits
from controller.control.quarters import Quarters, ended
from controller.control.snapshot import Reading
from controller.control.trust import is_plausible
from controller.planning.estimates import PriceTable
from controller.planning.forecast import Forecaster, Foresight
from controller.planning.full_charge import FullCharge, with_full_charge
from controller.planning.history import SPAN_S, History
from controller.planning.outlook import HORIZON_QUARTERS, Outlook
from controller.planning.overlays import with_goal, with_ordered_reserve, with_top_up, within_abilities
from controller.planning.plan import Plan
from controller.planning.strategies import STRATEGIES
from controller.planning.tariff import NO_SITE_PRICES, SitePrices
from controller.planning.wishes import Away, SocGoal
from controller.series import SAME_INSTANT_S, Series
from controller.units import DAY_S, HOUR_S, QUARTER_S

FORMAT_VERSION = 2  # 1 had no prices in the site's currency, no demand windows and no load while away
PRICES_KEPT_S = 16 * DAY_S
MOST_INTERVALS = 10_000
TRUSTED_SHARE = 0.15  # of the capacity: how far the SoC may stray from a plan before the next is due
TAPERS_ABOVE_PCT = 85.0  # a BMS limit up there says nothing about the hours to come


class Planner:
    def __init__(self, config: Config, estimator: Estimator, foresight: Foresight | None = None) -> None:
        self._config, self._estimator, self._foresight = config, estimator, foresight
        self.strategy = STRATEGIES[config.strategy.name](config)
        self.history = History(config)
        self.spot_eur_mwh: Series | None = None
        self.site_prices = NO_SITE_PRICES
        self.pv_forecast_w: Series | None = None
        self.next_due_s = -math.inf
        self._planned_s = -math.inf
        self._quarters_taken = 0
        self._goal: SocGoal | None = None
        self._full_charge = FullCharge(config.battery.full_charge_every_days)
        self._wear, self._battery = estimator.wear_price(), estimator.learnt()
        self._price_table = PriceTable(config, None, NO_SITE_PRICES, math.nan)

    def replan(self) -> None:
        """Makes a plan due now."""
        self.next_due_s = -math.inf

    def switch(self, strategy_name: str) -> None:
        self.strategy = STRATEGIES[strategy_name](self._config)
        self.replan()

    def set_goal(self, goal: SocGoal | None) -> None:
        if goal != self._goal:
            self._goal = goal
            self.replan()

    def set_away(self, away: Away | None) -> None:
        if away != self.history.away:
            self.history.away = away
            self.replan()

    def add_prices(self, spot_eur_mwh: Series) -> None:
        self.spot_eur_mwh = self._merged(self.spot_eur_mwh, spot_eur_mwh, PRICES_KEPT_S)
        self.replan()

    def add_site_prices(
        self,
        market_per_kwh: Series | None = None,
        import_per_kwh: Series | None = None,
        export_per_kwh: Series | None = None,
    ) -> None:
        """Prices in the site's currency: a market's before fees and VAT, or a supplier's final ones."""
        pairs = zip(self.site_prices, (market_per_kwh, import_per_kwh, export_per_kwh), strict=True)
        self.site_prices = SitePrices(
            *(known if newer is None else self._merged(known, newer, PRICES_KEPT_S) for known, newer in pairs)
        )
        self.replan()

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
            self.history.add(quarter, self.pv_forecast_w)
        self._quarters_taken = quarters.closed

    def is_due(self, time_s: float) -> bool:
        return not self._planned_s <= time_s < self.next_due_s - SAME_INSTANT_S

    def outlook(self, reading: Reading, memory: Memory, limits: Limits, *, whole: bool = True) -> Outlook:
        """Gathers what `plan` needs, which may then run on another thread.

        Unless `whole`, it asks for no more directives than will be used before the next plan.
        """
        now_s, history = reading.time_s, self.history
        goal = self._goal if self._goal and now_s < max(self._goal.by_s, self._goal.until_s) else None
        replan_s = self.strategy.replan_s or HOUR_S
        replan_s = min(replan_s, HOUR_S) if goal else replan_s
        self._planned_s = now_s
        self.next_due_s = ((now_s + SAME_INSTANT_S) // replan_s + 1) * replan_s
        self.learn(memory.quarters, now_s)
        if not history.last_full_s <= now_s:
            history.last_full_s = now_s  # unknown, so the count starts here
        if reading.max_export_w < limits.export_limit_w:
            limits = limits._replace(export_limit_w=reading.max_export_w)
        table, start_s = self._table_at(now_s), (now_s + SAME_INSTANT_S) // QUARTER_S * QUARTER_S
        forecaster = self._forecaster(start_s)
        if self.strategy.replan_s is None and not goal:  # self-triggered MPC
            self.next_due_s += HOUR_S * max(
                forecaster.trusted_hours(TRUSTED_SHARE * limits.capacity_kwh) - 1, 0
            )
        times_s = (now_s + SAME_INSTANT_S, self.next_due_s, start_s + HORIZON_QUARTERS * QUARTER_S)
        second, due, end = table.edges_s.searchsorted(times_s).tolist()
        outlook = Outlook(
            config=self._config,
            now_s=now_s,
            soc_pct=reading.soc_pct if is_plausible(memory.trust, reading, limits) else memory.trust.soc_pct,
            limits=limits,
            due_s=self.next_due_s,
            horizon=slice(second - 1, end),
            slots=(end if whole else due) - second + 1,
            price_table=table,
            forecaster=forecaster,
            wear=self._wear,
            battery=self._battery,
            month_peaks=history.month_peaks(now_s),
            window_peaks_w=history.window_peaks_w(now_s),
            charge_limit_w=_charge_limit_w(reading, limits),
            device_floor_pct=reading.min_soc_pct,
            goal=goal,
        )
        self.next_due_s = min(self.next_due_s, self._full_charge.update(outlook, history.last_full_s))
        if self._full_charge.window_s == outlook.full_charge_s:
            return outlook
        return replace(outlook, full_charge_s=self._full_charge.window_s)

    def _table_at(self, now_s: float) -> PriceTable:
        """Each new day also brings the price of wear and the learnt losses up to date."""
        table, day_s = self._price_table, (now_s + SAME_INSTANT_S) // DAY_S * DAY_S
        if day_s != table.start_s:
            self._wear, self._battery = self._estimator.wear_price(), self._estimator.learnt()
        if (day_s, self.spot_eur_mwh, self.site_prices) != (table.start_s, table.spot_eur_mwh, table.site):
            self._price_table = PriceTable(self._config, self.spot_eur_mwh, self.site_prices, day_s)
        return self._price_table

    def _forecaster(self, start_s: float) -> Forecaster:
        history = self.history
        return Forecaster(
            config=self._config,
            start_s=start_s,
            past=history.before(start_s),
            pv_forecast_w=self.pv_forecast_w,
            foresight=self._foresight,
            away=history.away,
            away_load_w=history.away_load_w.copy(),
        )

    def plan(self, outlook: Outlook) -> Plan:
        """Raises `PlanRejected` if the strategy's plan fails its check."""
        return completed(self.strategy.plan(outlook))

    def dump(self) -> dict[str, Any]:
        saved = {"version": FORMAT_VERSION} | self.history.dump()
        series = {"prices": self.spot_eur_mwh, "pv": self.pv_forecast_w} | self.site_prices._asdict()
        for name, values in series.items():
            saved |= _by_day(name, values)
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.history.restore(saved)
        self.spot_eur_mwh, self.pv_forecast_w = _from_days("prices", saved), _from_days("pv", saved)
        self.site_prices = SitePrices(*(_from_days(name, saved) for name in SitePrices._fields))


def completed(plan: Plan) -> Plan:
    """A strategy's plan with the rules that hold under every strategy."""
    return within_abilities(with_full_charge(with_goal(with_ordered_reserve(with_top_up(plan)))))


def fallback(outlook: Outlook) -> Plan:
    """For when the strategy has failed: self-consumption, which still keeps the owner's orders."""
    reason = "The strategy gave no usable plan: store surplus and serve the load"
    return completed(Plan.steady(outlook, SELF_CONSUMPTION, reason))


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
