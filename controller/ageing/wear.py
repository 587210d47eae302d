"""What use of the battery adds to its yearly cost, `price / life`, over the whole life.

The next cycle's own fade would be the wrong price: it is boundless in a new battery. What counts is how much
sooner the end comes if that cycle is part of every year. The yearly cost is shared between calendar and
cycling by how hard each pulls on the end of life, and each share is spread over a year's dose.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.ageing.law import (
    TYPICAL_C_RATE,
    TYPICAL_DEPTH_PCT,
    TYPICAL_SOC_PCT,
    Doses,
    Law,
    cycle_dose,
    day_dose,
    fades_pct,
    typical_year,
)
from controller.ageing.life import years_to_fade
from controller.ageing.usage import Usage, mean_temp_c
from controller.config import Config
from controller.series import Floats
from controller.units import YEAR_S

# Typical use counts as this much history, so that a season cannot swing the price.
PRIOR_YEARS = 2.0
# Less cycling makes a cycle dearer, which leads to less cycling. This floor ends that spiral.
LEAST_SHARE_OF_TYPICAL = 0.5
# Where only the larger fade counts, the price would flip between all and nothing. This rounds the corner.
CORNER_POWER = 4


@dataclass(frozen=True)
class WearPrice:
    """In the site's currency. Every method takes numbers or arrays, which broadcast."""

    law: Law
    temp_c: float
    per_calendar_dose: float
    per_cycle_dose: float
    delivered_kwh: float  # by a cycle of 100 %

    def per_cycle(self, depth_pct: ArrayLike, mean_pct: ArrayLike = TYPICAL_SOC_PCT) -> Floats:
        """One charge and discharge of this depth about this mean SoC."""
        depth, mean = np.broadcast_arrays(np.asarray(depth_pct, float), np.asarray(mean_pct, float))
        return np.asarray(
            self.per_cycle_dose * cycle_dose(self.law, depth, mean, TYPICAL_C_RATE, self.temp_c)
        )

    def per_kwh_discharged(
        self, depth_pct: ArrayLike = TYPICAL_DEPTH_PCT, mean_pct: ArrayLike = TYPICAL_SOC_PCT
    ) -> Floats:
        """The cycle's cost spread over the energy that it delivers to the site."""
        depth = np.maximum(depth_pct, 1e-6)
        return np.asarray(self.per_cycle(depth, mean_pct) / (depth / 100 * self.delivered_kwh))

    def per_hour_held(self, soc_pct: ArrayLike) -> Floats:
        """An hour at this SoC, idle or not. Only the differences between SoCs can be saved."""
        soc = np.clip(soc_pct, 0.0, 100.0)
        return np.full(soc.shape, self.per_calendar_dose * day_dose(self.law, soc, self.temp_c) / 24)


def expected_year(usage: Usage, law: Law, temp_c: float) -> Doses:
    typical, years = typical_year(law, temp_c), usage.observed_s / YEAR_S + PRIOR_YEARS
    calendar = (usage.calendar_dose + PRIOR_YEARS * typical.calendar) / years
    cycle = (usage.cycle_dose + PRIOR_YEARS * typical.cycle) / years
    return Doses(float(calendar), float(max(cycle, LEAST_SHARE_OF_TYPICAL * typical.cycle)))


def wear_price(config: Config, law: Law, usage: Usage, pace: float) -> WearPrice:
    battery, model = config.battery, law.model
    # The battery's price buys a whole life, so a used one is priced like its replacement.
    law = law._replace(start=Doses(0.0, 0.0))
    seen = usage.observed_s / (usage.observed_s + YEAR_S / 12)
    temp_c = seen * mean_temp_c(usage, law) + (1 - seen) * law.assumed_temp_c
    year = expected_year(usage, law, temp_c)
    life_years = years_to_fade(law, year, config.ageing.end_of_life_fade_pct / pace)
    calendar_pct, cycle_pct = fades_pct(law, year.calendar * life_years, year.cycle * life_years)
    if model.takes_larger:
        calendar_pull, cycle_pull = calendar_pct**CORNER_POWER, cycle_pct**CORNER_POWER
    else:
        calendar_pull, cycle_pull = model.calendar_exponent * calendar_pct, model.cycle_exponent * cycle_pct
    per_pull = battery.price / life_years / (calendar_pull + cycle_pull)
    return WearPrice(
        law,
        temp_c,
        per_calendar_dose=per_pull * calendar_pull / year.calendar,
        per_cycle_dose=per_pull * cycle_pull / year.cycle,
        delivered_kwh=battery.capacity_kwh * battery.round_trip_efficiency**0.5,
    )
