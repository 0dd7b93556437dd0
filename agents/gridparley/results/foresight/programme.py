"""A sparse linear programme that is put together piece by piece, and its solver."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridparley.markets.horizon import Array

Indices = NDArray[np.intp]
#: Rows, variables and coefficients, which broadcast against each other.
Term = tuple[Indices | int, Indices, Array | float]


class Unsolved(Exception):
    """Says how the solver ended."""


@dataclass(frozen=True)
class Solution:
    cost: float
    values: Array


class Terms:
    """The entries of a sparse matrix. Those in the same place add up."""

    def __init__(self) -> None:
        self._parts: list[tuple[NDArray[np.int32], NDArray[np.int32], Array]] = []
        self.add(0, np.zeros(0, np.intp), 0.0)

    def add(self, rows: Indices | int, variables: Indices, coefficients: Array | float) -> None:
        row, variable, value = (
            a.ravel() for a in np.broadcast_arrays(rows, variables, coefficients)
        )
        self._parts.append((row.astype(np.int32), variable.astype(np.int32), value.astype(float)))

    def matrix(self, rows: int, variables: int) -> sparse.csr_array:
        row, variable, value = map(np.concatenate, zip(*self._parts, strict=True))
        matrix = sparse.csr_array((value, (row, variable)), shape=(rows, variables))
        matrix.eliminate_zeros()
        return matrix


class Programme:
    def __init__(self) -> None:
        self.size = 0
        self.fixed_cost = 0.0
        self._variables: list[Array] = []  # low, high and cost
        self._sums: list[Array] = []  # low and high
        self._rows, self._terms = 0, Terms()

    def variables(
        self, count: int, low: Array | float, high: Array | float, cost: Array | float = 0.0
    ) -> Indices:
        self._variables.append(np.array([np.broadcast_to(v, count) for v in (low, high, cost)]))
        self.size += count
        return np.arange(self.size - count, self.size)

    def require(self, count: int, low: Array | float, high: Array | float, *terms: Term) -> None:
        """Bounds on `count` sums, which the terms number from zero."""
        self._sums.append(np.array([np.broadcast_to(v, count) for v in (low, high)]))
        for rows, variables, coefficients in terms:
            self._terms.add(self._rows + rows, variables, coefficients)
        self._rows += count

    def solve(self, interior: bool) -> Solution:
        """An interior point is not a corner, but a large programme reaches it much sooner."""
        low, high, cost = np.concatenate(self._variables, axis=1, dtype=float)
        matrix = self._terms.matrix(self._rows, self.size)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_lower_, model.col_upper_, model.col_cost_ = low, high, cost
        model.row_lower_, model.row_upper_ = np.concatenate(self._sums, axis=1, dtype=float)
        model.offset_ = self.fixed_cost
        entries = model.a_matrix_
        entries.format_ = highspy.MatrixFormat.kRowwise
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data

        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("simplex_iteration_limit", 1_000_000)
        if interior:
            highs.setOptionValue("solver", "ipm")
            highs.setOptionValue("run_crossover", "off")
            highs.setOptionValue("ipm_optimality_tolerance", 1e-7)
        highs.passModel(model)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise Unsolved(highs.modelStatusToString(status).lower())
        return Solution(highs.getObjectiveValue(), np.array(highs.getSolution().col_value))


def term(matrix: sparse.sparray) -> Term:
    """A matrix with a column for each variable."""
    entries = matrix.tocoo()
    return entries.row, entries.col, entries.data
