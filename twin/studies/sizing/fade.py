"""A battery's fade, a year at a time."""

from typing import Protocol

import numpy as np

from controller.ageing.estimator import Estimator
from controller.ageing.models.wang import linearised_fade_pct
from controller.config import Config
from controller.config.loading import changed
from controller.units import YEAR_S
from twin.studies.foresight import follow_soc
from twin.studies.programme import storage_of
from twin.studies.site_series import SiteFlows
from twin.studies.sizing.search import Size

LEAST_HEALTH = 0.05


class YearlyFade(Protocol):
    def add_year(self, flows: SiteFlows) -> tuple[float, float]:
        """Calendar and cycle fade since new, in percent, after a year of these flows."""


def ageing_of(config: Config, size: Size) -> YearlyFade:
    return _Linearised(config, size) if config.study.sizing.fade == "linearised" else _Estimated(config, size)


class _Estimated:
    def __init__(self, config: Config, size: Size) -> None:
        # The estimator doubts a SoC that moves faster than the power allows, and a faded battery's does.
        powers = dict.fromkeys(
            ("battery.max_charge_kw", "battery.max_discharge_kw"), size.power_kw / LEAST_HEALTH
        )
        self._estimator = Estimator(changed(config, {"battery.capacity_kwh": size.capacity_kwh, **powers}))
        self._steps = 0

    def add_year(self, flows: SiteFlows) -> tuple[float, float]:
        span = flows.profile.span
        soc_pct = np.resize(flows.soc_pct[1:], round(YEAR_S / span.step_s))
        health = follow_soc(self._estimator, span.time_s(self._steps), span.step_s, soc_pct)
        self._steps += len(soc_pct)
        return health.calendar_fade_pct, health.cycle_fade_pct


class _Linearised:
    """Haugen's form of Wang's model, which counts cycles over the SoC window."""

    def __init__(self, config: Config, size: Size) -> None:
        storage = storage_of(config)
        self._window_pct = max(100 * (storage.ceiling_share - storage.floor_share), 1.0)
        self._capacity_kwh = size.capacity_kwh
        self._days = self._cycle_pct = 0.0

    def add_year(self, flows: SiteFlows) -> tuple[float, float]:
        self._days += 365
        cycles = np.abs(np.diff(flows.soc_pct)) / (2 * self._window_pct) * 365 / flows.profile.span.days
        calendar_pct, cycle_pct = linearised_fade_pct(
            self._days, cycles, np.abs(flows.battery_kw) / self._capacity_kwh
        )
        self._cycle_pct += float(np.sum(cycle_pct))
        return float(calendar_pct), self._cycle_pct
