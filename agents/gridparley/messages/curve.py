"""The bid curve: how much power someone wants at each price."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import inf, isfinite
from typing import Self

Point = tuple[float, float]

#: Powers closer than this, in kW, count as equal.
EPSILON_KW = 1e-9


class Curve:
    """A bid, as (price, kW) points.

    Consumption is positive and never rises with price. The curve is straight between points and
    flat beyond its ends; two points at one price make a vertical step. With `min_kw`, the bidder
    cannot take anything between zero and that power: a charger's floor, or an on/off device.
    """

    __slots__ = ("_kws", "_min_kw", "_prices")

    def __init__(self, points: Iterable[Sequence[float]], min_kw: float = 0.0) -> None:
        prices: list[float] = []
        kws: list[float] = []
        for number, point in enumerate(points, 1):
            try:
                price, kw = map(float, point)
            except (TypeError, ValueError):
                raise ValueError(f"point {number} {point!r} is not a (price, kW) pair") from None
            if not (isfinite(price) and isfinite(kw)):
                raise ValueError(f"point {number} ({price}, {kw}) is not finite")
            if prices and price < prices[-1]:
                raise ValueError(f"point {number} ({price}, {kw}) is out of order by price")
            if kws and kw > kws[-1]:
                raise ValueError(f"point {number} ({price}, {kw}) rises above {kws[-1]} kW")
            prices.append(price)
            kws.append(kw)
        if not prices:
            raise ValueError("a curve needs at least one point")
        if not 0 <= min_kw < inf:
            raise ValueError(f"min_kw is {min_kw}; it must be zero or more")
        self._prices, self._kws, self._min_kw = prices, kws, float(min_kw)

    @classmethod
    def _trusted(cls, prices: list[float], kws: list[float], min_kw: float = 0.0) -> Self:
        curve = object.__new__(cls)
        curve._prices, curve._kws, curve._min_kw = prices, kws, min_kw
        return curve

    @property
    def points(self) -> tuple[Point, ...]:
        return tuple(zip(self._prices, self._kws, strict=True))

    @property
    def min_kw(self) -> float:
        return self._min_kw

    def at(self, price: float, share: float = 0.0) -> float:
        """The power wanted at a price; on a vertical step, `share` of the way up from its foot."""
        prices, kws = self._prices, self._kws
        first, after = bisect_left(prices, price), bisect_right(prices, price)
        if first < after:
            top, foot = kws[first], kws[after - 1]
            return top if share == 1 else foot + share * (top - foot)
        return _between(prices, kws, first, price)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve):
            return NotImplemented
        return (self.points, self._min_kw) == (other.points, other._min_kw)

    def __hash__(self) -> int:
        return hash((self.points, self._min_kw))

    def __repr__(self) -> str:
        floor = f", min_kw={self._min_kw}" if self._min_kw else ""
        return f"Curve({list(self.points)}{floor})"


def flat(kw: float) -> Curve:
    """A bid for the same power at any price."""
    return Curve._trusted([0.0], [kw])


def step(price: float, below_kw: float, above_kw: float, min_kw: float = 0.0) -> Curve:
    """A bid for one power below a price and a lesser one above it."""
    if above_kw >= below_kw:
        return flat(above_kw)
    return Curve._trusted([price, price], [below_kw, above_kw], min_kw)


def monotone(prices: Iterable[float], kws: Iterable[float]) -> Curve:
    """A curve from computed points, in which rounding may have left tiny reversals."""
    out_prices: list[float] = []
    out_kws: list[float] = []
    for price, kw in zip(prices, kws, strict=True):
        price, kw = round(price, 8), round(kw, 9)
        if out_prices:
            price, kw = max(price, out_prices[-1]), min(kw, out_kws[-1])
        out_prices.append(price)
        out_kws.append(kw)
    return _tidy(out_prices, out_kws)


def most_kw(curve: Curve) -> float:
    return curve._kws[0]


def least_kw(curve: Curve) -> float:
    return curve._kws[-1]


def total(curves: Sequence[Curve]) -> Curve:
    """The exact sum of some bids."""
    if not curves:
        return flat(0.0)
    if len(curves) == 1:
        return Curve._trusted(curves[0]._prices, curves[0]._kws)
    half = len(curves) // 2
    return _add(total(curves[:half]), total(curves[half:]))


def clip(curve: Curve, low_kw: float, high_kw: float) -> Curve:
    """The bid held between two powers."""
    if low_kw <= least_kw(curve) and most_kw(curve) <= high_kw:
        return curve
    prices, kws = [curve._prices[0]], [min(max(curve._kws[0], low_kw), high_kw)]
    for (p0, kw0), (p1, kw1) in pairwise(curve.points):
        for bound in (high_kw, low_kw):
            if kw0 > bound > kw1:
                crossing = p0 + (p1 - p0) * (kw0 - bound) / (kw0 - kw1)
                prices.append(min(max(crossing, prices[-1]), p1))
                kws.append(bound)
        prices.append(p1)
        kws.append(min(max(kw1, low_kw), high_kw))
    return _tidy(prices, kws, curve._min_kw)


def capped(curve: Curve, price: float, at_least_kw: float = -inf) -> Curve:
    """The bid, for `at_least_kw` or more below `price`, and for only what it must have above."""
    least = least_kw(curve)
    if curve._prices[-1] <= price and at_least_kw <= least:
        return curve
    raised = clip(curve, at_least_kw, inf)
    keep = bisect_left(raised._prices, price)
    prices = [*raised._prices[:keep], price, price]
    return _tidy(prices, [*raised._kws[:keep], raised.at(price, 1.0), least], curve._min_kw)


def within(curve: Curve, price_range: tuple[float, float]) -> Curve:
    """The same bid inside the range, and flat outside it."""
    low, high = price_range
    if low <= curve._prices[0] and curve._prices[-1] <= high:
        return curve
    inside = slice(bisect_right(curve._prices, low), bisect_left(curve._prices, high))
    kws = [
        curve.at(low, 1.0),
        curve.at(low),
        *curve._kws[inside],
        curve.at(high, 1.0),
        curve.at(high),
    ]
    return _tidy([low, low, *curve._prices[inside], high, high], kws, curve._min_kw)


def shifted(curve: Curve, by_price: float) -> Curve:
    return Curve._trusted([price + by_price for price in curve._prices], curve._kws, curve._min_kw)


def floored(curve: Curve, min_kw: float) -> Curve:
    """The bid of a device that is off or takes at least `min_kw`: a step spans the gap."""
    most, least = most_kw(curve), least_kw(curve)
    if min_kw <= 0 or most <= EPSILON_KW:
        return curve
    running = clip(curve, min_kw, inf)
    if least > EPSILON_KW:
        return Curve._trusted(running._prices, running._kws, min_kw)
    edge, _ = price_for(curve, min(min_kw, most) / 2, (-inf, inf))
    idle = clip(curve, -inf, 0.0)
    before, after = bisect_left(running._prices, edge), bisect_right(idle._prices, edge)
    prices = [*running._prices[:before], edge, edge, edge, edge, *idle._prices[after:]]
    gap = [running.at(edge, 1.0), running.at(edge), idle.at(edge, 1.0), idle.at(edge)]
    return _tidy(prices, [*running._kws[:before], *gap, *idle._kws[after:]], min_kw)


def simplify(curve: Curve, levels: int, exact_at: float) -> Curve:
    """The bid in at most `2 × levels + 8` points.

    The result is never below the bid, and above it by at most 2/`levels` of its span of power.
    It is exact at both ends and at the price `exact_at`.
    """
    if len(curve._prices) <= 2 * levels:
        return curve
    before, after = bisect_left(curve._prices, exact_at), bisect_right(curve._prices, exact_at)
    points = curve.points
    cheaper = [*points[:before], (exact_at, curve.at(exact_at, 1.0))]
    dearer = [(exact_at, curve.at(exact_at)), *points[after:]]
    slack = 2 * (most_kw(curve) - least_kw(curve)) / levels
    stairs = _stairs(cheaper, slack) + _stairs(dearer, slack)
    return _tidy([price for price, _ in stairs], [kw for _, kw in stairs])


def price_for(curve: Curve, kw: float, price_range: tuple[float, float]) -> tuple[float, float]:
    """The price, and the share of a step there, at which the bid asks for `kw`.

    Where several prices do, it is the lowest; where none in the range does, the nearer bound.
    """
    low, high = price_range
    if curve.at(low, 1.0) <= kw:
        return low, 1.0
    if curve.at(high) > kw:
        return high, 0.0
    prices, kws = curve._prices, curve._kws
    i = bisect_left(kws, -kw, key=lambda value: -value)
    price = prices[i] - (prices[i] - prices[i - 1]) * (kw - kws[i]) / (kws[i - 1] - kws[i])
    price = min(max(price, prices[i - 1], low), high)
    top, foot = curve.at(price, 1.0), curve.at(price)
    return price, min(max((kw - foot) / (top - foot), 0.0), 1.0) if top > foot else 0.0


def _between(prices: list[float], kws: list[float], i: int, price: float) -> float:
    """The power at a price that lies strictly between points i - 1 and i."""
    if i == 0:
        return kws[0]
    if i == len(prices):
        return kws[-1]
    along = (price - prices[i - 1]) / (prices[i] - prices[i - 1])
    return max(kws[i - 1] + (kws[i] - kws[i - 1]) * along, kws[i])


def _add(a: Curve, b: Curve) -> Curve:
    if len(a._kws) == 1:
        a, b = b, a
    if len(b._kws) == 1:
        return Curve._trusted(a._prices, [kw + b._kws[0] for kw in a._kws])
    prices: list[float] = []
    kws: list[float] = []
    for price in sorted({*a._prices, *b._prices}):
        top = foot = 0.0
        for curve in (a, b):
            first, after = bisect_left(curve._prices, price), bisect_right(curve._prices, price)
            if first < after:
                top += curve._kws[first]
                foot += curve._kws[after - 1]
            else:
                kw = _between(curve._prices, curve._kws, first, price)
                top += kw
                foot += kw
        prices.append(price)
        kws.append(top)
        if foot < top:
            prices.append(price)
            kws.append(foot)
    return Curve._trusted(prices, kws)


def _stairs(points: list[Point], slack: float) -> list[Point]:
    """Hold each level until the curve is about to fall more than `slack` under it."""
    kept, last = [points[0]], points[0]
    for point in points[1:]:
        if kept[-1][1] - point[1] > slack:
            if last is not kept[-1]:
                kept += [(last[0], kept[-1][1]), last]
            kept.append(point)
        last = point
    if last is not kept[-1]:
        kept += [(last[0], kept[-1][1]), last]
    return kept


def _tidy(prices: list[float], kws: list[float], min_kw: float = 0.0) -> Curve:
    """Drop the points that lie inside a level or a vertical stretch."""
    out_prices: list[float] = []
    out_kws: list[float] = []
    for price, kw in zip(prices, kws, strict=True):
        count = len(out_kws)
        level = count > 0 and kw == out_kws[-1] and (count == 1 or kw == out_kws[-2])
        if level or (count > 1 and price == out_prices[-1] == out_prices[-2]):
            out_prices[-1], out_kws[-1] = price, kw
        elif not (count and price == out_prices[-1] and kw == out_kws[-1]):
            out_prices.append(price)
            out_kws.append(kw)
    if len(out_kws) > 1 and out_kws[-1] == out_kws[-2]:
        del out_prices[-1], out_kws[-1]
    return Curve._trusted(out_prices, out_kws, min_kw)
