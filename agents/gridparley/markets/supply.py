"""A supply curve: what a kWh costs, on top of the day-ahead price, at each total load."""

from collections.abc import Sequence

import numpy as np

from gridparley.markets.horizon import Array, Memory, Outlook, Profile
from gridparley.markets.rounds import Rounds
from gridparley.messages.curve import Curve

#: Unless the scenario says otherwise, a plan is settled within this share of its peak.
TOLERANCE = 0.01

#: Prices closer than this share of a typical price count as equal.
SAME_PRICE = 1e-4


class SupplyCurve:
    """Straight between (kW, price) points; flat before the first, and straight on past the last."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        kws, prices = np.array(points, dtype=float).T
        slope = (prices[-1] - prices[-2]) / (kws[-1] - kws[-2])
        self.kws: Array = np.array([kws[0] - 1e9, *kws, kws[-1] + 1e9])
        self.prices: Array = np.array([prices[0], *prices, prices[-1] + 1e9 * slope])

    def price(self, kw: Array) -> Array:
        return np.asarray(np.interp(kw, self.kws, self.prices))

    def offer(self, day_ahead: float, from_kw: float, to_kw: float) -> Curve:
        """The bid of a grid that supplies between two powers."""
        kws = np.array([from_kw, *self.kws[(self.kws > from_kw) & (self.kws < to_kw)], to_kw])
        return Curve(zip((day_ahead + self.price(kws)).tolist(), (-kws).tolist(), strict=True))


class SupplyPrice:
    """The supply curve's side of a negotiation: what it is expected to add to each slot's price.

    A round's safe step goes to where the curve meets the schedule, were that to move by all of its
    response. As with a limit, the last rounds then correct it.
    """

    def __init__(self, points: Sequence[tuple[float, float]], tolerance_kw: float | None) -> None:
        self.curve, self._tolerance_kw = SupplyCurve(points), tolerance_kw
        self._added = _constant(float(self.curve.price(np.zeros(1))[0]))
        self._next: Array | None = None
        self._rounds = Rounds()

    def remember(self) -> Memory:
        return self._added.remember()

    def recall(self, memory: Memory) -> None:
        self._added = Profile.recall(memory) or self._added

    def persist(self, added: float) -> None:
        """With no plan, the last price is expected to stay."""
        self._added = _constant(added)

    def expected(self, edges: Array) -> Array:
        return self._added.means(edges).round(8)

    def begin(self) -> None:
        self._next = None
        self._rounds.clear()

    def post(self, edges: Array) -> Array:
        """The next round's prices."""
        if self._next is not None:
            self._added = Profile(edges, self._next)
        return self.expected(edges)

    def observe(self, outlook: Outlook, day_ahead: Array, kw: Array, response: Array) -> float:
        """Take a round's schedule. Returns how far it is off the curve, or 0 if near enough."""
        curve, added = self.curve, outlook.prices - day_ahead
        excesses = kw[:, None] - response[:, None] * (curve.prices - added[:, None]) - curve.kws
        safe = np.array([np.interp(0.0, -excess, curve.prices) for excess in excesses])
        # Where the curve is flat, one price stands for a range of powers: take the nearest.
        inside = added.clip(curve.prices[0], curve.prices[-1])
        excess = (kw - np.interp(inside, curve.prices, curve.kws)).clip(-np.abs(kw), np.inf)
        gap = curve.price(kw) - added
        is_off = (np.abs(gap) > SAME_PRICE * outlook.typical_price) & (excess * gap > 0)
        held = is_off & (response > 0)
        slope = np.where(held, excess, 1.0) / np.where(held, safe - added, 1.0)
        self._rounds.add(added, excess)
        self._next = safe + self._rounds.correction(excess * held, slope, held, outlook.hours)
        self._next = np.maximum(self._next, curve.prices[0])
        if not response.any():
            self._added = Profile(outlook.edges, safe)
        off_kw = float(np.abs(excess * is_off).max())
        return off_kw if off_kw > (self._tolerance_kw or TOLERANCE * np.abs(kw).max()) else 0.0


def _constant(price: float) -> Profile:
    return Profile(np.array([0.0, 4e9]), np.array([price]))
