"""Settings of `cellward-twin study`. The service accepts this section and does not use it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.config.section import NonNegative, Percent, Positive, Section
from controller.config.tariff import Tariff

Share = Annotated[float, Field(gt=0, le=1)]
Count = Annotated[int, Field(ge=0, le=200)]


class Compare(Section):
    whole_life: bool = False


class Technology(Section):
    """The defaults are Geth et al.'s Li-ion battery."""

    capacity_kwh: Positive = 1.5
    price_eur_per_kwh: NonNegative = 1000.0
    depth_of_discharge_pct: Annotated[float, Field(gt=0, le=100)] = 80.0
    shelf_life_years: Positive = 10.0
    cycle_life: Positive = 3000.0
    charger_efficiency: Share = 0.95
    inverter_efficiency: Share = 0.98
    cell_efficiency: Share = 0.90
    self_discharge_pct_per_month: Annotated[float, Field(ge=0, le=50)] = 3.0
    charge_time_h: Annotated[float, Field(gt=0, le=100)] = 1.0
    discharge_time_h: Positive = 0.5


class LeadAcid(Technology):
    capacity_kwh: Positive = 3.0
    price_eur_per_kwh: NonNegative = 250.0
    cycle_life: Positive = 400.0
    cell_efficiency: Share = 0.80
    self_discharge_pct_per_month: Annotated[float, Field(ge=0, le=50)] = 5.0
    charge_time_h: Annotated[float, Field(gt=0, le=100)] = 3.0
    discharge_time_h: Positive = 1.0


class Tradeoff(Section):
    li_ion: Technology = Technology()
    lead_acid: LeadAcid = LeadAcid()


class Transformer(Section):
    rating_kva: Positive
    load_loss_kw: NonNegative  # at its rating
    loss_price_per_kw_year: NonNegative = 0.0
    loss_price_per_kwh: NonNegative


class StrongerGrid(Section):
    import_limit_kw: Positive
    investment: NonNegative
    residual_value: NonNegative = 0.0
    transformer: Transformer | None = None


class BatteryPrices(Section):
    per_kwh: Positive
    per_kw: Positive


class Sizing(Section):
    years: Annotated[int, Field(ge=1, le=30)] = 10
    residual_value_pct: Percent = 25.0
    fade: Literal["ageing", "linearised"] = "ageing"
    prices: BatteryPrices | None = None
    outlook_prices: BatteryPrices | None = None
    transformer: Transformer | None = None
    stronger_grid: StrongerGrid | None = None
    other_tariff: Tariff | None = None


class ChargingStation(Section):
    cars_per_day: Annotated[float, Field(ge=0, le=10_000)] = 375.0
    chargers_22kw: Count = 3
    chargers_50kw: Count = 3
    charger_pairs_150kw: Count = 9

    @model_validator(mode="after")
    def _has_a_charger(self) -> Self:
        if not self.chargers_22kw + self.chargers_50kw + self.charger_pairs_150kw:
            raise ValueError("a station needs at least one charger")
        return self


class Study(Section):
    discount_rate_pct: NonNegative = 4.5
    use_learnt_losses: bool = True
    compare: Compare = Compare()
    tradeoff: Tradeoff = Tradeoff()
    sizing: Sizing = Sizing()
    charging_station: ChargingStation | None = None
