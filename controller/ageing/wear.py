"""What use of the battery adds to its yearly cost, `price / life`, over the whole life."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.ageing import stroe
from controller.ageing.life import years_to_fade
from controller.config import Config
from controller.series import Floats
from controller.units import HOUR_S, YEAR_S

TYPICAL_CYCLES_A_YEAR = 250.0
TYPICAL_DEPTH_PCT = 70.0
TYPICAL_SOC_PCT = 50.0
PRIOR_YEARS = 2.0


@dataclass(frozen=True)
class WearPrice:
    """In the site's currency. Every method takes numbers or arrays, which broadcast."""

    per_calendar_dose: float
    per_cycle_dose: float
    delivered_kwh: float  # by a cycle of 100 %

    def per_cycle(self, depth_pct: ArrayLike, mean_pct: ArrayLike = TYPICAL_SOC_PCT) -> Floats:
        """One charge and discharge of this depth about this mean SoC."""
        depth, mean = np.asarray(depth_pct, float), np.asarray(mean_pct, float)
        return np.asarray(self.per_cycle_dose * (0.021 * np.exp(-0.01943 * mean) * depth**0.7162) ** 2)

    def per_kwh_discharged(
        self, depth_pct: ArrayLike = TYPICAL_DEPTH_PCT, mean_pct: ArrayLike = TYPICAL_SOC_PCT
    ) -> Floats:
        """The cycle's cost spread over the energy that it delivers to the site."""
        depth = np.maximum(depth_pct, 1e-6)
        return np.asarray(self.per_cycle(depth, mean_pct) / (depth / 100 * self.delivered_kwh))

    def per_hour_held(self, soc_pct: ArrayLike) -> Floats:
        """An hour at this SoC, idle or not. Only the differences between SoCs can be saved."""
        stress = 0.1723 * np.exp(0.007388 * np.asarray(soc_pct, float))
        return np.asarray(self.per_calendar_dose * stress**1.25 * HOUR_S / stroe.MONTH_S)


def wear_price(config: Config, calendar_dose: float, cycle_dose: float, years: float) -> WearPrice:
    typical_calendar = stroe.calendar_stress(TYPICAL_SOC_PCT) ** 1.25 * YEAR_S / stroe.MONTH_S
    typical_cycle = TYPICAL_CYCLES_A_YEAR * stroe.cycle_stress(TYPICAL_DEPTH_PCT, TYPICAL_SOC_PCT) ** 2
    calendar = (calendar_dose + PRIOR_YEARS * typical_calendar) / (years + PRIOR_YEARS)
    cycle = (cycle_dose + PRIOR_YEARS * typical_cycle) / (years + PRIOR_YEARS)
    life = years_to_fade(config.ageing.end_of_life_fade_pct, calendar**0.8, 0.8, cycle**0.5, 0.5)
    calendar_pull, cycle_pull = 0.8 * (calendar * life) ** 0.8, 0.5 * (cycle * life) ** 0.5
    battery = config.battery
    per_pull = battery.price / life / (calendar_pull + cycle_pull)
    delivered_kwh = battery.capacity_kwh * battery.round_trip_efficiency**0.5
    return WearPrice(per_pull * calendar_pull / calendar, per_pull * cycle_pull / cycle, delivered_kwh)
