"""Reactive power, and the active power that it leaves of an apparent-power limit."""

from math import sqrt

import numpy as np

from gridparley.markets.horizon import Array


def kvar_per_kw(power_factor: float) -> float:
    """Loads lag, so this is never negative."""
    return sqrt(1 - power_factor**2) / power_factor


def active_kw(kva: Array | float, kvar: Array | float) -> Array:
    return np.asarray(np.sqrt(np.maximum(np.square(kva) - np.square(kvar), 0.0)))
