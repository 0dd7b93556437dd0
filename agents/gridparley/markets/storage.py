"""Schedule a store whose level must stay within bounds: a battery, a room, a tank.

The store minimises Σ hours × (price × kw + wear + stiffness/2 × (kw − anchor)²). Given the
marginal value of its content, every slot's power follows by itself, piecewise linearly. So one
table, of level changes by marginal value and slot, gives both the plan and the bid without a
general solver, which would cost each device's process half its start-up time.
"""

from dataclasses import dataclass

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.messages.curve import Curve, clip, flat, monotone, total


@dataclass(frozen=True)
class Store:
    """Levels count from the present one, in any unit. Arrays have a value for each slot."""

    hours: Array
    charge_kw: Array
    gain: Array  # level for each kWh taken
    low: Array  # at the end of the slot
    high: Array
    goal: float  # the level to end at, at least, while that costs less than `goal_value` a unit
    goal_value: float
    discharge_kw: Array | None = None
    drain: float = 1.0  # level for each kWh given
    wear: float = 0.0  # money for each kWh given


class Dispatch:
    """A store facing prices. Bounds that it cannot reach give way to the nearest that it can."""

    def __init__(self, store: Store, prices: Array, stiffness: float, anchor_kw: Array) -> None:
        self._store, self._prices, self._stiffness = store, prices, stiffness
        self._charge_anchor = np.maximum(anchor_kw, 0)
        self._discharge_anchor = np.maximum(-anchor_kw, 0)
        self._low, self._high = _reachable(store)

        opens = prices - stiffness * self._charge_anchor
        kinks = [opens / store.gain, (opens + stiffness * store.charge_kw) / store.gain]
        if store.discharge_kw is not None:
            shuts = prices - store.wear + stiffness * self._discharge_anchor
            kinks += [shuts / store.drain, (shuts - stiffness * store.discharge_kw) / store.drain]
        hair = 1e-7 * store.goal_value
        ends = np.array([-hair, 0.0, store.goal_value, store.goal_value + hair])
        self._values = np.sort(np.concatenate([*kinks, ends]))
        goal = min(max(store.goal, self._low[-1]), self._high[-1])
        self._end_level = np.interp(self._values, ends, [self._high[-1], goal, goal, self._low[-1]])
        charge, discharge = self._powers(self._values[:, None])
        self._changes = store.hours * (store.gain * charge - store.drain * discharge)

    def plan(self) -> Array:
        """The best kW in each slot.

        Solve with one marginal value; where that breaks a bound worst, the optimum touches the
        bound, so split there and solve each side alone.
        """
        slots = len(self._prices)
        sums = np.zeros((len(self._values), slots + 1))
        sums[:, 1:] = self._changes.cumsum(axis=1)
        sums[:, -1] -= self._end_level
        low, high = np.array(self._low), np.array(self._high)
        rows = np.arange(len(self._values), dtype=float)
        values = np.empty(slots)
        stretches = [(0, slots, 0.0, 0.0)]
        while stretches:
            first, last, from_level, to_level = stretches.pop()
            row = float(np.interp(to_level - from_level, sums[:, last] - sums[:, first], rows))
            i = min(int(row), len(rows) - 2)
            along = row - i
            if last - first > 1:
                path = (1 - along) * sums[i, first:last] + along * sums[i + 1, first:last]
                path = path[1:] + (from_level - path[0])
                under, over = low[first : last - 1] - path, path - high[first : last - 1]
                worst = int(np.maximum(under, over).argmax())
                if max(under[worst], over[worst]) > 1e-9:
                    level = (low if under[worst] > over[worst] else high)[first + worst]
                    split = first + worst + 1
                    stretches += [(first, split, from_level, level), (split, last, level, to_level)]
                    continue
            values[first:last] = (1 - along) * self._values[i] + along * self._values[i + 1]
        charge, discharge = self._powers(values)
        return charge - discharge

    def bid(self) -> Curve:
        """The best kW in the first slot at each price of that slot."""
        store = self._store
        # Walk back from the end: the level at which the content has each marginal value.
        wanted = self._end_level.copy()
        for slot in range(len(self._prices) - 1, 0, -1):
            np.maximum(wanted, self._low[slot], out=wanted)
            np.minimum(wanted, self._high[slot], out=wanted)
            wanted -= self._changes[:, slot]
        low, high = self._low[0], self._high[0]
        first = max(int((wanted >= high).sum()) - 1, 0)
        last = max(int((wanted > low).sum()) + 1, first + 1)
        values, wanted = self._values[first:last], wanted[first:last]

        hours, gain = float(store.hours[0]), float(store.gain[0])
        kw = wanted / (hours * gain)
        prices = values * gain - self._stiffness * (kw - self._charge_anchor[0])
        charging = _within(prices, kw, max(low, 0) / hours / gain, max(high, 0) / hours / gain)
        if low >= 0:
            return charging
        per_kw = hours * store.drain
        kw = wanted / per_kw
        prices = values * store.drain + store.wear
        prices -= self._stiffness * (kw + self._discharge_anchor[0])
        return total([charging, _within(prices, kw, low / per_kw, min(high, 0) / per_kw)])

    def _powers(self, value: Array) -> tuple[Array, Array | float]:
        store = self._store
        charge = self._charge_anchor + (value * store.gain - self._prices) / self._stiffness
        charge = np.minimum(np.maximum(charge, 0), store.charge_kw)
        if store.discharge_kw is None:
            return charge, 0.0
        margin = self._prices - store.wear - value * store.drain
        discharge = self._discharge_anchor + margin / self._stiffness
        return charge, np.minimum(np.maximum(discharge, 0), store.discharge_kw)


def _within(prices: Array, kws: Array, low_kw: float, high_kw: float) -> Curve:
    if high_kw <= low_kw:
        return flat(low_kw)
    return clip(monotone(prices.tolist(), kws.tolist()), low_kw, high_kw)


def _reachable(store: Store) -> tuple[list[float], list[float]]:
    rises = (store.hours * store.gain * store.charge_kw).tolist()
    falls = [0.0] * len(rises)
    if store.discharge_kw is not None:
        falls = (store.hours * store.drain * store.discharge_kw).tolist()
    lows: list[float] = []
    highs: list[float] = []
    bottom = top = 0.0
    bounds = zip(rises, falls, store.low.tolist(), store.high.tolist(), strict=True)
    for rise, fall, low, high in bounds:
        bottom, top = bottom - fall, top + rise
        bottom, top = min(max(bottom, low), top), max(min(top, high), bottom)
        lows.append(bottom)
        highs.append(top)
    return lows, highs
