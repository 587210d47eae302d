"""What a strategy is given: all that is known at one moment, by slot over the next 48 hours."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.ageing.learnt import LearntBattery
from controller.ageing.wear import WearPrice
from controller.config import Config
from controller.control.limits import Limits, phase_headroom_w
from controller.control.states import DayPhase
from controller.planning.estimates import PriceTable
from controller.planning.forecast import Forecast, Forecaster
from controller.planning.history import Peaks, Powers
from controller.planning.phases import day_phases
from controller.planning.tariff import SlotPrices
from controller.planning.wishes import SocGoal
from controller.series import Floats
from controller.units import HOUR_S, QUARTER_S

HORIZON_QUARTERS = 192
CHARGE_LIMIT_LASTS_S = 6 * HOUR_S  # a cold battery stays cold for hours


class PowerBounds(NamedTuple):
    """The most that can flow, as a number or by slot, or by scenario and slot where the load decides."""

    charge_w: Floats
    discharge_w: Floats | float
    export_w: Floats | float  # below 0, the site must import


@dataclass(frozen=True)
class Outlook:
    """A slot is a quarter-hour, or a part of one where the price changes within it.

    Making an outlook costs little. The work is in the properties, which run where the strategy does.
    """

    config: Config
    now_s: float
    soc_pct: float
    limits: Limits
    due_s: float  # when the next plan is made, at the latest
    horizon: slice  # of the price table's slots
    slots: int  # how many directives are wanted; the first ones never depend on it
    price_table: PriceTable
    forecaster: Forecaster
    wear: WearPrice
    battery: LearntBattery
    month_peaks: Peaks
    window_peaks_w: Mapping[float, float] = field(default_factory=dict)
    charge_limit_w: float = math.inf  # from the BMS or the cold, now
    device_floor_pct: float = 0.0  # the device does not discharge below this
    goal: SocGoal | None = None
    full_charge_s: tuple[float, float] = (math.inf, math.inf)

    @cached_property
    def edges_s(self) -> Floats:
        return self.price_table.edges_s[self.horizon.start : self.horizon.stop + 1]

    @cached_property
    def hours(self) -> Floats:
        """What is left of each slot."""
        return np.asarray((self.edges_s[1:] - np.maximum(self.edges_s[:-1], self.now_s)) / HOUR_S)

    @cached_property
    def quarters(self) -> NDArray[np.intp]:
        """The quarter-hour that each slot lies in, counted from the present one."""
        return ((self.edges_s[:-1] - self.forecaster.start_s) // QUARTER_S).astype(np.intp)

    @property
    def is_whole(self) -> bool:
        return self.slots == len(self.hours)

    @property
    def known_prices(self) -> SlotPrices:
        bought, sold = self.price_table.known
        return SlotPrices(bought[self.horizon], sold[self.horizon])

    @cached_property
    def prices(self) -> SlotPrices:
        """With estimates where the price is not published yet; NaN if there is nothing to go by."""
        bought, sold = self.price_table.estimated
        return SlotPrices(bought[self.horizon], sold[self.horizon])

    @cached_property
    def is_estimate(self) -> NDArray[np.bool_]:
        buying, selling = self.price_table.is_firm[:, self.horizon]
        return np.asarray(~(buying & selling))

    @property
    def peak_rates(self) -> Floats:
        """The demand charge that applies in each slot, per kW and month."""
        return self.price_table.peak_rates[self.horizon]

    @cached_property
    def phases(self) -> Sequence[DayPhase]:
        edges_s, prices = self.edges_s[: self.slots + 1], self.known_prices.import_per_kwh[: self.slots]
        return day_phases(self.config, self.price_table, edges_s, prices)

    @cached_property
    def forecast(self) -> Forecast:
        forecast = self.forecaster.forecast(HORIZON_QUARTERS)
        if len(self.hours) == HORIZON_QUARTERS:
            return forecast
        return Forecast(Powers(*(rows[:, self.quarters] for rows in forecast.scenarios)), forecast.weights)

    @property
    def floor_pct(self) -> float:
        limits = self.limits
        return min(max(limits.soc_min_pct, limits.reserve_pct, self.device_floor_pct), limits.soc_max_pct)

    @cached_property
    def max_charge_w(self) -> Floats:
        most_w = np.full(len(self.hours), self.limits.max_charge_w)
        if self.charge_limit_w < self.limits.max_charge_w:
            most_w[self.edges_s[:-1] < self.edges_s[0] + CHARGE_LIMIT_LASTS_S] = self.charge_limit_w
        return most_w

    def power_bounds(self, powers: Powers) -> PowerBounds:
        """Under the battery's limits, the fuse of a phase, a shared inverter and the export limit."""
        limits, charge_w = self.limits, self.max_charge_w[: powers.load_w.shape[-1]]
        if limits.phase_limit_w < math.inf:
            headroom_w = phase_headroom_w(np.maximum(powers.load_w, 0.0), limits)
            charge_w = np.minimum(charge_w, np.maximum(headroom_w, -powers.net_w))
        if limits.shared_inverter_w == math.inf:
            return PowerBounds(charge_w, limits.max_discharge_w, limits.export_limit_w)
        return PowerBounds(
            np.minimum(charge_w, limits.shared_inverter_w + powers.generation_w),
            np.clip(limits.shared_inverter_w - powers.generation_w, 0.0, limits.max_discharge_w),
            np.minimum(limits.shared_inverter_w - powers.load_w, limits.export_limit_w),
        )

    def is_full_charge(self, slot: int) -> bool:
        return bool(self.full_charge_s[0] <= self.edges_s[slot] < self.full_charge_s[1])
