"""The paper's eq. 3 as a linear programme, once it is said in which slots the battery charges.

A slot that charges may buy wholesale, and one that discharges may sell. So one choice a slot
keeps the paper's trading rules, and also keeps the battery from burning energy.
"""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridparley.markets.horizon import Array
from gridparley.markets.trading.model import Day, Deal, NoPlan, Plan
from gridparley.markets.trading.reach import Reach

Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]

#: Less than this, in kW or kWh, is the solver's rounding.
TINY = 1e-6
#: Money for each kWh moved, which parts equal plans.
_MOVING = 1e-6
#: Costs are multiplied by this, so that what parts equal plans is above the solver's tolerance.
_SCALE = 1e3


@dataclass(frozen=True)
class Solution:
    cost: float  # in money, less a constant
    may_charge: Mask
    may_discharge: Mask
    floors_kw: Array
    values: Array
    raw: highspy.HighsSolution

    @cached_property
    def flows_kw(self) -> Array:
        """Four rows: charged at retail, bought, discharged for the site, and sold."""
        kw = self.values[: 4 * len(self.may_charge)].reshape(4, -1)
        return np.where(kw > TINY / 100, kw, 0.0)

    @cached_property
    def in_kw(self) -> Array:
        return np.asarray(self.flows_kw[:2].sum(axis=0))

    @cached_property
    def out_kw(self) -> Array:
        return np.asarray(self.flows_kw[2:].sum(axis=0))

    @property
    def mixed(self) -> Mask:
        """The slots that break the rules, by charging and discharging at once."""
        return (self.in_kw > 0) & (self.out_kw > 0)

    def plan(self) -> Plan:
        return Plan(self.in_kw - self.out_kw, self.flows_kw[1].copy(), self.flows_kw[3].copy())


class _Builder:
    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._rows: list[Array] = []
        self._entries: list[tuple[Indices, Indices, Array]] = []

    def columns(self, count: int, low: ArrayLike, high: ArrayLike, cost: ArrayLike) -> Indices:
        return self._add(self._columns, count, low, high, cost)

    def rows(self, count: int, low: ArrayLike, high: ArrayLike) -> Indices:
        return self._add(self._rows, count, low, high)

    def put(self, rows: Indices, columns: Indices, value: ArrayLike) -> None:
        if len(rows) != len(columns):
            rows, columns = np.broadcast_arrays(rows, columns)
        self._entries.append((rows, columns, np.full(len(rows), value, dtype=float)))

    def load(self, highs: highspy.Highs) -> None:
        low, high, cost = np.concatenate(self._columns, axis=1)
        least, most = np.concatenate(self._rows, axis=1)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        if not np.isfinite(cost).all() or np.isnan(np.concatenate([low, high, least, most])).any():
            raise NoPlan("a load, a rate or a price is not a number")
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(len(least))).astype(np.int32)
        none = np.zeros(0, dtype=np.int32)
        statuses = (
            highs.addCols(len(cost), cost * _SCALE, low, high, 0, none, none, np.zeros(0)),
            highs.addRows(
                len(least), least, most, len(order), starts, columns[order], values[order]
            ),
        )
        if highspy.HighsStatus.kError in statuses:
            raise NoPlan("the solver refused the day's numbers")

    @staticmethod
    def _add(blocks: list[Array], count: int, *fields: ArrayLike) -> Indices:
        first, block = sum(each.shape[1] for each in blocks), np.empty((len(fields), count))
        for row, field in zip(block, fields, strict=True):
            row[:] = field
        blocks.append(block)
        return np.arange(first, first + count, dtype=np.int32)


