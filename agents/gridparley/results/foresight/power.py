"""What each unit draws in each interval, as a linear function of what is decided."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridparley.markets.horizon import Array
from gridparley.results.foresight.programme import Indices, Terms


@dataclass(frozen=True)
class Sums:
    """The power of groups of units. Arrays have a row for each group, and `decided` has their
    entries as its rows."""

    run_kw: Array
    fixed_kw: Array
    least_kw: Array  # whatever is decided
    most_kw: Array
    decided: sparse.csr_array

    def kw(self, values: Array) -> Array:
        decided = self.decided @ values[: self.decided.shape[1]]
        return np.asarray(self.fixed_kw + decided.reshape(self.fixed_kw.shape))


class Power:
    """Until it is freed, a unit does what it did in the run."""

    def __init__(self, run_kw: Array) -> None:
        self.run_kw = run_kw.T
        self.fixed_kw, self.least_kw, self.most_kw = (self.run_kw.copy() for _ in range(3))
        self._terms = Terms()

    def free(
        self, column: int, rows: Indices, least_kw: Array | float, most_kw: Array | float
    ) -> None:
        self.fixed_kw[column, rows] = 0.0
        self.least_kw[column, rows] = np.minimum(least_kw, self.run_kw[column, rows])
        self.most_kw[column, rows] = np.maximum(most_kw, self.run_kw[column, rows])

    def free_part(self, column: int, rows: Indices, run_kw: Array, most_kw: float) -> None:
        """Frees `run_kw` of what a unit drew, for anything from zero to `most_kw`."""
        self.fixed_kw[column, rows] -= run_kw
        self.least_kw[column, rows] -= run_kw
        self.most_kw[column, rows] += most_kw - run_kw

    def draw(self, column: int, rows: Indices, variables: Indices, kw: Array | float) -> None:
        self._terms.add(column * self.run_kw.shape[1] + rows, variables, kw)

    def sums(self, groups: list[list[int]], variables: int) -> Sums:
        columns = [column for group in groups for column in group]
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        units, rows = self.run_kw.shape
        members = sparse.csr_array(
            (np.ones(len(columns)), (owners, columns)), shape=(len(groups), units)
        )
        each_interval = sparse.kron(members, sparse.eye_array(rows), format="csr")
        return Sums(
            members @ self.run_kw,
            members @ self.fixed_kw,
            members @ self.least_kw,
            members @ self.most_kw,
            each_interval @ self._terms.matrix(units * rows, variables),
        )
