"""Buy a fixed amount of energy in the cheapest slots: one row for each buyer.

Each row minimises Σ hours × (price × kw + stiffness/2 × (kw − anchor)²). The answer fills every
slot up to one water level, which is the marginal value of the energy.
"""

import numpy as np

from gridparley.markets.horizon import Array


def supply(
    prices: Array, hours: Array, max_kw: Array, stiffness: Array, anchor_kw: Array
) -> tuple[Array, Array]:
    """For each row, the water levels at which a slot opens or fills, and the kWh bought by then."""
    stiffness = stiffness[:, None]
    opens = prices - stiffness * anchor_kw
    levels = np.concatenate((opens, opens + stiffness * max_kw), axis=1)
    rates = hours / stiffness * (max_kw > 0)
    order = np.arange(len(levels))[:, None], levels.argsort(axis=1, kind="stable")
    levels = levels[order]
    slopes = np.concatenate((rates, -rates), axis=1)[order].cumsum(axis=1)
    # Where no slot is filling, the slope is zero but for rounding.
    slopes[slopes < 1e-12 * rates.max(axis=1, keepdims=True)] = 0.0
    energy = np.zeros_like(levels)
    energy[:, 1:] = (slopes[:, :-1] * (levels[:, 1:] - levels[:, :-1])).cumsum(axis=1)
    return levels, energy


def fill(
    prices: Array, hours: Array, max_kw: Array, kwh: Array, stiffness: Array, anchor_kw: Array
) -> Array:
    """The kW in each slot that buys `kwh`, or as much of it as fits."""
    reached = level(*supply(prices, hours, max_kw, stiffness, anchor_kw), kwh)
    return at_level(reached, prices, max_kw, stiffness, anchor_kw)


def level(levels: Array, energy: Array, kwh: Array) -> Array:
    """In each row of a `supply`, the highest water level that buys no more than `kwh`."""
    rows, kwh = np.arange(len(levels)), np.maximum(kwh, 0)
    above = np.minimum((energy <= kwh[:, None]).sum(axis=1), levels.shape[1] - 1)
    e0, l0 = energy[rows, above - 1], levels[rows, above - 1]
    along = np.minimum((kwh - e0) / np.maximum(energy[rows, above] - e0, 1e-300), 1)
    return np.asarray(l0 + along * (levels[rows, above] - l0))


def at_level(
    level: Array, prices: Array, max_kw: Array, stiffness: Array, anchor_kw: Array
) -> Array:
    kw: Array = anchor_kw + (level[:, None] - prices) / stiffness[:, None]
    return np.minimum(np.maximum(kw, 0), max_kw)


def fill_together(
    prices: Array, hours: Array, max_kw: Array, kwh: Array, weight: float, preferred_kw: Array
) -> Array:
    """Rows whose sum minimises Σ hours × (price × sum + weight × (sum − preferred)²).

    Each row in turn answers what the others leave it, until none would change; so every row is
    feasible at every step.
    """
    count = len(kwh)
    shared = np.broadcast_to(preferred_kw / count, max_kw.shape)
    kw = fill(prices, hours, max_kw, kwh, np.full(count, 2 * weight * count), shared)
    stiffness = np.full(count, 2 * weight)
    for _ in range(200):
        gap = preferred_kw - kw.sum(axis=0)
        if np.abs(fill(prices, hours, max_kw, kwh, stiffness, kw + gap) - kw).max() < 1e-6:
            break
        for i in range(count):
            row = slice(i, i + 1)
            answer = fill(prices, hours, max_kw[row], kwh[row], stiffness[row], kw[row] + gap)
            gap -= answer[0] - kw[i]
            kw[row] = answer
    return kw