class Programme:
    """Each solve starts from the last one's basis. Energy is counted in kW for one slot."""

    def __init__(self, day: Day, deal: Deal | None, iteration_limit: int) -> None:
        self.day, self.reach, self._limit = day, Reach.of(day), iteration_limit
        count, reach, build = len(day.net_kw), self.reach, _Builder()
        nothing = np.zeros(count)
        self.deal = deal = deal or Deal(nothing, nothing, nothing)
        sells_kw = np.clip(deal.committed_kw, 0.0, reach.down_kw)
        buys_kw = reach.up_kw if sells_kw.any() or deal.owed_kwh < 0 else nothing
        self.most_kw = np.array([reach.up_kw, buys_kw, reach.down_kw, sells_kw])

        # Where a surplus earns more than retail power costs, the bill is concave. The price of
        # either side then bounds it from above, and `take_sides` picks the side.
        self.concave: Mask = day.export_rate > day.rates
        self.exporting: Mask = self.concave & (day.net_kw < 0)
        costs = self._flow_costs()
        self._flows = build.columns(4 * count, 0.0, self.most_kw.ravel(), costs)
        charged, bought, used, sold = self._flows.reshape(4, -1)

        # Of equal plans it takes the one that fills early and empties late, which has the most in
        # hand when the load is higher than expected.
        low, high = reach.low_kwh / day.hours, reach.high_kwh / day.hours
        stored = build.columns(count, low, high, -_MOVING / count)
        start = np.append(day.stored_kwh / day.hours, nothing[1:])
        balance = build.rows(count, start, start)
        build.put(balance, stored, 1.0)
        build.put(balance[1:], stored[:-1], -1.0)
        self._power = build.rows(count, -np.inf, day.max_kw)
        for flow in (charged, bought, used, sold):
            build.put(self._power, flow, 1.0)
        self._connections: list[tuple[NDArray[np.intp], Indices]] = []
        for flows, most_kw, gain in (
            ((charged, bought), reach.up_kw, day.efficiency),
            ((used, sold), reach.down_kw, -1 / day.efficiency),
        ):
            at = np.flatnonzero(most_kw < day.max_kw)
            connection = build.rows(len(at), -np.inf, most_kw[at])
            self._connections.append((at, connection))
            for flow in flows:
                build.put(balance, flow, -gain)
                build.put(connection, flow[at], 1.0)

        # The goal and the rule of trade give way at a price that no gain can match, so that any
        # pattern has a solution, and its duals point to a better one.
        dear = 1 + 2 * np.abs(costs).max() + sum(c.per_kw for c in day.charges) / day.hours
        dear = 2 * (dear + abs(day.export_rate)) / day.efficiency**2
        goal = build.rows(1, reach.goal_kwh / day.hours, reach.goal_kwh / day.hours)
        build.put(goal, stored[-1:], 1.0)
        self._missed = build.columns(2, 0.0, np.inf, 3 * dear / day.efficiency)
        build.put(goal, self._missed, [1.0, -1.0])
        trade = build.rows(1, -np.inf, -deal.owed_kwh / day.hours)
        build.put(trade, bought, 1.0)
        build.put(trade, sold, -1.0)
        self._owed = build.columns(1, 0.0, np.inf, dear)
        build.put(trade, self._owed, -1.0)
        if day.may_yield:
            # Dearer than any energy, so that only a demand charge can outweigh it.
            refill = 2 * np.abs(costs).max() / day.efficiency**2
            # With no peak to keep under yet, it would empty itself for one that tomorrow undoes.
            has_peaks = all(charge.peak_kw > 0 for charge in day.charges)
            build.put(goal, build.columns(1, 0.0, np.inf if has_peaks else 0.0, refill), 1.0)
            owed_kw = max(deal.owed_kwh, 0.0) / day.hours
            build.put(trade, build.columns(1, 0.0, owed_kw, max(day.rates.max(), 0.0)), -1.0)
            # Or it could buy more than it will ever sell, and so dodge its demand charges.
            build.put(
                build.rows(1, -np.inf, max(sells_kw.sum() - deal.owed_kwh / day.hours, 0.0)),
                bought,
                1.0,
            )

        at = np.flatnonzero((day.net_kw < reach.down_kw) & (day.export_rate < day.rates))
        surplus = build.rows(len(at), -day.net_kw[at], np.inf)
        build.put(surplus, build.columns(len(at), 0, np.inf, day.rates[at] - day.export_rate), 1.0)
        build.put(surplus, charged[at], 1.0)
        build.put(surplus, used[at], -1.0)

        self.charges = [charge for charge in day.charges if charge.per_kw > 0]
        self.floors_kw = np.array([max(charge.peak_kw, 0.0) for charge in self.charges])
        per_kw = np.array([charge.per_kw for charge in self.charges])
        self._peaks = build.columns(len(per_kw), self.floors_kw, np.inf, per_kw / day.hours)
        for n, charge in enumerate(self.charges):
            at = np.flatnonzero(charge.slots & (day.net_kw + reach.up_kw > self.floors_kw[n]))
            under = build.rows(len(at), -np.inf, -day.net_kw[at])
            build.put(under, charged[at], 1.0)
            build.put(under, used[at], -1.0)
            build.put(under, self._peaks[n : n + 1], -1.0)

        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_iteration_limit", iteration_limit)
        # It would drown the costs that part equal plans, and each solve would have to undo it.
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
        build.load(self._highs)
        self._upper_kw, self._floored_kw, self._offset = self.most_kw.ravel(), self.floors_kw, 0.0

    def solve(
        self, may_charge: Mask, may_discharge: Mask, floors_kw: Array | None = None
    ) -> Solution:
        """A slot that may do both shares its time. Peaks are billed at `floors_kw` or more."""
        highs = self._highs
        upper_kw = (self.most_kw * [may_charge, may_charge, may_discharge, may_discharge]).ravel()
        if len(at := self._flows[upper_kw != self._upper_kw]):
            highs.changeColsBounds(len(at), at, np.zeros(len(at)), upper_kw[at])
        floors_kw = self.floors_kw if floors_kw is None else floors_kw
        if floors_kw is not self._floored_kw and (count := len(floors_kw)):
            highs.changeColsBounds(count, self._peaks, floors_kw, np.full(count, np.inf))
        self._upper_kw, self._floored_kw = upper_kw, floors_kw
        self._run()
        raw = highs.getSolution()
        cost = (highs.getObjectiveValue() / _SCALE + self._offset) * self.day.hours
        return Solution(cost, may_charge, may_discharge, floors_kw, np.array(raw.col_value), raw)

    def solve_slowed(self, relaxed: Solution, room_kw: Array) -> Solution:
        """The same relaxation, where a slot that shares its time charges at `room_kw` at most."""
        highs, max_kw = self._highs, self.day.max_kw
        at = np.flatnonzero(relaxed.may_charge & (room_kw < max_kw))
        count, first = len(at), highs.getNumRow()
        columns = self._flows.reshape(4, -1)[[0, 2, 3]][:, at]
        values = np.ones(columns.shape)
        values[0] = max_kw / np.maximum(room_kw[at], max_kw / 100)
        starts = 3 * np.arange(count, dtype=np.int32)
        limits = np.full(count, -np.inf), np.full(count, max_kw)
        highs.addRows(count, *limits, 3 * count, starts, columns.T.ravel(), values.T.ravel())
        found = self.solve(relaxed.may_charge, relaxed.may_discharge, relaxed.floors_kw)
        # Lifted and not deleted, which keeps the basis.
        for row in range(first, first + count):
            highs.changeRowBounds(row, -np.inf, np.inf)
        return found

    def take_sides(self, exporting: Mask) -> None:
        """Say which of the concave slots are priced as a surplus."""
        day, before = self.day, self.exporting
        self.exporting = exporting & self.concave
        turned = self.exporting.astype(float) - before
        self._offset += float(turned * (day.export_rate - day.rates) @ day.net_kw)
        self._highs.changeColsCost(len(self._flows), self._flows, self._flow_costs() * _SCALE)

    def peaks_kw(self, solution: Solution) -> Array:
        return solution.values[self._peaks]

    def owes(self, solution: Solution) -> bool:
        return bool(solution.values[self._owed].sum() * self.day.hours > TINY)

    def misses_goal(self, solution: Solution) -> bool:
        return bool(solution.values[self._missed].sum() * self.day.hours > TINY)

    def margins(self, solution: Solution) -> Array:
        """What a kW more of each flow would save, if the battery's power were no limit."""
        flows = np.array(solution.raw.col_dual[: len(self._flows)]).reshape(4, -1)
        duals = np.array(solution.raw.row_dual)
        for way, (at, connection) in zip((flows[:2], flows[2:]), self._connections, strict=True):
            way[:, at] += duals[connection]
        saved: Array = -(flows + duals[self._power]) * self.day.hours / _SCALE
        return saved

    def _flow_costs(self) -> Array:
        day, deal = self.day, self.deal
        rates = np.where(self.exporting, day.export_rate, day.rates)
        wear = day.wear_per_kwh
        costs: Array = np.concatenate([rates, deal.prices, wear - rates, wear - deal.incentives])
        return costs + _MOVING

    def _run(self) -> None:
        highs, statuses = self._highs, highspy.HighsModelStatus
        highs.run()
        if highs.getModelStatus() not in (statuses.kOptimal, statuses.kIterationLimit):
            # A warm start can go wrong. HiGHS also refuses to run on one thread in a process that
            # has already given it more; its simplex uses only one of them.
            highs.clearSolver()
            highs.setOptionValue("threads", 0)
            highs.run()
        if (status := highs.getModelStatus()) == statuses.kIterationLimit:
            raise NoPlan(f"the solver passed its limit of {self._limit:,} iterations")
        if status != statuses.kOptimal:
            raise NoPlan(f"the solver failed: {highs.modelStatusToString(status).lower()}")
