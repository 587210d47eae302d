"""From spot prices to what the owner pays and earns."""

from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.series import Floats, Series


class SlotPrices(NamedTuple):
    """Per kWh in the site's currency; NaN where unknown."""

    import_per_kwh: Floats
    export_per_kwh: Floats


def slot_prices(config: Config, spot_eur_mwh: Series | None, edges_s: Floats) -> SlotPrices:
    tariff = config.tariff
    spot = np.full(len(edges_s) - 1, np.nan) if spot_eur_mwh is None else spot_eur_mwh.means(edges_s) / 1000
    return SlotPrices(
        (spot + tariff.import_fee_per_kwh) * (1 + tariff.vat_pct / 100), spot - tariff.export_fee_per_kwh
    )


def bill(
    config: Config, spot_eur_mwh: Series | None, edges_s: Floats, import_kwh: Floats, export_kwh: Floats
) -> float:
    """What these exchanges cost; NaN if a price is missing."""
    prices = slot_prices(config, spot_eur_mwh, edges_s)
    return float(import_kwh @ prices.import_per_kwh - export_kwh @ prices.export_per_kwh)


def effective_cost_per_year(bill_per_year: float, battery_price: float, life_years: float) -> float:
    return bill_per_year + battery_price / life_years
