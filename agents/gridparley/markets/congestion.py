"""The price that a limit adds to each slot of a plan, found round by round."""

from typing import Literal

import numpy as np

from gridparley.markets.horizon import Array, Outlook, Profile

State = Literal["settled", "moving", "infeasible"]

#: A slot's step grows by at most this factor from one round to the next.
GROWTH = 2.0


class CongestionPrice:
    """One limit's side of a negotiation.

    Children say, with each schedule, the most that they would move for a unit of price. Dividing
    the excess by that gives a step that cannot overshoot, in any currency and at any size. The
    step is then stretched by how much less they really moved in the round before (a secant, as in
    Barzilai and Borwein's rule). With `step`, the price instead moves by that much for each kW of
    excess.
    """

    def __init__(
        self, import_kw: float, export_kw: float, tolerance_kw: float, step: float | None = None
    ) -> None:
        self._import_kw, self._export_kw = import_kw, export_kw
        self._tolerance_kw, self._step = tolerance_kw, step
        self._added: Profile | None = None
        self._bounds: tuple[Array, Array] | None = None
        self._before: tuple[Array, Array] | None = None
        self._gain = np.ones(0)

    def expected(self, outlook: Outlook) -> Array:
        """The parent's prices, with what this limit added in the last negotiation."""
        if self._added is None:
            return outlook.prices
        return outlook.prices + self._added.means(outlook.edges)

    def begin(self) -> None:
        """Start a negotiation, warm from the last one."""
        self._bounds = self._before = None

    def post(self, outlook: Outlook, price_range: tuple[float, float]) -> Array:
        """This round's local prices: the parent's, unless the limit would be passed at them."""
        prices = outlook.prices.clip(*self._bounds) if self._bounds else self.expected(outlook)
        prices = prices.clip(*price_range)
        added = prices - outlook.prices
        self._added = None
        if added.any():
            # The closing slot of zero keeps a price from reaching past its horizon.
            edges = np.append(outlook.edges, outlook.edges[-1] + 1)
            self._added = Profile(edges, np.append(added, 0.0))
        return prices

    def observe(
        self,
        outlook: Outlook,
        price_range: tuple[float, float],
        prices: Array,
        kw: Array,
        response: Array,
        fresh: bool,
    ) -> tuple[Array, State, float]:
        """Take the children's summed answer to `prices`; `fresh` if none of it is estimated.

        Returns the schedule to promise the parent, how the limit stands, and the mismatch in kW.
        """
        response = np.maximum(response, 1e-9)
        if self._step:
            slope = np.full_like(kw, 1 / self._step)
        else:
            slope = response / self._stretch(outlook, prices, kw, response, fresh)
        over, under = kw - self._import_kw, -self._export_kw - kw
        self._bounds = prices + over / slope, prices - under / slope

        added = prices - outlook.prices
        promise = (kw + slope * added).clip(-self._export_kw, self._import_kw)
        mismatch = np.abs((kw + response * added).clip(-self._export_kw, self._import_kw) - kw)
        stuck = (prices >= price_range[1]) & (over > self._tolerance_kw)
        stuck |= (prices <= price_range[0]) & (under > self._tolerance_kw)
        worst = float(mismatch.max())
        if stuck.any():
            return promise, "infeasible", worst
        return promise, "settled" if worst <= self._tolerance_kw else "moving", worst

    def _stretch(
        self, outlook: Outlook, prices: Array, kw: Array, response: Array, fresh: bool
    ) -> Array:
        before, self._before = self._before, (prices, kw) if fresh else None
        if before is None or not fresh:
            self._gain = np.ones_like(kw)
            return self._gain
        moved = prices - before[0]
        expected, real = response * moved * moved, (before[1] - kw) * moved
        secant = np.where(expected > 0, expected / np.maximum(real, 1e-6 * expected + 1e-300), 1.0)
        self._gain = np.clip(secant, 1.0, GROWTH * self._gain)
        return self._gain
