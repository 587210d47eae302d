"""A linear programme for HiGHS, built from arrays. Each solve starts from the one before."""

import math
from typing import Any, NamedTuple, TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from controller.errors import UserError
from controller.series import Floats

Indexes: TypeAlias = NDArray[np.int32]

DEVEX = 1  # on these long chains of steps, quicker than HiGHS's own choice


class LinearTerm(NamedTuple):
    """`weight * variable`. The nth variable goes into the nth row, unless `rows` says where."""

    variables: Indexes
    weights: ArrayLike = 1.0
    rows: ArrayLike | None = None


class Solution(NamedTuple):
    cost: float
    values: Floats
    bound_prices: Floats  # how the cost changes as the bound that holds each variable rises


class Linear:
    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)

    def variables(
        self, count: int, cost: ArrayLike = 0.0, low: ArrayLike = 0.0, high: ArrayLike = math.inf
    ) -> Indexes:
        first = self._highs.getNumCol()
        self._highs.addVars(count, _spread(low, count), _spread(high, count))
        added = np.arange(first, first + count, dtype=np.int32)
        self.set_cost(added, cost)
        return added

    def constrain(
        self, count: int, *terms: LinearTerm, low: ArrayLike = -math.inf, high: ArrayLike = math.inf
    ) -> None:
        """Adds `count` rows, each holding the sum of its terms between `low` and `high`."""
        rows = [np.arange(len(t.variables)) if t.rows is None else t.rows for t in terms]
        rows = [np.broadcast_to(row, len(term.variables)) for row, term in zip(rows, terms, strict=True)]
        weights = np.concatenate([_spread(term.weights, len(term.variables)) for term in terms])
        places = np.concatenate(rows), np.concatenate([term.variables for term in terms])
        matrix = csr_array((weights, places), shape=(count, self._highs.getNumCol()))
        bounds = _spread(low, count), _spread(high, count)
        self._highs.addRows(count, *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def set_cost(self, variables: Indexes, cost: ArrayLike) -> None:
        self._highs.changeColsCost(len(variables), variables, _spread(cost, len(variables)))

    def set_bounds(self, variables: Indexes, low: ArrayLike, high: ArrayLike) -> None:
        count = len(variables)
        self._highs.changeColsBounds(count, variables, _spread(low, count), _spread(high, count))

    def solve(self) -> Solution:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            reason = self._highs.modelStatusToString(status).lower()
            raise UserError(
                f"HiGHS found no optimum ({reason}); check the battery, the limits and the prices"
            )
        solution = self._highs.getSolution()
        cost = self._highs.getObjectiveValue()
        return Solution(cost, np.array(solution.col_value), np.array(solution.col_dual))


def _spread(values: ArrayLike, count: int) -> Floats:
    return np.full(count, values, dtype=np.float64)
