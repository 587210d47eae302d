"""The horizon in stages that grow longer with distance, and the bill of each for any battery energy."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from controller.planning.optimiser.problem import Problem
from controller.series import Floats

Singles: TypeAlias = NDArray[np.float32]  # half the memory traffic, and far finer than any price

# Slots in each stage. Detail matters most for the decisions that come first.
WIDTHS = np.array([1] * 4 + [2] * 2 + [4] * 6 + [8] * 8 + [24] * 4)
FORBIDDEN = np.float32(1e12)


class Stages:
    """Arrays are indexed by stage, move and scenario."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        firsts = np.cumsum(WIDTHS) - WIDTHS

        def total(per_h: Floats | float) -> Singles:
            sums = np.add.reduceat(np.atleast_2d(per_h * problem.hours), firsts, axis=1)
            return np.ascontiguousarray(sums.T[:, None, :], dtype=np.float32)

        self.hours = total(1.0)
        self.net_kwh = total(problem.net_kw)
        self.most_charge_kwh = total(problem.max_charge_kw)
        self.most_discharge_kwh = self.hours * (problem.limits.max_discharge_w / 1000)
        self._import_price = total(problem.import_price) / self.hours
        self._export_price = total(problem.export_price) / self.hours
        if problem.import_cap_kw < math.inf:
            self._peaks_kwh = total(np.maximum(problem.net_kw - problem.import_cap_kw, 0.0))

    def bill(self, charge_kwh: Singles) -> Singles:
        """With this much going into the battery, or out of it if negative."""
        problem = self._problem
        grid_kwh = self.net_kwh + charge_kwh
        most_export_kwh = self.hours * (problem.limits.export_limit_w / 1000)
        bill = np.maximum(grid_kwh, -most_export_kwh)
        bill *= np.where(grid_kwh > 0, self._import_price, self._export_price)
        if problem.import_cap_kw < math.inf:
            # A peak shorter than the stage does not show in its mean, but takes energy all the same.
            unshaved_kwh = np.maximum(self._peaks_kwh + charge_kwh, 0) * (self._peaks_kwh > 0)
            over_kwh = np.maximum(grid_kwh - self.hours * problem.import_cap_kw, unshaved_kwh)
            bill += problem.over_cap_price * over_kwh
        if not problem.may_grid_charge:
            bill[(charge_kwh > 0) & (grid_kwh > 0)] = FORBIDDEN
        if not problem.may_export:
            bill[(charge_kwh < 0) & (grid_kwh < 0)] = FORBIDDEN
        elif problem.limits.export_limit_w < math.inf:
            bill[(charge_kwh < 0) & (grid_kwh < -most_export_kwh)] = FORBIDDEN
        return np.asarray(bill)
