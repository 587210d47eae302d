"""Net present cost, payback and transformer losses, after Haugen (NTNU, 2020)."""

from collections.abc import Sequence

import numpy as np

from controller.config.study import Transformer
from controller.series import Floats
from controller.units import HOUR_S, YEAR_S


def discount_factors(rate_pct: float, years: int) -> Floats:
    """One for each year's cost, the first undiscounted, and a last one for the end of the last year."""
    return np.asarray((1 + rate_pct / 100) ** -np.arange(years + 1.0))


def net_present_cost(investment: float, yearly: Sequence[float], residual: float, rate_pct: float) -> float:
    return float(investment + discount_factors(rate_pct, len(yearly)) @ [*yearly, -residual])


def payback_years(extra_investment: float, saving_per_year: float) -> float | None:
    """Simple payback; none if nothing is saved."""
    return max(extra_investment, 0.0) / saving_per_year if saving_per_year > 0 else None


def transformer_loss_kwh_per_year(transformer: Transformer, grid_kw: Floats) -> float:
    """Load losses at unit power factor, from steps of equal length."""
    mean_loss_kw = transformer.load_loss_kw * np.mean((grid_kw / transformer.rating_kva) ** 2)
    return float(mean_loss_kw * YEAR_S / HOUR_S)


def transformer_cost_per_year(transformer: Transformer | None, grid_kw: Floats) -> float:
    if transformer is None:
        return 0.0
    return (
        transformer.loss_price_per_kw_year * transformer.load_loss_kw
        + transformer.loss_price_per_kwh * transformer_loss_kwh_per_year(transformer, grid_kw)
    )


def spread_pct(costs: Sequence[float]) -> float:
    """The sample's standard deviation over its mean."""
    mean = abs(float(np.mean(costs)))
    return 100 * float(np.std(costs, ddof=1)) / mean if mean else 0.0
