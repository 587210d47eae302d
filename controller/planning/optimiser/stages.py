"""The horizon in stages that grow longer with distance, and the bill of each for every move of the SoC."""

import math
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from controller.planning.optimiser.problem import Problem
from controller.planning.outlook import HORIZON_QUARTERS
from controller.series import Floats

Singles: TypeAlias = NDArray[np.float32]  # half the memory traffic, and far finer than any price

# Quarter-hours in each stage. Detail matters most for the decisions that come first.
WIDTHS = np.array([1] * 4 + [2] * 2 + [4] * 6 + [8] * 8 + [24] * 4)
FIRST_QUARTERS = np.cumsum(WIDTHS) - WIDTHS
DETAILED_QUARTERS = 16  # where prices change within a quarter-hour, each slot this near is a stage
FORBIDDEN = np.float32(1e12)
UNCAPPED_W = 1e12


class Stages:
    """Arrays are indexed by stage, move and scenario, and have length 1 where one of these plays no part."""

    def __init__(self, problem: Problem) -> None:
        self._problem, outlook, most = problem, problem.outlook, problem.most
        self.first_slots = FIRST_QUARTERS
        if len(outlook.hours) > HORIZON_QUARTERS:
            firsts = outlook.quarters.searchsorted(FIRST_QUARTERS)
            self.first_slots = np.union1d(firsts, np.flatnonzero(outlook.quarters < DETAILED_QUARTERS))
        self.hours = np.add.reduceat(outlook.hours, self.first_slots).astype(np.float32)[:, None, None]
        self.net_kwh = self._kwh(problem.net_w)
        self.most_charge_kwh = self._kwh(most.charge_w)
        self.most_discharge_kwh = self._kwh(most.discharge_w)
        buy, sell = (
            1000 * self._kwh(price) / self.hours for price in (problem.import_price, problem.export_price)
        )
        self._mid_price, self._half_spread = (buy + sell) / 2, (buy - sell) / 2

        # The bill of any move, which is far quicker to look up than to work out again for each level.
        levels = len(problem.levels.soc_pct)
        stored_kwh = problem.step_kwh * np.arange(levels - 1, -levels, -1, dtype=np.float32)[:, None]
        efficiency = np.where(stored_kwh > 0, 1 / problem.buying_efficiency, problem.selling_efficiency)
        charge_kwh = stored_kwh * efficiency.astype(np.float32)
        bills = self.bill(charge_kwh)
        slack_kwh = problem.step_kwh / 2  # so that power is rounded to the nearest level
        is_too_fast = (charge_kwh > self.most_charge_kwh + slack_kwh) | (
            charge_kwh < -self.most_discharge_kwh - slack_kwh
        )
        np.copyto(bills, FORBIDDEN, where=is_too_fast)
        self.move_bills = _by_levels(bills)
        self.free_move_bills = self.move_bills
        if not (outlook.limits.can_hold and outlook.limits.can_refuse_surplus):
            self.move_bills = _by_levels(np.where(self._needs_restraint(charge_kwh), FORBIDDEN, bills))

    def _kwh(self, power_w: Floats | float) -> Singles:
        if isinstance(power_w, float | int):
            return self.hours * (power_w / 1000)
        kwh = np.add.reduceat(power_w * self._problem.outlook.hours, self.first_slots, axis=-1) / 1000
        return kwh.T.astype(np.float32, order="C").reshape(len(self.hours), 1, -1)

    def bill(self, charge_kwh: Singles) -> Singles:
        """With this much going into the battery, or out of it if negative."""
        problem = self._problem
        grid_kwh = billed_kwh = self.net_kwh + charge_kwh
        is_clipped = not isinstance(problem.most.export_w, float | int) or problem.most.export_w < math.inf
        if is_clipped:
            billed_kwh = np.maximum(grid_kwh, -self._kwh(problem.most.export_w))
        bill: Singles = billed_kwh * self._mid_price  # so import costs one price and export earns the other
        bill += np.abs(billed_kwh) * self._half_spread
        if problem.caps.over_per_kwh.any():
            bill += self._over_cap_cost(charge_kwh, grid_kwh)
        if not problem.can_buy.any():
            bill[(charge_kwh > 0) & (grid_kwh > 0)] = FORBIDDEN
        if not problem.can_sell.any():
            bill[(charge_kwh < 0) & (grid_kwh < 0)] = FORBIDDEN
        elif is_clipped:
            bill[(charge_kwh < 0) & (grid_kwh < billed_kwh)] = FORBIDDEN
        return bill

    def _over_cap_cost(self, charge_kwh: Singles, grid_kwh: Singles) -> Singles:
        problem = self._problem
        cap_w = np.minimum(problem.caps.cap_w, UNCAPPED_W)
        # A peak shorter than the stage does not show in its mean, but takes energy all the same.
        peaks_kwh = self._kwh(np.maximum(problem.net_w - cap_w, 0.0))
        unshaved_kwh = np.maximum(peaks_kwh + charge_kwh, 0) * (peaks_kwh > 0)
        price = np.maximum.reduceat(problem.caps.over_per_kwh, self.first_slots).astype(np.float32)
        return np.asarray(price[:, None, None] * np.maximum(grid_kwh - self._kwh(cap_w), unshaved_kwh))

    def _needs_restraint(self, charge_kwh: Singles) -> NDArray[np.bool_]:
        """The moves that follow the net load less than a device does which cannot be told to stop."""
        limits, grid_kwh = self._problem.outlook.limits, self.net_kwh + charge_kwh
        holds = (charge_kwh <= 0) & (grid_kwh > 0) & (not limits.can_hold)
        return np.asarray(holds | (charge_kwh >= 0) & (grid_kwh < 0) & (not limits.can_refuse_surplus))


def _by_levels(bills: Singles) -> Singles:
    """A view of the bills by move, highest first, as by stage, end level, start level and scenario."""
    stages, moves, scenarios = bills.shape
    levels, (by_stage, by_move, by_scenario) = (moves + 1) // 2, bills.strides
    shape, strides = (stages, levels, levels, scenarios), (by_stage, -by_move, by_move, by_scenario)
    return as_strided(bills[:, levels - 1 :], shape, strides, writeable=False)
