"""Fewer points for a long series, without losing its peaks."""

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array


def extremes(values: Array, size: int) -> NDArray[np.intp]:
    """For each run of `size` values, the places of the lowest and the highest, in order."""
    padded = np.concatenate([values, np.full(-len(values) % size, np.nan)]).reshape(-1, size)
    is_gap = np.isnan(padded)
    lowest = np.where(is_gap, np.inf, padded).argmin(axis=1)
    highest = np.where(is_gap, -np.inf, padded).argmax(axis=1)
    pairs = np.sort([lowest, highest], axis=0) + size * np.arange(len(padded))
    places: NDArray[np.intp] = pairs.T.ravel()
    return places


def means(values: Array, size: int) -> Array:
    starts = np.arange(0, len(values), size)
    result: Array = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return result
