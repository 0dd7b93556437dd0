"""A supply curve: what a kWh costs, on top of the day-ahead price, at each total load."""

from collections.abc import Sequence

import numpy as np

from gridparley.markets.horizon import Array


class SupplyCurve:
    """Straight between (kW, price) points; flat before the first, and straight on past the last."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        kws, prices = np.array(points, dtype=float).T
        slope = (prices[-1] - prices[-2]) / (kws[-1] - kws[-2])
        self.kws: Array = np.array([kws[0] - 1e9, *kws, kws[-1] + 1e9])
        self.prices: Array = np.array([prices[0], *prices, prices[-1] + 1e9 * slope])

    def price(self, kw: Array) -> Array:
        return np.asarray(np.interp(kw, self.kws, self.prices))
