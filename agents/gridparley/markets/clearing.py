"""Exact clearing of bids: no price grid."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import fsum, isfinite
from typing import Literal

import numpy as np

from gridparley.messages.curve import EPSILON_KW, Curve, price_for
from gridparley.messages.market import Rounding

Status = Literal["balanced", "shortage", "surplus"]


@dataclass(frozen=True)
class Clearing:
    """The outcome of an auction.

    `allocations` holds each bid's kW, in the order of the bids. In a balanced market they sum to
    zero, less what an all-or-nothing bid at the margin had to leave. `share` is how far up from
    their foot the vertical steps at `price` are taken.
    """

    price: float
    status: Status
    allocations: tuple[float, ...]
    share: float


def clear(bids: Iterable[Curve], price_range: tuple[float, float]) -> Clearing:
    """Find the price at which the bids sum to zero.

    On a plateau at balance it is the plateau's midpoint. With no crossing inside `price_range` it
    is the upper bound (`shortage`) or the lower (`surplus`).
    """
    curves = list(bids)
    low, high = map(float, price_range)
    if not (isfinite(low) and isfinite(high) and low <= high):
        raise ValueError(f"price_range {price_range} must be finite and run from low to high")
    if not all(isinstance(curve, Curve) for curve in curves):
        raise TypeError("every bid must be a Curve")
    demand = _Demand(curves, low, high)
    status: Status = "balanced"
    if demand.at(high, 0.0) > demand.noise_kw:
        price, share, status = high, 0.0, "shortage"
    elif demand.at(low, 1.0) < -demand.noise_kw:
        price, share, status = low, 1.0, "surplus"
    else:
        price = (demand.first_zero() + demand.last_zero()) / 2
        top, foot = demand.at(price, 1.0), demand.at(price, 0.0)
        share = min(max(-foot / (top - foot), 0.0), 1.0) if top > foot else 0.0
    return Clearing(price, status, tuple(allocate(curves, price, share, "down")), share)


def allocate(
    curves: Sequence[Curve], price: float, share: float, rounding: Rounding
) -> list[float]:
    """Each bid's power at a price.

    No bid gets less than its least running power unless it gets nothing. Where that leaves the
    sum off, it is off in the direction of `rounding`.
    """
    kws = [curve.at(price, share) for curve in curves]
    if not any(_in_gap(curve, kw) for curve, kw in zip(curves, kws, strict=True)):
        return kws

    # Start everyone at the safe end of their step, then hand out what is left.
    down = rounding == "down"
    target = fsum(kws)
    kws = [_snap(curve, curve.at(price, 0.0 if down else 1.0), down) for curve in curves]
    reach = [curve.at(price, 1.0 if down else 0.0) for curve in curves]
    left = target - fsum(kws)
    on_step = [i for i, kw in enumerate(kws) if kw != reach[i]]
    lumpy = [i for i in on_step if curves[i].min_kw]
    for i in sorted(lumpy, key=lambda i: (-curves[i].min_kw, curves[i].points)):
        wanted = min(kws[i] + left, reach[i]) if down else max(kws[i] + left, reach[i])
        granted = _snap(curves[i], wanted, down)
        left -= granted - kws[i]
        kws[i] = granted
    smooth = [i for i in on_step if not curves[i].min_kw]
    if smooth:
        part = min(max(left / fsum(reach[i] - kws[i] for i in smooth), 0.0), 1.0)
        for i in smooth:
            kws[i] += part * (reach[i] - kws[i])
    return kws


def meet(
    demand: Curve, kw: float, price: float, share: float, price_range: tuple[float, float]
) -> tuple[float, float]:
    """The price and share at which `demand` takes `kw`: the given ones, if they do."""
    if abs(demand.at(price, share) - kw) <= 1e-7:
        return price, share
    return price_for(demand, kw, price_range)


def _in_gap(curve: Curve, kw: float) -> bool:
    return EPSILON_KW < kw < curve.min_kw - EPSILON_KW


def _snap(curve: Curve, kw: float, down: bool) -> float:
    if not _in_gap(curve, kw):
        return kw
    return 0.0 if down else curve.min_kw


class _Demand:
    """The sum of many bids, kept as their segments and searched by its sorted breakpoints."""

    def __init__(self, curves: list[Curve], low: float, high: float) -> None:
        prices = np.array([price for curve in curves for price in curve._prices])
        kws = np.array([kw for curve in curves for kw in curve._kws])
        drops = kws[:-1] - kws[1:]
        drops[np.cumsum([len(curve._kws) for curve in curves[:-1]], dtype=int) - 1] = 0.0
        widths = np.diff(prices)
        slope, cliff = (drops > 0) & (widths > 0), (drops > 0) & (widths == 0)
        self._slopes = prices[:-1][slope], widths[slope], drops[slope]
        self._cliffs = prices[:-1][cliff], drops[cliff]
        self._top = fsum(curve._kws[0] for curve in curves)
        self._breaks: list[float] = np.unique([low, high, *prices.clip(low, high)]).tolist()
        self.noise_kw = 1e-13 * float(np.abs(kws).sum())

    def at(self, price: float, share: float) -> float:
        starts, widths, drops = self._slopes
        fallen = (drops * ((price - starts).clip(0, widths) / widths)).sum()
        edges, heights = self._cliffs
        fallen += heights[edges < price].sum() + (1 - share) * heights[edges == price].sum()
        return self._top - float(fallen)

    def first_zero(self) -> float:
        """The lowest price at which demand can be zero."""
        i = bisect_left(self._breaks, True, key=lambda p: self.at(p, 0.0) <= self.noise_kw)
        if i == 0 or self.at(self._breaks[i], 1.0) >= -self.noise_kw:
            return self._breaks[i]
        return self._crossing(i)

    def last_zero(self) -> float:
        i = bisect_left(self._breaks, True, key=lambda p: self.at(p, 1.0) < -self.noise_kw)
        if i == len(self._breaks) or self.at(self._breaks[i - 1], 0.0) <= self.noise_kw:
            return self._breaks[i - 1]
        return self._crossing(i)

    def _crossing(self, i: int) -> float:
        p0, p1 = self._breaks[i - 1], self._breaks[i]
        above, below = self.at(p0, 0.0), self.at(p1, 1.0)
        return p0 + (p1 - p0) * above / (above - below)
