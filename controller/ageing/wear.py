"""What use of the battery adds to its yearly cost, `price / life`, over the whole life.

The next cycle's own fade would be the wrong price: it is boundless in a new battery. What counts is how much
sooner the end comes if that cycle is part of every year. The yearly cost is shared between calendar and
cycling by how hard each pulls on the end of life, and each share is spread over a year's dose. A blend's
price is the weighted mean of its members' prices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.ageing.fade import FadeEstimate
from controller.ageing.law import (
    TYPICAL_DEPTH_PCT,
    TYPICAL_SOC_PCT,
    Doses,
    Law,
    Member,
    cycle_dose,
    day_dose,
    fades_pct,
    typical_year,
)
from controller.ageing.life import years_to_fade
from controller.ageing.usage import CALENDAR, CYCLE, Usage, mean_temp_c
from controller.config import Config
from controller.series import Floats
from controller.units import YEAR_S

# Typical use counts as this much history, so that a season cannot swing the price.
PRIOR_YEARS = 2.0
# Less cycling makes a cycle dearer, which leads to less cycling. This floor ends that spiral.
LEAST_SHARE_OF_TYPICAL = 0.5
# Where only the larger fade counts, the price would flip between all and nothing. This rounds the corner.
CORNER_POWER = 4


class DosePrice(NamedTuple):
    """One member's part of the price, its weight included."""

    member: Member
    per_calendar_dose: float
    per_cycle_dose: float


@dataclass(frozen=True)
class WearPrice:
    """The cost of degradation in the site's currency. Every method takes numbers or arrays."""

    parts: tuple[DosePrice, ...]
    temp_c: float
    delivered_kwh: float  # by a cycle of 100 %

    def per_cycle(self, depth_pct: ArrayLike, mean_pct: ArrayLike = TYPICAL_SOC_PCT) -> Floats:
        """One charge and discharge of this depth (DoD) about this mean SoC."""
        depth, mean = np.broadcast_arrays(np.asarray(depth_pct, float), np.asarray(mean_pct, float))
        return np.asarray(
            sum(
                part.per_cycle_dose * cycle_dose(part.member, depth, mean, self.temp_c) for part in self.parts
            )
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
        per_day = sum(part.per_calendar_dose * day_dose(part.member, soc, self.temp_c) for part in self.parts)
        return np.full(soc.shape, per_day / 24)


def wear_price(config: Config, law: Law, usage: Usage, fade: FadeEstimate) -> WearPrice:
    battery, (weights, paces) = config.battery, fade.for_life(law)
    seen = usage.observed_s / (usage.observed_s + YEAR_S / 12)
    temp_c = seen * mean_temp_c(usage, law) + (1 - seen) * law.assumed_temp_c
    parts = []
    for place, used in enumerate(law.members):
        # The battery's price buys a whole life, so a used one is priced like its replacement.
        member = used._replace(start=Doses(0.0, 0.0))
        year = _expected_year(usage, place, typical_year(member, temp_c))
        end_pct = config.ageing.end_of_life_fade_pct / float(paces[place])
        parts.append(_dose_price(member, year, end_pct, battery.price * float(weights[place])))
    return WearPrice(tuple(parts), temp_c, battery.capacity_kwh * battery.round_trip_efficiency**0.5)


def _expected_year(usage: Usage, place: int, typical: Doses) -> Doses:
    years = usage.observed_s / YEAR_S + PRIOR_YEARS
    calendar = (usage.doses[place, CALENDAR] + PRIOR_YEARS * typical.calendar) / years
    cycle = (usage.doses[place, CYCLE] + PRIOR_YEARS * typical.cycle) / years
    return Doses(float(calendar), float(max(cycle, LEAST_SHARE_OF_TYPICAL * typical.cycle)))


def _dose_price(member: Member, year: Doses, end_pct: float, price: float) -> DosePrice:
    model, life_years = member.model, years_to_fade(member, year, end_pct)
    calendar_pct, cycle_pct = fades_pct(member, year.calendar * life_years, year.cycle * life_years)
    if model.takes_larger:
        calendar_pull, cycle_pull = calendar_pct**CORNER_POWER, cycle_pct**CORNER_POWER
    else:
        calendar_pull, cycle_pull = model.calendar_exponent * calendar_pct, model.cycle_exponent * cycle_pct
    per_pull = price / life_years / (calendar_pull + cycle_pull)
    return DosePrice(member, per_pull * calendar_pull / year.calendar, per_pull * cycle_pull / year.cycle)
