"""The bids of many units at once, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from random import Random
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array, Memory
from gridparley.messages.curve import Curve, flat
from gridparley.messages.market import Rounding

Rows = NDArray[np.intp]

#: A ramp over less of a price than this is a vertical step.
STEEP = 1e-9


@dataclass(frozen=True)
class Book:
    """Each unit takes its `least_kw` at any price, and more in tranches.

    A tranche is taken in full below the price `low`, not at all above `high`, and in proportion
    between. Where the two are equal it is a step, of which a unit takes `min_kw` or more, or none.
    """

    least_kw: Array
    unit: Rows
    low: Array
    high: Array
    kw: Array
    min_kw: Array

    @classmethod
    def fixed(cls, kw: Array) -> Self:
        none = np.zeros(0)
        return cls(kw, np.zeros(0, dtype=np.intp), none, none, none, none)

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> Self:
        if not curves:
            return cls.fixed(np.zeros(0))
        prices = np.array([price for curve in curves for price in curve._prices])
        kws = np.array([kw for curve in curves for kw in curve._kws])
        unit = np.repeat(np.arange(len(curves)), [len(curve._kws) for curve in curves])
        drops = kws[:-1] - kws[1:]
        at = np.flatnonzero((drops > 0) & (unit[:-1] == unit[1:]))
        # A floor belongs to the step that rises from zero.
        floors = np.array([curve.min_kw for curve in curves])[unit[at]]
        floors = np.minimum(floors * ((kws[at + 1] <= 0) & (kws[at] > 0)), drops[at])
        least_kw = np.array([curve._kws[-1] for curve in curves])
        return cls(least_kw, unit[at], prices[at], prices[at + 1], drops[at], floors)

    @classmethod
    def joined(cls, units: int, parts: Sequence[tuple[Rows, "Book"]]) -> Self:
        """One book from several, each with the numbers that its units get."""
        least_kw = np.zeros(units)
        for numbers, book in parts:
            least_kw[numbers] += book.least_kw
        if not parts:
            return cls.fixed(least_kw)
        return cls(
            least_kw,
            np.concatenate([numbers[book.unit] for numbers, book in parts]),
            *np.concatenate([(b.low, b.high, b.kw, b.min_kw) for _, b in parts], axis=1),
        )

    @classmethod
    def recall(cls, memory: Memory) -> Self:
        book = cls(**{name: np.array(values, dtype=float) for name, values in memory.items()})
        return replace(book, unit=book.unit.astype(np.intp))

    def remember(self) -> Memory:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    def taken(self, price: float, share: float = 0.0) -> Array:
        """Of each tranche, with `share` of the steps at that very price."""
        on_ramp = (self.high - price) / np.maximum(self.high - self.low, STEEP)
        on_step = (self.high > price) + share * (self.high == price)
        return np.where(self._is_step, on_step, np.minimum(np.maximum(on_ramp, 0), 1)) * self.kw

    def at(self, price: float, share: float = 0.0) -> Array:
        """Each unit's power, floors aside."""
        return self._by_unit(self.taken(price, share))

    def bid(self, unit: int) -> Curve:
        """One unit's own."""
        own = self.unit == unit
        tranches = self.low[own], self.high[own], self.kw[own], self.min_kw[own]
        alone = Book(self.least_kw[[unit]], 0 * self.unit[own], *tranches)
        return Curve(alone.curve(4 * len(alone.kw), 0.0).points, alone.min_kw.max(initial=0.0))

    def curve(self, most_points: int, exact_at: float) -> Curve:
        """The sum. If that has too many points, straight lines join some of them.

        Those are its ends, the price `exact_at`, and levels of power that lie closest together
        around that price, where the market is expected to clear.
        """
        if not len(self.kw):
            return flat(float(self.least_kw.sum()))
        prices, kws = self._points
        if len(prices) > most_points:
            first, after = prices.searchsorted(exact_at), prices.searchsorted(exact_at, "right")
            there = np.interp(exact_at, prices, kws)
            spread = np.linspace(0, 1, most_points // 4) ** 2
            levels = there + np.outer((kws[0] - there, kws[-1] - there), spread).ravel()
            passed = (-kws).searchsorted(-levels)
            kept = np.concatenate((passed - 1, passed, (first - 1, first, after - 1, after)))
            kept = np.unique(np.minimum(np.maximum(kept, 0), len(prices) - 1))
            prices, kws = prices[kept], kws[kept]
        return Curve._trusted(prices.tolist(), kws.tolist())

    def split(self, kw: float, rounding: Rounding, lots: Random) -> Array:
        """Each unit's part of `kw`, which is what it asks for at the price where all do.

        When many switch at that one price, the residual goes to whole tranches, drawn by
        lot. A last one that cannot take so little takes none, or its floor.
        """
        if not len(self.kw):
            return self.least_kw
        prices, kws = self._points
        i = min(max(int((-kws).searchsorted(-kw)), 1), len(kws) - 1)
        along = min(max((kws[i - 1] - kw) / max(kws[i - 1] - kws[i], 1e-12), 0.0), 1.0)
        price = min(prices[i - 1] + along * (prices[i] - prices[i - 1]), prices[i])
        taken = self.taken(price)
        residual = kw - self.least_kw.sum() - taken.sum()
        tied = np.flatnonzero(self._is_step & (self.high == price)).tolist()
        for tranche in sorted(tied, key=lambda _: lots.random()):
            if residual <= 1e-7:
                break
            part, floor = min(residual, self.kw[tranche]), self.min_kw[tranche]
            if part < floor:
                part = floor if rounding == "up" or part > floor - 1e-7 else 0.0
            taken[tranche] = part
            residual -= part
        return self._by_unit(taken)

    def _by_unit(self, taken: Array) -> Array:
        return self.least_kw + np.bincount(self.unit, taken, len(self.least_kw))

    @cached_property
    def _is_step(self) -> NDArray[np.bool_]:
        return self.high - self.low < STEEP

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """The exact sum."""
        steps, count = self._is_step, len(self.kw)
        ends = np.concatenate((np.where(steps, self.high, self.low), self.high))
        prices, index = np.unique(ends, return_inverse=True)
        rates = np.where(steps, 0.0, self.kw / np.maximum(self.high - self.low, STEEP))
        slopes = np.bincount(index, np.concatenate((rates, -rates))).cumsum()
        # Between ramps the slope is zero, but for rounding that a wide gap in price would magnify.
        slopes *= np.bincount(index, np.repeat((1.0, -1.0), count)).cumsum() > 0
        drops = np.zeros((len(prices), 2))
        drops[1:, 0] = np.maximum(slopes[:-1], 0) * (prices[1:] - prices[:-1])
        drops[:, 1] = np.bincount(index[count:], self.kw * steps, len(prices))
        least_kw = self.least_kw.sum()
        kws = np.maximum(least_kw + self.kw.sum() - drops.cumsum(), least_kw)
        kept = drops.ravel() > 0
        kept[::2] = True
        kws = kws[kept]
        kws[-1] = least_kw
        return prices.repeat(2)[kept], kws
