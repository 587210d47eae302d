"""A battery of a given size through the years, run with perfect foresight as its capacity fades."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.study import BatteryPrices
from controller.control.limits import limits_of
from controller.series import Floats
from twin.studies.programme import Programme, flows_without_battery, storage_of
from twin.studies.site_series import SiteFlows, SiteSeries
from twin.studies.sizing.economics import transformer_cost_per_year
from twin.studies.sizing.fade import LEAST_HEALTH, ageing_of
from twin.studies.sizing.search import Size

LIMIT_TOLERANCE = 1.001
EXCESS_PENALTY = 20.0  # times the price of the battery that would avoid it


class FadeCase(NamedTuple):
    """Which kinds of fade take capacity away."""

    calendar: bool = True
    cycle: bool = True

    def health(self, calendar_pct: float, cycle_pct: float) -> float:
        return max(1 - (self.calendar * calendar_pct + self.cycle * cycle_pct) / 100, LEAST_HEALTH)


ALL_FADE = FadeCase()


class Year(NamedTuple):
    bill: float
    transformer_cost: float
    peak_kw: float
    keeps_limits: bool
    full_cycles: float
    calendar_fade_pct: float = 0.0  # since new, at the year's end
    cycle_fade_pct: float = 0.0


@dataclass(frozen=True)
class Operation:
    size: Size
    years: list[Year]
    last_flows: SiteFlows

    @property
    def yearly_costs(self) -> list[float]:
        return [year.bill + year.transformer_cost for year in self.years]

    @property
    def keeps_limits(self) -> bool:
        return all(year.keeps_limits for year in self.years)

    def wear_per_kwh(self, prices: BatteryPrices) -> float:
        """The price of the capacity that a kWh of cycling has cost on average."""
        cycles = sum(year.full_cycles for year in self.years)
        return prices.per_kwh * self.years[-1].cycle_fade_pct / 100 / cycles if cycles >= 1 else 0.0

    def health(self, fade: FadeCase = ALL_FADE) -> Floats:
        return np.array([fade.health(year.calendar_fade_pct, year.cycle_fade_pct) for year in self.years])


class Operator:
    """The profile stands for every year."""

    def __init__(
        self, config: Config, profile: SiteSeries, prices: BatteryPrices, wear_per_kwh: float = 0.0
    ) -> None:
        self._config, self._profile = config, profile
        self.programme = programme = Programme(config, profile, storage_of(config))
        window = max(programme.storage.ceiling_share - programme.storage.floor_share, 0.01)
        avoiding = prices.per_kw + prices.per_kwh * programme.slots.hours[programme.exceeding] / window
        programme.linear.set_cost(programme.excess, EXCESS_PENALTY * avoiding)
        programme.take_the_gain_from_burning()
        programme.price_charging(wear_per_kwh)

    def operate(self, size: Size, fade: FadeCase = ALL_FADE) -> Operation:
        """Each year runs on the capacity left at its end, so that the limits hold on any day of it."""
        if size.capacity_kwh == 0:
            return without_battery(self._config, self._profile)
        ageing = ageing_of(self._config, size)
        years, health = [], 1.0
        flows = self._flows(size, health)
        for _ in range(self._config.study.sizing.years):
            if (left := fade.health(*copy.deepcopy(ageing).add_year(flows))) != health:
                flows, health = self._flows(size, left), left
            calendar_pct, cycle_pct = ageing.add_year(flows)
            years.append(
                _year(self._config, flows)._replace(calendar_fade_pct=calendar_pct, cycle_fade_pct=cycle_pct)
            )
        return Operation(size, years, flows)

    def _flows(self, size: Size, health: float) -> SiteFlows:
        self.programme.resize(size.capacity_kwh * health, size.power_kw, size.power_kw)
        return self.programme.flows(self.programme.schedule())


def without_battery(config: Config, profile: SiteSeries) -> Operation:
    flows = flows_without_battery(config, profile)
    return Operation(Size(0.0, 0.0), [_year(config, flows)] * config.study.sizing.years, flows)


def _year(config: Config, flows: SiteFlows) -> Year:
    per_year, limits = 365 / flows.profile.span.days, limits_of(config)
    import_w, export_w = 1000 * flows.grid_kw.max(), -1000 * flows.grid_kw.min()
    return Year(
        bill=flows.bill(config) * per_year,
        transformer_cost=transformer_cost_per_year(config.study.sizing.transformer, flows.grid_kw),
        peak_kw=float(import_w / 1000),
        keeps_limits=bool(
            import_w <= LIMIT_TOLERANCE * limits.import_limit_w + 1
            and export_w <= LIMIT_TOLERANCE * limits.export_limit_w + 1
        ),
        full_cycles=float(np.abs(np.diff(flows.soc_pct)).sum()) / 200 * per_year,
    )
