"""Follows SoC and says how much of the battery is used up."""

import copy
import math
from collections.abc import Mapping
from typing import Any

from controller.ageing import saved as saved_state
from controller.ageing.capacity import CALENDAR_DOSE, CYCLE_DOSE, fit
from controller.ageing.health import Health, assess, health_pct
from controller.ageing.law import Law, law_of, total_fade_pct
from controller.ageing.life import with_past
from controller.ageing.noise import is_real
from controller.ageing.observer import AgeingState, book_gap, book_waiting, model_fade_pct, observe
from controller.ageing.rainflow import residue
from controller.ageing.usage import Usage, book_cycle, book_time, doses_of, under_another_law
from controller.ageing.wear import WearPrice, wear_price
from controller.config import Config
from controller.errors import UserError

__all__ = ["AgeingState", "Estimator", "Health", "Law", "model_fade_pct", "observe"]

FORMAT_VERSION = 1


class Estimator:
    """Feed it with `observe(estimator.state, estimator.law, ...)`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        ageing = config.ageing
        self._past = [ageing.initial_age_years, ageing.initial_cycles, ageing.initial_health_pct]
        # The `initial_` settings of a battery that was replaced. Left in the file, they must not age the new.
        self._replaced_past: list[float | None] | None = None
        self.law = with_past(law_of(config), ageing)
        self.state = AgeingState()

    def health(self) -> Health:
        return assess(self._config, self.law, self.state, self._usage_to_date())

    def control_capacity_kwh(self) -> float:
        """The present capacity for control and planning, in whole points so that it seldom moves."""
        fade_pct = total_fade_pct(self.law, *doses_of(self._usage_with_gap(), self.law))
        present_pct = health_pct(fade_pct, self.law, self.state.capacity.pace)
        return self._config.battery.capacity_kwh * math.ceil(present_pct - 1e-6) / 100

    def wear_price(self) -> WearPrice:
        return wear_price(self._config, self.law, self._usage_with_gap(), float(self.state.capacity.pace))

    def dump(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "model": self._config.ageing.model,
            "past": self._past,
            "replaced_past": self._replaced_past,
            **saved_state.pack(self.state),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if saved.get("version", FORMAT_VERSION) > FORMAT_VERSION:
            raise UserError("the saved battery health is from a later Cellward; upgrade to open it")
        saved_state.unpack(self.state, saved)
        if saved.get("replaced_past") == self._past:
            self._replaced_past, self.law = self._past, law_of(self._config)
        if saved.get("model", self._config.ageing.model) != self._config.ageing.model:
            self._change_model()
        # The pace is relative to the law, and the model, the rating or the past may have been changed.
        capacity, saved_pace = self.state.capacity, self.state.capacity.measured_pace
        fit(capacity, self.law)
        if not math.isclose(capacity.measured_pace, saved_pace):
            capacity.pace = capacity.measured_pace

    @staticmethod
    def dump_after_replacement(saved: Mapping[str, Any]) -> dict[str, Any]:
        """What to save in place of `saved` when another battery is fitted."""
        return {"version": FORMAT_VERSION, "replaced_past": saved.get("past", saved.get("replaced_past"))}

    def _change_model(self) -> None:
        state, before = self.state, self.state.usage
        state.usage = under_another_law(before, self.law)
        if before.calendar_dose > 0 and before.cycle_dose > 0:
            state.capacity.periods[..., CALENDAR_DOSE] *= state.usage.calendar_dose / before.calendar_dose
            state.capacity.periods[..., CYCLE_DOSE] *= state.usage.cycle_dose / before.cycle_dose

    def _usage_with_gap(self) -> Usage:
        """A copy, with the open gap booked if it has been confirmed. It shares the cycle arrays."""
        usage, clock = copy.copy(self.state.usage), self.state.clock
        usage.binned_idle_s = usage.binned_idle_s.copy()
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
