"""Follows SoC and says how much of the battery is used up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.ageing import stroe
from controller.ageing.rainflow import Rainflow, pop_cycle, push, residue
from controller.ageing.wear import WearPrice, wear_price
from controller.config import Config
from controller.kernel import kernel
from controller.plain import fill_from_plain, to_plain
from controller.units import YEAR_S


class Law(NamedTuple):
    """The settings that `observe` needs."""

    calendar_exponent: float
    cycle_exponent: float


@dataclass(slots=True)
class AgeingState:
    """Fade raised to 1 / exponent adds up whatever the order of the stresses, so that is what is kept."""

    time_s: float = math.nan
    soc_pct: float = math.nan
    observed_s: float = 0.0
    calendar_dose: float = 0.0
    cycle_dose: float = 0.0
    rainflow: Rainflow = field(default_factory=Rainflow)


@kernel
def observe(
    state: AgeingState, law: Law, time_s: float, soc_pct: float, battery_w: float, temp_c: float
) -> None:
    """One sample. `battery_w` is the mean since the sample before; it and `temp_c` may be NaN."""
    elapsed_s = time_s - state.time_s
    if elapsed_s > 0:
        stress = stroe.calendar_stress((soc_pct + state.soc_pct) / 2)
        state.calendar_dose += stress ** (1 / law.calendar_exponent) * elapsed_s / stroe.MONTH_S
        state.observed_s += elapsed_s
    state.time_s, state.soc_pct = time_s, soc_pct
    push(state.rainflow, soc_pct)
    while True:
        depth_pct, mean_pct, count = pop_cycle(state.rainflow)
        if count == 0:
            return
        state.cycle_dose += count * stroe.cycle_stress(depth_pct, mean_pct) ** (1 / law.cycle_exponent)


@kernel
def model_fade_pct(state: AgeingState, law: Law) -> float:
    """Calendar and cycle fade by the model alone, without the open swings."""
    calendar_pct = math.pow(state.calendar_dose, law.calendar_exponent)
    return calendar_pct + math.pow(state.cycle_dose, law.cycle_exponent)


@dataclass(frozen=True)
class Health:
    calendar_fade_pct: float
    cycle_fade_pct: float
    health_pct: float
    capacity_kwh: float
    life_years: float | None  # from new, if the observed use repeats
    remaining_life_years: float | None


class Estimator:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.law = Law(stroe.CALENDAR_EXPONENT, stroe.CYCLE_EXPONENT)
        self.state = AgeingState()

    def health(self) -> Health:
        state, law = self.state, self.law
        open_dose = sum(
            count * stroe.cycle_stress(depth, mean) ** (1 / law.cycle_exponent)
            for depth, mean, count in residue(state.rainflow)
        )
        calendar_pct = state.calendar_dose**law.calendar_exponent
        cycle_pct = (state.cycle_dose + open_dose) ** law.cycle_exponent
        health_pct = max(100 - calendar_pct - cycle_pct, 1.0)
        capacity_kwh = self._config.battery.capacity_kwh * health_pct / 100
        if state.observed_s == 0:
            return Health(calendar_pct, cycle_pct, health_pct, capacity_kwh, None, None)
        age_years = state.observed_s / YEAR_S
        low, high = 0.0, 1000.0
        for _ in range(60):
            life_years = (low + high) / 2
            repeats = life_years / age_years
            fade_pct = calendar_pct * repeats**law.calendar_exponent + cycle_pct * repeats**law.cycle_exponent
            if fade_pct < self._config.ageing.end_of_life_fade_pct:
                low = life_years
            else:
                high = life_years
        remaining_years = max(life_years - age_years, 0.0)
        return Health(calendar_pct, cycle_pct, health_pct, capacity_kwh, life_years, remaining_years)

    def control_capacity_kwh(self) -> float:
        """The present capacity for control and planning, in whole points so that it seldom moves."""
        return self._config.battery.capacity_kwh * math.ceil(self.health().health_pct) / 100

    def wear_price(self) -> WearPrice:
        state = self.state
        return wear_price(self._config, state.calendar_dose, state.cycle_dose, state.observed_s / YEAR_S)

    def dump(self) -> dict[str, Any]:
        return {"state": to_plain(self.state)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        fill_from_plain(self.state, saved.get("state", {}))
