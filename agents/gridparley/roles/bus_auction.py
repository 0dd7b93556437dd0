"""One interval on a feeder: where one price would pass a limit, a price for each child."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from gridparley.markets.book import Book
from gridparley.markets.horizon import Array
from gridparley.markets.relief import relieve
from gridparley.messages.curve import Curve, least_kw, most_kw, price_for
from gridparley.roles.feeder_watch import FeederWatch, Strain

#: Power flows tried for one outcome; the slopes are found anew after every few.
TRIES, FRESH_EVERY = 12, 4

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
        room_kw: tuple[float, float],
        price_range: tuple[float, float],
    ) -> None:
        self._watch, self._curves, self._book = watch, curves, Book.of(curves)
        self._room_kw, self._price_range = room_kw, price_range
        # What is reserved may flow in or out, and the limits must hold for both.
        inward, outward = reserves_kw.T
        self._cases = [inward, -outward] if reserves_kw.any() else [inward]
        self._slopes: list[tuple[Array, Array]] = []
        self._last: tuple[float, float, Outcome] | None = None

    def strain(self, price: float, share: float) -> tuple[bool, float | None]:
        """At one price for all: whether every limit holds, and the overhead."""
        strains = self._strains(self._book.at(price, share))
        return self._holds(strains, 0.0), strains[0].overhead_kw if strains else None

    def settle(self, price: float, share: float) -> Outcome:
        if self._last is None or self._last[:2] != (price, share):
            self._last = price, share, self._settle(price, share)
        return self._last[2]

    def _settle(self, price: float, share: float) -> Outcome:
        asked = self._book.at(price, share)
        strains = self._strains(asked)
        low, high = self._room_kw
        reach = max(min(asked.sum(), high), low)
        if strains and self._holds(strains, 0.0) and abs(asked.sum() - reach) < 1e-6:
            return Outcome(asked, {}, strains[0].overhead_kw)

        least, most = np.array([(least_kw(c), most_kw(c)) for c in self._curves]).T
        safest = np.clip(0.0, least, most)
        best = Outcome(safest, self._prices(price, safest, 0 * asked, asked - safest), None)
        kw, heeded, guard = asked, np.zeros(1, dtype=bool), np.zeros(1)
        for attempt in range(TRIES):
            for part in (0.5, 0.5, 0.5, 0.0):
                if not strains:
                    kw = safest + part * (kw - safest)
                    strains = self._strains(kw)
            if not strains or not self._find_slopes(strains, attempt):
                break
            rows, scale = (np.concatenate(parts) for parts in zip(*self._slopes, strict=True))
            excess = np.concatenate([strain.excess for strain in strains])
            is_near = excess > -np.tile(self._watch.near, len(strains))
            heeded = heeded | (is_near & rows.any(axis=1))
            room = rows @ (kw - asked) - excess / scale - guard
            relief = relieve(
                self._book,
                price,
                share,
                *self._with_total(rows[heeded], room[heeded], asked),
                self._price_range[1],
            )
            if relief is None:
                break
            before, kw = kw, (asked + relief[0]).clip(least, most)
            prices = self._prices(price, kw, relief[1], moved=relief[1])
            kw = np.array(
                [c.at(*prices.get(i, (price, share))) for i, c in enumerate(self._curves)]
            )
            guard = np.maximum(guard, self._rounding_kw(rows, kw, prices, (price, share)))
            if not (strains := self._strains(kw)):
                continue
            best = Outcome(kw, prices, strains[0].overhead_kw)
            is_still = np.abs(kw - before).max() < 1e-3 * max(np.abs(kw).max(), 1.0)
            allowed = np.tile(self._watch.margin, len(strains)) / 2 - guard * scale
            if attempt and (is_still or self._holds(strains, allowed)):
                break
        return best

    def _strains(self, kw: Array) -> list[Strain]:
        """For each case; none unless all converge."""
        strains = [strain for case in self._cases if (strain := self._watch.strain(kw + case))]
        return strains if len(strains) == len(self._cases) else []

    def _holds(self, strains: list[Strain], allowed: Array | float) -> bool:
        return bool(strains and (np.concatenate([s.excess for s in strains]) <= allowed).all())

    def _find_slopes(self, strains: list[Strain], attempt: int) -> bool:
        if not self._slopes or attempt % FRESH_EVERY == FRESH_EVERY - 1:
            found = [slopes for strain in strains if (slopes := self._watch.slopes(strain.kw))]
            self._slopes = found if len(found) == len(strains) else self._slopes
        return bool(self._slopes)

    def _with_total(self, rows: Array, room: Array, asked: Array) -> tuple[Array, Array]:
        """The transformer's own limits, as two more rows."""
        for sign, limit_kw in zip((-1.0, 1.0), self._room_kw, strict=True):
            if abs(limit_kw) < inf:
                rows = np.vstack((rows, np.full(len(asked), sign)))
                room = np.append(room, sign * (limit_kw - asked.sum()) - 1e-4)
        return rows, room

    def _prices(
        self, price: float, kw: Array, added: Array, moved: Array
    ) -> dict[int, tuple[float, float]]:
        """What the limits add up to, or else the price at which the child takes its `kw`."""
        low, high = self._price_range
        prices = {}
        for i in np.flatnonzero(moved).tolist():
            curve, own = self._curves[i], min(max(price + float(added[i]), low), high)
            fits = [(own, part) for part in (0.0, 1.0) if abs(curve.at(own, part) - kw[i]) < 1e-5]
            prices[i] = fits[0] if fits else price_for(curve, float(kw[i]) + 1e-9, (low, high))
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
