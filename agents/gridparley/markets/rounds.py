"""What the last rounds of a negotiation say about the next step (limited-memory BFGS)."""

from collections import deque
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array

#: Rounds whose answers shape the next step.
MEMORY = 4

#: Beyond the safe step, prices move by at most this many times their last move: when that fell
#: short, and when it went too far.
GROWTH, SHRINK = 2.0, 0.5


class Rounds:
    def __init__(self) -> None:
        self._rounds: deque[tuple[Array, Array]] = deque(maxlen=MEMORY + 1)

    def add(self, prices: Array, kw: Array) -> None:
        self._rounds.append((prices, kw))

    def clear(self) -> None:
        self._rounds.clear()

    def correction(
        self, excess: Array, response: Array, held: NDArray[np.bool_], hours: Array
    ) -> Array:
        """What the past rounds add to the safe step, in the slots that are `held`."""

        def money(prices: Array, kw: Array) -> float:
            return float((prices * kw * hours).sum())

        pairs = []
        for (old_prices, old_kw), (prices, kw) in pairwise(self._rounds):
            moved, fell = (prices - old_prices) * held, (old_kw - kw) * held
            most = money(moved, response * moved)
            if most > 0:
                # Children that did not move at all would suggest an endless step.
                fell = fell + max(0.001 - money(moved, fell) / most, 0.0) * response * moved
                pairs.append((moved, fell, money(moved, fell)))
        if not pairs:
            return np.zeros_like(excess)
        rest, weights = excess.copy(), []
        for moved, fell, curvature in reversed(pairs):
            weights.append(money(moved, rest) / curvature)
            rest -= weights[-1] * fell
        step = rest / response
        for (moved, fell, curvature), weight in zip(pairs, reversed(weights), strict=True):
            step += (weight - money(step, fell) / curvature) * moved
        correction: Array = step - excess / response
        last, size = pairs[-1][0], np.abs(correction).max()
        allowed = np.abs(last).max() * (GROWTH if money(last, excess) > 0 else SHRINK)
        return correction * (allowed / size) if size > allowed else correction
