"""Reactive power, and the active power that it leaves of an apparent-power limit."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from gridparley.markets.horizon import Array


@dataclass(frozen=True)
class Reactive:
    """A HEMS cannot tell when its appliance will run, so it always allows for that one's peak."""

    per_load_kw: float = 0.0
    appliance_kvar: float = 0.0
    kva: float = inf

    def kvar(self, load_kw: float) -> float:
        return max(load_kw, 0.0) * self.per_load_kw + self.appliance_kvar


def kvar_per_kw(power_factor: float) -> float:
    """Loads lag, so this is never negative."""
    return sqrt(1 - power_factor**2) / power_factor


def active_kw(kva: Array | float, kvar: Array | float) -> Array:
    return np.asarray(np.sqrt(np.maximum(np.square(kva) - np.square(kvar), 0.0)))
