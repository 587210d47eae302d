"""What a strategy is given, and what it gives back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from controller.ageing.wear import WearPrice
from controller.config import Config
from controller.control.cycle import Memory, act, assess
from controller.control.directive import Directive
from controller.control.limits import Limits, soc_after_pct
from controller.control.snapshot import Reading
from controller.control.states import DayPhase
from controller.planning.estimates import PriceTable
from controller.planning.forecast import Forecast, Forecaster
from controller.planning.history import Peaks
from controller.planning.phases import day_phases
from controller.planning.tariff import SlotPrices
from controller.series import SAME_INSTANT_S, Floats
from controller.units import QUARTER_S

HORIZON_SLOTS = 192
CHARGE_LIMIT_LASTS_SLOTS = 24  # a cold battery stays cold for hours


@dataclass(frozen=True)
class Outlook:
    """All that is known at one moment, by quarter-hour over the horizon.

    Making one costs little. The work is in the properties, which run where the strategy does.
    """

    config: Config
    now_s: float
    soc_pct: float
    limits: Limits
    edges_s: Floats
    slots: int  # how many directives are wanted; the first ones never depend on it
    price_table: PriceTable
    forecaster: Forecaster
    wear: WearPrice
    month_peaks: Peaks
    charge_limit_w: float = math.inf  # from the BMS or the cold, now
    full_charge_s: tuple[float, float] = (math.inf, math.inf)

    @property
    def known_prices(self) -> SlotPrices:
        return self._from_now(self.price_table.known)

    @cached_property
    def prices(self) -> SlotPrices:
        """With estimates where the spot price is not known; NaN if there is nothing to go by."""
        return self._from_now(self.price_table.estimated)

    @cached_property
    def is_estimate(self) -> NDArray[np.bool_]:
        used = np.array(self.prices)
        return np.asarray(((np.array(self.known_prices) != used) & ~np.isnan(used)).any(axis=0))

    def _from_now(self, prices: SlotPrices) -> SlotPrices:
        first = round((self.edges_s[0] - self.price_table.start_s) / QUARTER_S)
        return SlotPrices(*(column[first : first + HORIZON_SLOTS] for column in prices))

    @cached_property
    def phases(self) -> Sequence[DayPhase]:
        edges_s, prices = self.edges_s[: self.slots + 1], self.known_prices.import_per_kwh[: self.slots]
        return day_phases(self.config, self.price_table.spot_eur_mwh, edges_s, prices)

    @cached_property
    def forecast(self) -> Forecast:
        return self.forecaster.forecast(HORIZON_SLOTS)

    @property
    def floor_pct(self) -> float:
        return max(self.limits.soc_min_pct, self.limits.reserve_pct)

    @cached_property
    def max_charge_w(self) -> Floats:
        most_w = np.full(HORIZON_SLOTS, self.limits.max_charge_w)
        most_w[:CHARGE_LIMIT_LASTS_SLOTS] = min(self.limits.max_charge_w, self.charge_limit_w)
        return most_w

    def is_full_charge(self, slot: int) -> bool:
        return bool(self.full_charge_s[0] <= self.edges_s[slot] < self.full_charge_s[1])

    def limits_in(self, slot: int) -> Limits:
        return up_to_full(self.limits) if self.is_full_charge(slot) else self.limits


def up_to_full(limits: Limits) -> Limits:
    """The owner's periodic full charge is the one thing that lifts the ceiling of the SoC window."""
    return limits._replace(soc_max_pct=100.0)


@dataclass(frozen=True)
class Plan:
    """A directive and a reason for each of the outlook's `slots`."""

    outlook: Outlook
    directives: Sequence[Directive]
    reasons: Sequence[str]

    @staticmethod
    def steady(outlook: Outlook, directive: Directive, reason: str) -> "Plan":
        return Plan(outlook, [directive] * outlook.slots, [reason] * outlook.slots)

    def slot_at(self, time_s: float) -> int | None:
        slot = int(np.searchsorted(self.outlook.edges_s, time_s + SAME_INSTANT_S)) - 1
        return slot if 0 <= slot < len(self.directives) else None

    @cached_property
    def expected_soc_pct(self) -> list[float]:
        """At the end of each slot, from playing the mean forecast through the control cycle itself."""
        outlook, memory, path_pct = self.outlook, Memory(), [self.outlook.soc_pct]
        edges_s = np.maximum(outlook.edges_s, outlook.now_s).tolist()
        net_w, most_w = outlook.forecast.mean.net_w.tolist(), outlook.max_charge_w.tolist()
        for slot, directive in enumerate(self.directives):
            limits, step_s = outlook.limits_in(slot), edges_s[slot + 1] - edges_s[slot]
            reading = Reading(edges_s[slot], step_s, path_pct[-1], net_w[slot], max_charge_w=most_w[slot])
            seen = assess(memory, reading, directive, limits)
            battery_w = act(memory, seen, seen.battery_state, seen.balance, limits)
            path_pct.append(soc_after_pct(path_pct[-1], battery_w, step_s, limits))
        return path_pct[1:]


class PlanRejected(Exception):
    """A plan that the battery could not follow."""


class Strategy(Protocol):
    @property
    def replan_s(self) -> float:
        """Plans are made at multiples of this, a day at most, and when prices arrive."""

    @property
    def is_instant(self) -> bool:
        """Whether `plan` is quick enough to run inside a tick."""

    def plan(self, outlook: Outlook) -> Plan: ...
