"""What the owner can choose between: no battery, a battery, or a stronger grid connection."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.loading import changed
from controller.config.study import BatteryPrices
from controller.errors import UserError
from twin.studies.site_series import SiteSeries
from twin.studies.sizing.economics import net_present_cost
from twin.studies.sizing.operation import ALL_FADE, FadeCase, Operation, Operator, without_battery
from twin.studies.sizing.search import Search, Size

CAPACITY_SHARE_OF_PRICE = 0.8
OUTLOOK_SHARE = 2 / 3
MAX_FADE_ROUNDS = 4


class Option(NamedTuple):
    name: str
    investment: float
    residual_value: float
    net_present_cost: float
    operation: Operation

    @property
    def cost_per_year(self) -> float:
        return float(np.mean(self.operation.yearly_costs))


@dataclass(frozen=True)
class PriceOutlook:
    today: BatteryPrices
    outlook: BatteryPrices


def configured_size(config: Config) -> Size:
    battery = config.battery
    return Size(battery.capacity_kwh, max(battery.max_charge_kw, battery.max_discharge_kw))


def battery_prices(config: Config) -> PriceOutlook:
    sizing, price, size = config.study.sizing, config.battery.price, configured_size(config)
    if (today := sizing.prices) is None:
        if price == 0 or size.power_kw == 0:
            raise UserError(
                "sizing needs battery.price and some power, or per_kwh and per_kw in [study.sizing.prices]"
            )
        today = BatteryPrices(
            per_kwh=CAPACITY_SHARE_OF_PRICE * price / size.capacity_kwh,
            per_kw=(1 - CAPACITY_SHARE_OF_PRICE) * price / size.power_kw,
        )
    cheaper = BatteryPrices(per_kwh=OUTLOOK_SHARE * today.per_kwh, per_kw=OUTLOOK_SHARE * today.per_kw)
    return PriceOutlook(today, sizing.outlook_prices or cheaper)


def battery_option(name: str, config: Config, prices: BatteryPrices, operation: Operation) -> Option:
    investment, study = operation.size.investment(prices), config.study
    residual = investment * study.sizing.residual_value_pct / 100
    cost = net_present_cost(investment, operation.yearly_costs, residual, study.discount_rate_pct)
    return Option(name, investment, residual, cost, operation)


def alternatives(config: Config, profile: SiteSeries) -> list[Option]:
    """No battery and, where one is configured, the stronger grid. The last is the battery's rival."""
    options = [
        battery_option("No battery", config, battery_prices(config).today, without_battery(config, profile))
    ]
    if grid := config.study.sizing.stronger_grid:
        changes = {"grid.import_limit_kw": grid.import_limit_kw, "study.sizing.transformer": grid.transformer}
        operation = without_battery(changed(config, changes), profile)
        rate_pct = config.study.discount_rate_pct
        cost = net_present_cost(grid.investment, operation.yearly_costs, grid.residual_value, rate_pct)
        options.append(Option("Stronger grid", grid.investment, grid.residual_value, cost, operation))
    return options


def best_with_fade(
    search: Search, operator: Operator, prices: BatteryPrices, guess: Operation, fade: FadeCase = ALL_FADE
) -> Operation:
    """Fade depends on the size and the size on the fade, so they take turns until they agree."""
    for _ in range(MAX_FADE_ROUNDS):
        assumed = guess.health(fade)
        guess = operator.operate(search.best(prices, assumed), fade)
        if guess.size.capacity_kwh == 0 or (
            guess.keeps_limits and abs(guess.health(fade) - assumed).max() < 0.01
        ):
            break
    return guess
