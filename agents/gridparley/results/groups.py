"""Columns of a trace that meet somewhere: behind one home's meter, or on one load of a feeder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array
from gridparley.results.units import Unit


@dataclass(frozen=True)
class Groups:
    names: list[str]
    of_column: NDArray[np.intp]  # -1 for a column that is in none

    def columns(self) -> list[list[int]]:
        return [np.flatnonzero(self.of_column == i).tolist() for i in range(len(self.names))]

    def sums(self, values: Array) -> Array:
        """From a column for each unit to a column for each group."""
        sums = np.zeros((len(self.names) + 1, len(values)))
        np.add.at(sums, self.of_column, values.T)
        return sums[:-1].T


def metered_in_kva(units: Sequence[Unit]) -> tuple[Groups, Array]:
    """The homes that have a limit on apparent power, and those limits."""
    places: dict[int, int] = {}  # by identity: a name need only be unique in its fleet
    names: list[str] = []
    limits, of_column = [], np.full(len(units), -1)
    for column, unit in enumerate(units):
        if (home := unit.home or unit.household) and home.connection_kva:
            of_column[column] = places.setdefault(id(home), len(places))
            if len(places) > len(names):
                names.append(home.name)
                limits.append(home.connection_kva)
    return Groups(names, of_column), np.array(limits)
