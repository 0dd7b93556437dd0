"""When many homes' appliances start: in each home, the earliest deadline chooses first."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridparley.devices.households import Wiring
from gridparley.markets.book import Rows
from gridparley.markets.horizon import Array


@dataclass
class Draw:
    """Each home's power in each interval from now, which grows as appliances are placed."""

    kw: Array
    kvar: Array

    def copy(self) -> "Draw":
        return Draw(self.kw.copy(), self.kvar.copy())


class Programmes:
    """Starts count in intervals from now. Arrays over time run `longest` past the horizon."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.lengths = np.array([len(a.profile_kw) for a in wiring.appliances], dtype=np.intp)
        self.longest = int(self.lengths.max(initial=1))
        self.kw = np.zeros((len(self.lengths), self.longest))
        for row, appliance in zip(self.kw, wiring.appliances, strict=True):
            row[: len(appliance.profile_kw)] = appliance.profile_kw
        self.kvar = self.kw * wiring.appliance_kvar_per_kw[:, None]
        self._steps = np.arange(self.longest)

    def place(self, draw: Draw, units: Rows, starts: Rows) -> None:
        """A programme that is running has a start below zero."""
        at = starts[:, None] + self._steps
        where = self._wiring.appliance_homes[units][:, None], np.maximum(at, 0)
        np.add.at(draw.kw, where, self.kw[units] * (at >= 0))
        np.add.at(draw.kvar, where, self.kvar[units] * (at >= 0))

    def bearable_kw(self, units: Rows) -> Array:
        """In each home, a base load beside which any one of these surely fits."""
        wiring, peak_kva = self._wiring, np.zeros(len(self._wiring.kva))
        own_kva = np.hypot(self.kw[units], self.kvar[units]).max(axis=1)
        np.maximum.at(peak_kva, wiring.appliance_homes[units], own_kva)
        left = np.where(peak_kva > 0, wiring.kva - peak_kva - 1e-9, np.inf)
        return np.asarray(np.minimum(left, left / np.hypot(1, wiring.load_kvar_per_kw)))

    def costs(self, units: Rows, earliest: Rows, latest: Rows, prices: Array) -> Array:
        """Σ price × kW for each unit and start; infinite outside its window."""
        starts = np.arange(latest.max() + 1)
        costs: Array = np.einsum("ut,st->us", self.kw[units], prices[starts[:, None] + self._steps])
        costs[(starts < earliest[:, None]) | (starts > latest[:, None])] = np.inf
        return costs

    def choose(self, draw: Draw, units: Rows, latest: Rows, costs: Array) -> Rows:
        """Each unit's cheapest start that its home bears, or -1 if none; and place them.

        The `costs` of starts that do not fit become infinite.
        """
        homes = self._wiring.appliance_homes[units]
        order = np.lexsort((latest, homes))
        turns = np.arange(len(units)) - homes[order].searchsorted(homes[order])
        starts = np.full(len(units), -1)
        for turn in range(int(turns.max()) + 1):
            rows = order[turns == turn]
            self._rule_out(draw, units, rows, costs)
            rows = rows[np.isfinite(costs[rows].min(axis=1))]
            starts[rows] = costs[rows].argmin(axis=1)
            self.place(draw, units[rows], starts[rows])
        return starts

    def _rule_out(self, draw: Draw, units: Rows, rows: Rows, costs: Array) -> None:
        homes = self._wiring.appliance_homes[units[rows]]
        kw, kvar, kva = self.kw[units[rows]], self.kvar[units[rows]], self._wiring.kva[homes]
        worst_kw = draw.kw[homes].max(axis=1) + kw.max(axis=1)
        tight = np.hypot(worst_kw, draw.kvar[homes].max(axis=1) + kvar.max(axis=1)) > kva
        if tight.any():
            total_kw, total_kvar = (
                sliding_window_view(home[homes[tight]], self.longest, axis=1)[:, : costs.shape[1]]
                + own[tight, None]
                for home, own in ((draw.kw, kw), (draw.kvar, kvar))
            )
            over = np.hypot(np.maximum(total_kw, 0), total_kvar) > kva[tight, None, None]
            ruled_out = (over & (kw[tight, None] > 0)).any(axis=2)
            costs[rows[tight]] = np.where(ruled_out, np.inf, costs[rows[tight]])
