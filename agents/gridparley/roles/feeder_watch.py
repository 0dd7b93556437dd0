"""The feeder as its operator sees it: what its children's powers do to its limits and losses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.grid.feeder import Feeder
from gridparley.grid.flow import Flow, Network
from gridparley.markets.bus_prices import LinearLimits
from gridparley.markets.horizon import Array

#: Kept free inside the voltage band, per unit, and under each rating, as a share of it.
MARGIN_PU, MARGIN_LOADING = 0.0005, 0.003

#: A child whose kW does less than this share of what the worst-placed one's does is not priced.
LEAST_PART = 0.03

#: A voltage is heeded within this much of its bound, and a branch within this share of its rating.
NEAR_PU, NEAR_LOADING = 0.01, 0.1


@dataclass(frozen=True)
class Strain:
    """A flow that has converged."""

    kw: Array
    overhead_kw: float  # losses, and loads outside the market
    excess: Array  # of each limit with its margin: low voltages, high voltages, then ratings


@dataclass(frozen=True)
class Tangent:
    """One limit made linear: `row` × kW ≤ `room`, where a kW stands for `scale` of its excess."""

    limit: int
    row: Array
    room: float
    scale: float


class FeederWatch:
    """Arrays have a value for each child. A flow that does not converge is None, and is counted."""

    def __init__(self, feeder: Feeder, loads: Sequence[str]) -> None:
        distinct = list(dict.fromkeys(loads))
        self._network, self._band = Network(feeder, distinct), feeder.voltage_pu
        self._load = np.array([distinct.index(load) for load in loads])
        counts = 2 * len(self._network.points), len(self._network.branches)
        self.margin = np.repeat((MARGIN_PU, MARGIN_LOADING), counts)
        self.near = np.repeat((NEAR_PU, NEAR_LOADING), counts)
        # Voltage falls ever faster with load, so an upper bound on it is the one that is concave.
        points = len(self._network.points)
        self.is_convex = np.repeat((True, False, True), (points, points, counts[1]))
        self.kvar = np.zeros(len(loads))
        self.diverged = 0
        self._loss_curve = np.zeros(3)
        self.has_controls = self._network.has_controls
        # Where the voltage is too high with no load at all, nobody is paid to burn it down.
        self._excused = np.zeros(len(self.margin))
        if idle := self.strain(np.zeros(len(loads))):
            self._excused = idle.excess.clip(0) * ~self.is_convex

    def strain(self, kw: Array) -> Strain | None:
        flow = self._network.solve(*self._by_load(kw))
        if flow is None:
            self.diverged += 1
            return None
        return Strain(kw, flow.source_kw - float(kw.sum()), self._excess(flow))

    def nearest(self, kw: Array, safest_kw: Array) -> Strain | None:
        """The flow at `kw`, or else the first that converges on the way to `safest_kw`."""
        for part in (1.0, 0.5, 0.25, 0.1, 0.0):
            if strain := self.strain(safest_kw + part * (kw - safest_kw)):
                return strain
        return None

    def slopes(self, kw: Array) -> tuple[Array, Array] | None:
        """What each child's kW does to each limit, scaled to ±1 at most; and each row's scale."""
        slopes = self._network.slopes(*self._by_load(kw))
        if slopes is None:
            self.diverged += 1
            return None
        # A branch that feeds none of the children feels them only a little, through its voltage.
        reach = np.abs(slopes.loading).max(axis=1) * (np.abs(kw).sum() + abs(slopes.flow.source_kw))
        loading = slopes.loading * (reach >= 0.3 * slopes.flow.loading)[:, None]
        rows = np.vstack((-slopes.voltage_pu, slopes.voltage_pu, loading))[:, self._load]
        scale = np.abs(rows).max(axis=1)
        rows = rows / np.maximum(scale, 1e-9)[:, None]
        return rows * (np.abs(rows) >= LEAST_PART) * (scale >= 1e-9)[:, None], np.maximum(
            scale, 1e-9
        )

    def tangents(self, kw: Array) -> list[Tangent]:
        """The limits that a plan, with a column for each slot, comes near in either direction."""
        found = self._tangents_toward(kw.max(axis=1))
        return found + self._tangents_toward(kw.min(axis=1)) if kw.min() < 0 else found

    def plan_limits(self, tangents: Sequence[Tangent], kw: Array) -> LinearLimits:
        """Where a tangent finds a slot near its limit, that slot's own flow says how near."""
        rows = np.array([tangent.row for tangent in tangents]).reshape(-1, len(kw))
        limit = np.array([tangent.limit for tangent in tangents], dtype=np.intp)
        scale = np.array([tangent.scale for tangent in tangents])
        room = np.array([tangent.room for tangent in tangents])[:, None].repeat(kw.shape[1], axis=1)
        is_near = rows @ kw - room > -(self.near[limit] / scale)[:, None]
        for slot in np.flatnonzero(is_near.any(axis=0)):
            if strain := self.strain(kw[:, slot]):
                true = rows @ kw[:, slot] - strain.excess[limit] / scale
                room[:, slot] = np.where(is_near[:, slot], true, room[:, slot])
        return LinearLimits(rows, room)

    def _tangents_toward(self, kw: Array) -> list[Tangent]:
        """Taken about where the way to `kw` would first meet a limit."""
        far = self.nearest(kw, 0 * kw)
        if far is None or not (near := far.excess > -self.near).any():
            return []
        there: Strain | None = far
        if (far.excess > 0).any() and (idle := self.strain(0 * kw)):
            crossing = (far.excess > 0) & (idle.excess < 0)
            parts = idle.excess[crossing] / (idle.excess - far.excess)[crossing]
            there = self.strain(far.kw * max(parts.min(initial=1.0), 0.2))
        if there is None or (slopes := self.slopes(there.kw)) is None:
            return []
        rows, scale = slopes
        room = rows @ there.kw - there.excess / scale
        # Lines in series, and homes side by side, make the same limit many times.
        order = np.flatnonzero(near & rows.any(axis=1))
        order = order[room[order].argsort(kind="stable")]
        _, first = np.unique(rows[order].round(2), axis=0, return_index=True)
        return [Tangent(int(i), rows[i], room[i], scale[i]) for i in order[first]]

    def fit_overhead(self, kw: Array) -> None:
        """A parabola in the children's total, through flows at none, half and all of `kw`."""
        top = self.nearest(kw, 0 * kw)
        if top and (total_kw := float(top.kw.sum())) > 0.1:
            idle, half = self.strain(0 * kw), self.strain(top.kw / 2)
            if idle and half:
                o0, o1, o2 = idle.overhead_kw, half.overhead_kw, top.overhead_kw
                bend = max(2 * (o0 - 2 * o1 + o2), 0.0)
                self._loss_curve = np.array([bend / total_kw**2, (o2 - o0 - bend) / total_kw, o0])

    def overhead_kw(self, total_kw: Array) -> Array:
        return np.asarray(np.polyval(self._loss_curve, total_kw))

    def _by_load(self, kw: Array) -> tuple[Array, Array]:
        active, reactive = (np.bincount(self._load, each).astype(float) for each in (kw, self.kvar))
        return active, reactive

    def _excess(self, flow: Flow) -> Array:
        low, high = self._band
        over = low - flow.voltage_pu, flow.voltage_pu - high, flow.loading - 1
        return np.asarray(np.concatenate(over) + self.margin - self._excused)
