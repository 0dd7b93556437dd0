"""One interval on a feeder: where one price would pass a limit, a price for each child."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridparley.markets.book import Book
from gridparley.markets.horizon import Array
from gridparley.markets.relief import relieve
from gridparley.messages.curve import Curve, least_kw, most_kw, price_for
from gridparley.roles.feeder_watch import FeederWatch, Strain

#: At most this many outcomes are tried for one price.
TRIES = 12

#: A child on a step of its bid may round by up to this much: a charger's floor, or an appliance.
LUMP_KW = 5.0


@dataclass(frozen=True)
class Outcome:
    kw: Array
    prices: dict[int, tuple[float, float]]  # with its share, for each child that has its own
    overhead_kw: float | None  # None if no flow converged


class BusAuction:
    """Linear limits pick each outcome, and a true power flow checks it and corrects them."""

    def __init__(
        self,
        watch: FeederWatch,
        curves: Sequence[Curve],
        reserves_kw: Array,
        price_range: tuple[float, float],
    ) -> None:
        self._watch, self._curves, self._book = watch, curves, Book.of(curves)
        self._price_range, self._room_kw = price_range, (-inf, inf)
        self._safest = np.array([min(max(least_kw(c), 0.0), most_kw(c)) for c in curves])
        # What is reserved may flow in or out, and the limits must hold for both.
        inward, outward = reserves_kw.T
        self._cases = [inward, -outward] if reserves_kw.any() else [inward]
        self._slopes: list[tuple[Array, Array]] = []
        self._last: tuple[float, float, Outcome] | None = None

    def strain(self, price: float, share: float) -> tuple[bool, float | None]:
        """At one price for all: whether every limit holds, and the overhead."""
        strains = self._strains(self._book.at(price, share))
        return self._holds(strains, 0.0), strains[0].overhead_kw if strains else None

    def settle(self, price: float, share: float, room_kw: tuple[float, float]) -> Outcome:
        """`room_kw` bounds the children's sum."""
        self._room_kw, last = room_kw, self._last
        is_known = last and last[:2] == (price, share) and self._has_room(last[2].kw)
        if self._last is None or not is_known:
            self._last = price, share, self._settle(price, share)
        return self._last[2]

    def _settle(self, price: float, share: float) -> Outcome:
        asked = self._book.at(price, share)
        strains = self._strains(asked)
        if self._holds(strains, 0.0) and self._has_room(asked):
            return Outcome(asked, {}, strains[0].overhead_kw)
        best = self._search(price, share, asked, strains)
        if best is None:
            prices = self._prices(price, self._safest, 0 * asked, moved=asked - self._safest)
            return Outcome(self._safest, prices, None)
        return best

    def _search(
        self, price: float, share: float, asked: Array, strains: list[Strain]
    ) -> Outcome | None:
        """The tangents to convex limits stay from try to try, or the tries could cycle."""
        best, kw, guard, heeded = None, asked, np.zeros(1), np.zeros(1, dtype=bool)
        tangents: list[tuple[Array, Array]] = []
        for attempt in range(TRIES):
            for part in (0.5, 0.5, 0.5, 0.0):
                if not strains:
                    kw = self._safest + part * (kw - self._safest)
                    strains = self._strains(kw)
            if not strains:
                return best
            excess = np.concatenate([strain.excess for strain in strains])
            near = np.tile(self._watch.near, len(strains))
            is_fresh = (attempt > 2 or (excess > near / 4).any()) and self._find_slopes(strains)
            if not (self._slopes or self._find_slopes(strains)):
                return best
            rows, scale = (np.concatenate(parts) for parts in zip(*self._slopes, strict=True))
            heeded = (heeded | (excess > -near)) & rows.any(axis=1)
            room = rows @ (kw - asked) - excess / scale - guard
            limits = [*tangents, (rows[heeded], room[heeded]), *self._own_limits(asked)]
            kept = heeded & (excess > 0) & np.tile(self._watch.is_convex, len(strains)) & is_fresh
            tangents.append((rows[kept], room[kept]))
            matrix, bounds = (np.concatenate(parts) for parts in zip(*limits, strict=True))
            relief = relieve(self._book, price, share, matrix, bounds, self._price_range[1])
            if relief is None:
                break
            before, prices = kw, self._prices(price, asked + relief[0], relief[1], moved=relief[1])
            kw = self._taken(prices, (price, share))
            guard = np.maximum(guard, self._rounding_kw(rows, kw, prices, (price, share)))
            if strains := self._strains(kw):
                best = Outcome(kw, prices, strains[0].overhead_kw)
                allowed = np.tile(self._watch.margin, len(strains)) / 2 - guard * scale
                if attempt and self._holds(strains, allowed):
                    return best
                if attempt and np.abs(kw - before).max() < 1e-4 * max(np.abs(kw).max(), 1.0):
                    break
        return best and self._backed_off(best, (price, share))

    def _backed_off(self, outcome: Outcome, common: tuple[float, float]) -> Outcome:
        """The last resort: less for all who have a price of their own, if that holds the limits."""
        moved = np.isin(np.arange(len(self._curves)), list(outcome.prices)).astype(float)
        for part in (0.0, 0.05, 0.2, 0.5, 1.0):
            kw = outcome.kw + part * moved * (self._safest - outcome.kw)
            strains = self._strains(kw)
            if self._holds(strains, np.tile(self._watch.margin, len(self._cases))):
                prices = self._prices(common[0], kw, 0 * kw, moved) if part else outcome.prices
                return Outcome(kw, prices, strains[0].overhead_kw)
        return outcome

    def _has_room(self, kw: Array) -> bool:
        return bool(self._room_kw[0] - 1e-6 <= kw.sum() <= self._room_kw[1] + 1e-6)

    def _taken(self, prices: dict[int, tuple[float, float]], common: tuple[float, float]) -> Array:
        return np.array([curve.at(*prices.get(i, common)) for i, curve in enumerate(self._curves)])

    def _strains(self, kw: Array) -> list[Strain]:
        """For each case; none unless all converge."""
        strains = [strain for case in self._cases if (strain := self._strain(kw, case))]
        return strains if len(strains) == len(self._cases) else []

    def _strain(self, kw: Array, reserved_kw: Array) -> Strain | None:
        """A little less load can drop a regulator's tap, so the limits must bear that too."""
        strain = self._watch.strain(kw + reserved_kw)
        if strain is None or not self._watch.has_controls:
            return strain
        rounded = self._watch.strain(kw - (kw - self._safest).clip(0, LUMP_KW) + reserved_kw)
        return rounded and replace(strain, excess=np.maximum(strain.excess, rounded.excess))

    def _holds(self, strains: list[Strain], allowed: Array | float) -> bool:
        return bool(strains and (np.concatenate([s.excess for s in strains]) <= allowed).all())

    def _find_slopes(self, strains: list[Strain]) -> bool:
        found = [slopes for strain in strains if (slopes := self._watch.slopes(strain.kw))]
        if len(found) == len(strains):
            self._slopes = found
        return len(found) == len(strains)

    def _own_limits(self, asked: Array) -> list[tuple[Array, Array]]:
        """The transformer's limits on the children's sum."""
        return [
            (np.full((1, len(asked)), sign), np.array([sign * (kw - asked.sum()) - 1e-4]))
            for sign, kw in zip((-1.0, 1.0), self._room_kw, strict=True)
            if abs(kw) < inf
        ]

    def _prices(
        self, price: float, kw: Array, added: Array, moved: Array
    ) -> dict[int, tuple[float, float]]:
        """What the limits add up to, or else the price at which the child takes its `kw`."""
        low, high = self._price_range
        prices = {}
        for i in np.flatnonzero(moved).tolist():
            curve, own = self._curves[i], min(max(price + float(added[i]), low), high)
            fits = [(own, part) for part in (0.0, 1.0) if abs(curve.at(own, part) - kw[i]) < 1e-5]
            prices[i] = (
                fits[0]
                if fits
                else price_for(curve, max(float(kw[i]), least_kw(curve)), (low, high))
            )
        return prices

    def _rounding_kw(
        self,
        rows: Array,
        kw: Array,
        prices: dict[int, tuple[float, float]],
        common: tuple[float, float],
    ) -> Array:
        """What each limit could lose when children round. Less on one phase can harm another."""
        lumps = np.zeros(len(kw))
        for i, curve in enumerate(self._curves):
            price, share = prices.get(i, common)
            if 1e-6 < share < 1 - 1e-6:
                is_raised = (price, -share) < (common[0], -common[1])
                lumps[i] = curve.at(price, float(is_raised)) - kw[i]
        return np.asarray((rows * lumps.clip(-LUMP_KW, LUMP_KW)).clip(0).sum(axis=1))
