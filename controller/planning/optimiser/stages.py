"""The horizon in stages that grow longer with distance, and the bill of each for every move of the SoC."""

import math
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from controller.planning.optimiser.problem import Problem
from controller.planning.outlook import HORIZON_QUARTERS
from controller.series import Floats
from controller.units import HOUR_S

Singles: TypeAlias = NDArray[np.float32]  # half the memory traffic, and far finer than any price

# Quarter-hours in each stage. Detail matters most for the decisions that come first.
WIDTHS = np.array([1, 3] + [4] * 13 + [8] * 5 + [24] * 4)
FIRST_QUARTERS = np.cumsum(WIDTHS) - WIDTHS
# Until the next plan each price has a stage of its own, and for this long if it lasts only minutes.
BRIEF_PRICES_S = 4 * HOUR_S
FORBIDDEN = np.float32(1e12)
UNCAPPED_W = 1e12


class Stages:
    """Arrays are indexed by stage, move and scenario, and have length 1 where one of these plays no part."""

    def __init__(self, problem: Problem) -> None:
        self._problem, outlook, most = problem, problem.outlook, problem.most
        self.first_slots = _first_slots(problem)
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
        rise = np.arange(levels - 1, -levels, -1, dtype=np.float32)[:, None]
        up_kwh, down_kwh = (
            problem.step_kwh / problem.buying_efficiency,
            problem.step_kwh * problem.selling_efficiency,
        )
        charge_kwh = rise * np.where(rise > 0, up_kwh, down_kwh).astype(np.float32)
        bills = self.bill(charge_kwh)
        most_up, most_down = _whole(self.most_charge_kwh / up_kwh), _whole(self.most_discharge_kwh / down_kwh)
        np.copyto(bills, FORBIDDEN, where=(rise > most_up) | (-rise > most_down))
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


def _first_slots(problem: Problem) -> NDArray[np.intp]:
    outlook, firsts, until_s = problem.outlook, FIRST_QUARTERS, problem.outlook.due_s
    if len(outlook.hours) > HORIZON_QUARTERS:
        firsts, until_s = outlook.quarters.searchsorted(firsts), outlook.edges_s[0] + BRIEF_PRICES_S
    near = int(outlook.edges_s.searchsorted(until_s)) + 1
    prices = list(
        zip(problem.import_price[:near].tolist(), problem.export_price[:near].tolist(), strict=True)
    )
    changes = (slot for slot in range(1, near) if math.dist(prices[slot], prices[slot - 1]) > 1e-9)
    return np.array(sorted({*firsts.tolist(), *changes}))


def _whole(levels: Singles) -> Singles:
    """Rounded so that the errors do not add up over the stages."""
    whole: Singles = np.rint(levels.cumsum(axis=0))
    whole[1:] -= whole[:-1].copy()
    return whole


def _by_levels(bills: Singles) -> Singles:
    """A view of the bills by move, highest first, as by stage, end level, start level and scenario."""
    stages, moves, scenarios = bills.shape
    levels, (by_stage, by_move, by_scenario) = (moves + 1) // 2, bills.strides
    shape, strides = (stages, levels, levels, scenarios), (by_stage, -by_move, by_move, by_scenario)
    return as_strided(bills[:, levels - 1 :], shape, strides, writeable=False)
