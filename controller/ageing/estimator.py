"""Follows the battery's readings, and says how much of it is used up and what it is really like."""

import copy
import math
from collections.abc import Mapping
from typing import Any

from controller.ageing import saved as saved_state
from controller.ageing.capacity import months_measured
from controller.ageing.fade import FEWEST_MONTHS, FadeEstimate, estimate_fade
from controller.ageing.health import Health, assess
from controller.ageing.law import Law
from controller.ageing.learnt import LearntBattery, for_planning, learn
from controller.ageing.life import with_past
from controller.ageing.noise import is_real
from controller.ageing.observer import AgeingState, book_gap, book_waiting, model_fade_pct, observe
from controller.ageing.rainflow import residue
from controller.ageing.rating import law_of
from controller.ageing.trend import Trend, fit_trend
from controller.ageing.usage import Usage, book_cycle, book_time, doses_of
from controller.ageing.wear import WearPrice, wear_price
from controller.config import Config
from controller.units import YEAR_S

__all__ = ["AgeingState", "Estimator", "Health", "Law", "model_fade_pct", "observe"]

FIRM_ERROR = 0.02  # the standard error up to which control goes by a measured capacity


class Estimator:
    """Feed it with its `observe`, or in compiled code with `observe(estimator.state, estimator.law, ...)`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        ageing = config.ageing
        self._past = [ageing.initial_age_years, ageing.initial_cycles, ageing.initial_health_pct]
        # The `initial_` settings of a battery that was replaced. Left in the file, they must not age the new.
        self._replaced_past: list[float | None] | None = None
        self.law = with_past(law_of(config), ageing)
        self.state = AgeingState()
        # Each fit, with the counts that it was made at.
        self._learnt: tuple[object, LearntBattery] | None = None
        self._trend: tuple[object, Trend | None] | None = None

    def observe(
        self, time_s: float, soc_pct: float, battery_w: float | None = None, temp_c: float | None = None
    ) -> None:
        """One reading at a Unix time. `battery_w` is the mean since the one before, discharge positive."""
        power_w, cell_c = (math.nan if value is None else float(value) for value in (battery_w, temp_c))
        observe(self.state, self.law, float(time_s), float(soc_pct), power_w, cell_c)

    def health(self) -> Health:
        usage = self._usage_to_date()
        return assess(self._config, self.law, self.state, usage, self.measured(), self._fitted_trend())

    def measured(self) -> LearntBattery:
        """The battery as its readings show it so far."""
        balance, taper = self.state.balance, self.state.taper
        counts = (balance.stretches, taper.most_w.tobytes(), taper.slowed.tobytes())
        if self._learnt is None or self._learnt[0] != counts:
            self._learnt = counts, learn(self._config.battery, balance, taper)
        return self._learnt[1]

    def learnt(self) -> LearntBattery:
        """The losses and the taper to plan with: as measured, or else as configured."""
        return for_planning(self.measured(), self._config.battery)

    def control_capacity_kwh(self) -> float:
        """The energy behind 100 points of SoC, for control and planning. Rounded, so it seldom moves."""
        new_kwh, learnt = self._config.battery.capacity_kwh, self.learnt()
        if learnt.capacity_kwh is not None and learnt.capacity_error_kwh < FIRM_ERROR * learnt.capacity_kwh:
            return new_kwh * round(100 * learnt.capacity_kwh / new_kwh) / 100
        return new_kwh * math.ceil(100 - self._fade(self._usage_with_gap()).pct - 1e-6) / 100

    def wear_price(self) -> WearPrice:
        usage = self._usage_with_gap()
        return wear_price(self._config, self.law, usage, self._fade(usage))

    def dump(self) -> dict[str, Any]:
        return {
            "model": self._config.ageing.model,
            "past": self._past,
            "replaced_past": self._replaced_past,
            **saved_state.pack(self.state, self.law),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        saved_state.unpack(self.state, self.law, saved)
        if saved.get("replaced_past") == self._past:
            self._replaced_past, self.law = self._past, law_of(self._config)
        self._learnt = self._trend = None

    @staticmethod
    def dump_after_replacement(saved: Mapping[str, Any]) -> dict[str, Any]:
        """What to save in place of `saved` when another battery is fitted."""
        past = saved.get("past", saved.get("replaced_past"))
        return {"version": saved_state.FORMAT_VERSION, "replaced_past": past}

    def _fitted_trend(self) -> Trend | None:
        counts = (self.state.capacity.swings, self.state.balance.stretches)
        if self._trend is None or self._trend[0] != counts:
            self._trend = counts, fit_trend(self.state.capacity, self.law, self.measured())
        return self._trend[1]

    def _fade(self, usage: Usage) -> FadeEstimate:
        years = float(usage.observed_s) / YEAR_S
        trend = self._fitted_trend() if months_measured(self.state.capacity) >= FEWEST_MONTHS else None
        return estimate_fade(self.law, doses_of(usage, self.law), years, trend)

    def _usage_with_gap(self) -> Usage:
        """A copy, with the open gap booked if it has been confirmed. It shares the cycle arrays."""
        usage, clock = copy.copy(self.state.usage), self.state.clock
        usage.doses, usage.binned_idle_s = usage.doses.copy(), usage.binned_idle_s.copy()
        if clock.gap_s > 0 and clock.unconfirmed_s == 0:
            book_gap(usage, self.law, clock)
        return usage

    def _usage_to_date(self) -> Usage:
        """A copy, with everything booked that is still open."""
        state, law, usage = self.state, self.law, self._usage_with_gap()
        usage.cycles_by_depth = usage.cycles_by_depth.copy()
        usage.full_cycles_by_depth = usage.full_cycles_by_depth.copy()
        usage.binned_cycles = usage.binned_cycles.copy()
        if (batch_s := state.batch_s) > 0:
            book_time(usage, law, batch_s, state.batch_pct_s / batch_s, state.batch_c_s / batch_s)
        book_waiting(usage, law, state.noise)
        for cycle in residue(state.rainflow):
            if is_real(state.noise, cycle.depth_pct):
                book_cycle(usage, law, cycle)
        return usage
