"""The price that a limit adds to each slot of a plan, found round by round."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridparley.markets.horizon import Array, Memory, Outlook, Profile
from gridparley.markets.rounds import Rounds

State = Literal["settled", "moving", "infeasible"]

#: Where room costs nothing, a plan keeps this many standard deviations of its forecast free.
DEVIATIONS = 1.5

#: Room that turns out to be needed saves about a typical price, and even its first kW is needed
#: only half the time. So none is kept where congestion adds this share of a typical price.
HEADROOM_WORTH = 0.5

#: The price of an agreed reduction moves for this many rounds. It then stands, so that the limits
#: above can settle; each auction holds the reduction anyway.
AGREED_ROUNDS = 4

#: kW for each unit of price that counts as no response at all.
NO_RESPONSE = 1e-9


class CongestionPrice:
    """One limit's side of a negotiation.

    Children say, with each schedule, the most that they would move for a unit of price. Dividing
    the excess by that gives a step that cannot overshoot, in any currency and at any size. It is
    too short where slots rise together and load only moves between them, so the answers of the
    last rounds correct it (limited-memory BFGS). With `step`, the price instead moves by that much
    for each kW of excess.
    """

    def __init__(
        self,
        import_kw: float,
        export_kw: float,
        tolerance_kw: float,
        headroom: float,
        step: float | None,
    ) -> None:
        self._limit_kw = self._import_kw = import_kw
        self._export_kw = export_kw
        self._most_headroom_kw = headroom * import_kw if import_kw < np.inf else 0.0
        self._tolerance_kw, self._step = tolerance_kw, step
        self._added: Profile | None = None
        self._bounds: tuple[Array, Array] | None = None
        self._rounds, self._taken = Rounds(), 0
        self._floor: Array | None = None

    def remember(self) -> Memory:
        return {"added": self._added and self._added.remember()}

    def recall(self, memory: Memory) -> None:
        self._added = Profile.recall(memory["added"])

    def expected(self, outlook: Outlook, price_range: tuple[float, float]) -> Array:
        """The parent's prices, with what this limit added in the last negotiation."""
        if self._added is None:
            return outlook.prices
        prices = outlook.prices + self._added.means(outlook.edges)
        return _within(outlook.prices, prices, price_range)

    def begin(self, unusable_kw: float) -> None:
        """Start a negotiation, warm from the last one, for a limit that is never quite filled."""
        self._import_kw = max(self._limit_kw - unusable_kw, 0.0)
        self._taken, self._floor = 0, None
        self._forget_rounds()

    def _forget_rounds(self) -> None:
        self._bounds = None
        self._rounds.clear()

    def post(self, outlook: Outlook, price_range: tuple[float, float]) -> Array:
        """This round's local prices: the parent's, unless the limit would be passed at them."""
        if self._bounds:
            prices = _within(outlook.prices, outlook.prices.clip(*self._bounds), price_range)
        else:
            prices = self.expected(outlook, price_range)
        if self._floor is not None:
            prices = prices.clip(self._floor)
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
        doubt_kw: Array,
        fresh: bool,
        agreed_kw: Array | None = None,
    ) -> tuple[Array, State, float]:
        """Take the children's summed answer to `prices`; `fresh` if none of it is estimated.

        `agreed_kw` is a lower limit on imports in some slots, which holds only what can wait.
        Returns the schedule to promise the parent, how the limit stands, and the mismatch in kW.
        """
        self._taken += 1
        if agreed_kw is not None and self._taken == AGREED_ROUNDS:
            is_held = (agreed_kw < self._limit_kw) & (prices > outlook.prices)
            self._floor = np.where(is_held, prices, -np.inf)
            self._rounds.clear()
        if self._floor is not None:
            outlook, agreed_kw = replace(outlook, prices=outlook.prices.clip(self._floor)), None
        headroom_kw = np.minimum(DEVIATIONS * doubt_kw, self._most_headroom_kw)
        is_idle = self._added is None and agreed_kw is None
        if is_idle and self._is_far_from_the_limits(kw, headroom_kw):
            self._forget_rounds()
            return kw, "settled", 0.0
        added = prices - outlook.prices
        worth = HEADROOM_WORTH * outlook.typical_price
        spare_kw = headroom_kw * (1 - added / worth).clip(0, 1) * (added >= 0)
        if not self._step:
            response = response + (spare_kw > 0) * headroom_kw / worth
        kw, response = kw + spare_kw, np.maximum(response, NO_RESPONSE)
        slope = np.full_like(kw, 1 / self._step) if self._step else response
        stuck = (prices >= price_range[1]) & (kw > self._import_kw)
        stuck |= (prices <= price_range[0]) & (kw < -self._export_kw)

        # What the children would take at the parent's prices, held to the limit.
        free_kw = kw + slope * added
        promise = free_kw.clip(-self._export_kw, self._import_kw)
        if agreed_kw is not None:
            urgent_kw = kw + slope * (prices - outlook.shedding_price)
            most_kw = np.maximum(agreed_kw + spare_kw, urgent_kw)
            promise = np.minimum(promise, most_kw.clip(-self._export_kw))
        excess = kw - promise
        importing, exporting = free_kw > promise, free_kw < promise
        wanted = prices + excess / slope
        if not fresh:
            # Where nobody who answered can move, the excess is only a guess about the silent.
            self._rounds.clear()
            wanted = np.where(response > NO_RESPONSE, wanted, prices)
        elif not self._step:
            self._rounds.add(prices, kw)
            held = (importing | exporting) & ~stuck & (response > NO_RESPONSE)
            wanted += self._rounds.correction(excess * held, response, held, outlook.hours)
        self._bounds = np.where(importing, wanted, -np.inf), np.where(exporting, wanted, np.inf)

        worst = float(np.abs(excess).max())
        if (np.abs(excess[stuck]) > self._tolerance_kw).any():
            return promise - spare_kw, "infeasible", worst
        return promise - spare_kw, "settled" if worst <= self._tolerance_kw else "moving", worst

    def _is_far_from_the_limits(self, kw: Array, headroom_kw: Array) -> bool:
        return bool(-self._export_kw <= kw.min() and (kw + headroom_kw).max() <= self._import_kw)


def _within(parent: Array, prices: Array, price_range: tuple[float, float]) -> Array:
    """Prices fit to send: in range, and short where they are not the parent's own."""
    moved = np.abs(prices - parent) > 1e-8
    return np.where(moved, prices.round(8).clip(*price_range), parent)
