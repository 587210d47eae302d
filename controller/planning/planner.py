"""Keeps what strategies need to know and says when a plan is due. The service and the twin both drive it."""

import math

import numpy as np

from controller.config import Config
from controller.control.limits import Limits
from controller.planning.phases import day_phases
from controller.planning.plan import Outlook
from controller.planning.strategies import STRATEGIES
from controller.planning.tariff import slot_prices
from controller.series import SAME_INSTANT_S, Series
from controller.units import DAY_S, QUARTER_S

HORIZON_SLOTS = 192
PRICES_KEPT_S = 14 * DAY_S


class Planner:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.strategy = STRATEGIES[config.strategy.name](config)
        self.spot_eur_mwh: Series | None = None
        self.pv_forecast_w: Series | None = None
        self.next_due_s = -math.inf
        self._planned_s = -math.inf

    def switch(self, strategy_name: str) -> None:
        self.strategy = STRATEGIES[strategy_name](self._config)
        self.next_due_s = -math.inf

    def add_prices(self, spot_eur_mwh: Series) -> None:
        self.spot_eur_mwh = _merged(self.spot_eur_mwh, spot_eur_mwh)
        self.next_due_s = -math.inf

    def add_pv_forecast(self, pv_w: Series) -> None:
        self.pv_forecast_w = _merged(self.pv_forecast_w, pv_w)

    def is_due(self, time_s: float) -> bool:
        return not self._planned_s <= time_s < self.next_due_s - SAME_INSTANT_S

    def outlook(self, now_s: float, soc_pct: float, limits: Limits) -> Outlook:
        """Gathers what `strategy.plan` needs, which may then run on another thread."""
        replan_s = self.strategy.replan_s
        self._planned_s = now_s
        self.next_due_s = ((now_s + SAME_INSTANT_S) // replan_s + 1) * replan_s
        edges_s = ((now_s + SAME_INSTANT_S) // QUARTER_S + np.arange(HORIZON_SLOTS + 1.0)) * QUARTER_S
        prices = slot_prices(self._config, self.spot_eur_mwh, edges_s)
        phases = day_phases(self._config, self.spot_eur_mwh, edges_s, prices.import_per_kwh)
        return Outlook(now_s, soc_pct, limits, edges_s, prices, phases)


def _merged(known: Series | None, newer: Series) -> Series:
    if known is None:
        return newer
    return known.updated(newer).between(newer.start_s - PRICES_KEPT_S, newer.end_s + PRICES_KEPT_S)
