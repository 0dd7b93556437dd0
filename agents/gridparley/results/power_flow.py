"""The true power flow of each interval, from what the devices really did."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gridparley.grid.layout import describe
from gridparley.markets.horizon import Array

if TYPE_CHECKING:
    from gridparley.grid.flow import Network


@dataclass(frozen=True)
class Flows:
    """A row for each interval.

    Where the flow did not converge, the source's power is the plain sum and the rest is NaN.
    """

    loads: list[str]  # the occupied ones, for the columns of `kw` and `kvar`
    points: list[str]  # for the columns of `voltage_pu`
    branches: list[str]  # for the columns of `loading`
    kw: Array
    kvar: Array
    source_kw: Array
    source_kvar: Array
    loss_kw: Array
    voltage_pu: Array
    loading: Array  # a share of the rating
    converged: NDArray[np.bool_]

    @property
    def lowest_pu(self) -> Array:
        return np.asarray(np.fmin.reduce(self.voltage_pu, axis=1, initial=np.nan))

    @property
    def highest_pu(self) -> Array:
        return np.asarray(np.fmax.reduce(self.voltage_pu, axis=1, initial=np.nan))

    @property
    def highest_loading(self) -> Array:
        """NaN on a feeder with no rated branch."""
        return np.asarray(np.fmax.reduce(self.loading, axis=1, initial=np.nan))


def solve(network: "Network", loads: list[str], kw: Array, kvar: Array) -> Flows:
    rows, points, branches = len(kw), list(network.points), list(network.branches)
    others = [load for name, load in describe(network.feeder).loads.items() if name not in loads]
    flows = Flows(
        loads,
        points,
        branches,
        kw,
        kvar,
        source_kw=kw.sum(axis=1) + sum(load.kw for load in others),
        source_kvar=kvar.sum(axis=1) + sum(load.kvar for load in others),
        loss_kw=np.full(rows, np.nan),
        voltage_pu=np.full((rows, len(points)), np.nan),
        loading=np.full((rows, len(branches)), np.nan),
        converged=np.zeros(rows, dtype=bool),
    )
    for row in range(rows):
        if flow := network.solve(kw[row], kvar[row]):
            flows.source_kw[row], flows.source_kvar[row] = flow.source_kw, flow.source_kvar
            flows.voltage_pu[row], flows.loading[row] = flow.voltage_pu, flow.loading
            flows.loss_kw[row], flows.converged[row] = flow.loss_kw, True
    return flows
