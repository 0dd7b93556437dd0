"""The feeder, made linear at the run's own flow in each interval.

Losses and currents are convex in the loads and voltage is concave, so their tangents flatter any
other plan. Reactive power and regulators' taps stay as they were in the run.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array
from gridparley.results.foresight.power import Sums
from gridparley.results.foresight.programme import Indices, Programme, term
from gridparley.results.trace import Trace

#: A limit is stated before it is passed if it is this near, in per unit and as a share of a rating.
NEAR_PU, NEAR_LOADING = 0.002, 0.02
#: Neighbouring points and branches pass their limits together, and a few stand for them all.
MOST_AT_ONCE = 8


@dataclass(frozen=True)
class _Limits:
    """`slopes @ (kW more than in the run, by load) <= room`, in units of what counts as near."""

    slopes: Array
    room: Array
    is_stated: NDArray[np.bool_]


class LinearFeeder:
    """Of the many limits that could be reached few ever bind, so they are stated as needed."""

    def __init__(self, programme: Programme, loads: Sums, trace: Trace) -> None:
        flows, feeder = trace.flows, trace.site.feeder
        assert flows is not None and feeder is not None
        self._programme, self._loads = programme, loads
        self._changes: dict[int, Indices] = {}
        self._limits: dict[int, _Limits] = {}
        #: What the source gives for each kW more, with a row for each load.
        self.source_slopes = np.ones_like(loads.run_kw)
        falls, rises = loads.least_kw - loads.run_kw, loads.most_kw - loads.run_kw
        low, high = feeder.voltage_pu
        for row in np.flatnonzero(flows.converged & (falls < rises).any(axis=0)).tolist():
            if (at := trace.network.slopes(flows.kw[row], flows.kvar[row])) is None:
                continue
            self.source_slopes[:, row] = at.source_kw
            volts, per_kw = at.flow.voltage_pu, at.voltage_pu / NEAR_PU
            slopes = np.vstack([-per_kw, per_kw, at.loading / NEAR_LOADING])
            room = np.concatenate(
                [
                    (volts - low) / NEAR_PU,
                    (high - volts) / NEAR_PU,
                    (1 - at.flow.loading) / NEAR_LOADING,
                ]
            ).clip(0)
            matter = np.maximum(slopes * falls[:, row], slopes * rises[:, row]).sum(axis=1) > room
            if matter.any():
                self._limits[row] = _Limits(slopes[matter], room[matter], ~matter[matter])
        self._state_near(np.zeros_like(loads.run_kw))

    def tighten(self, values: Array) -> bool:
        """States the limits that a solution passes, and says whether there were any."""
        change_kw = self._loads.kw(values) - self._loads.run_kw
        is_passed = any(
            (~limits.is_stated & (limits.slopes @ change_kw[:, row] > limits.room + 1e-3)).any()
            for row, limits in self._limits.items()
        )
        if is_passed:
            self._state_near(change_kw)
        return is_passed

    def _state_near(self, change_kw: Array) -> None:
        for row, limits in self._limits.items():
            left = np.where(limits.is_stated, inf, limits.room - limits.slopes @ change_kw[:, row])
            nearest = np.argsort(left, kind="stable")[:MOST_AT_ONCE]
            if len(new := nearest[left[nearest] < 1]):
                limits.is_stated[new] = True
                sums = np.arange(len(new))[:, None], self._change(row), limits.slopes[new]
                self._programme.require(len(new), -inf, limits.room[new], sums)

    def _change(self, row: int) -> Indices:
        """With a variable for each load, a limit has an entry for each load and not each device."""
        loads, (count, rows) = self._loads, self._loads.run_kw.shape
        if row not in self._changes:
            self._changes[row] = self._programme.variables(count, -inf, inf)
            freed_kw = loads.run_kw[:, row] - loads.fixed_kw[:, row]
            own = np.arange(count), self._changes[row], -1.0
            self._programme.require(count, freed_kw, freed_kw, term(loads.decided[row::rows]), own)
        return self._changes[row]
