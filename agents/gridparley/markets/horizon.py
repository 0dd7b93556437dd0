"""Values over time slots of unequal length, and the prices that a device looks ahead at."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridparley.messages.market import Question

Array = NDArray[np.float64]

#: What outlives a restart, as plain JSON values. It is stored, so a key never changes its meaning.
Memory = dict[str, Any]

#: Slots are at most a quarter hour long for this many seconds ahead.
NEAR_S = 7200

#: The price difference that moves a device's plan from zero to full power, as a share of the
#: typical price. Without it, devices with linear costs flip between slots from round to round.
SWING = 0.2

#: The same outside a negotiation, where it only has to part equal prices.
TIE_SWING = 0.001


class Profile:
    """A step function of time. Beyond its ends it keeps its first and last values."""

    def __init__(self, edges: Array, values: Array) -> None:
        self.edges, self.values = edges, values
        pad = 400 * 86400.0
        self._at = np.concatenate(([edges[0] - pad], edges, [edges[-1] + pad]))
        areas = np.cumsum(values * np.diff(edges))
        self._area = np.concatenate(([-pad * values[0], 0], areas, [areas[-1] + pad * values[-1]]))

    @classmethod
    def regular(cls, start: float, step_s: float, values: Sequence[float]) -> Self:
        return cls(start + step_s * np.arange(len(values) + 1.0), np.array(values, dtype=float))

    @classmethod
    def recall(cls, memory: Memory | None) -> Self | None:
        return cls(np.array(memory["edges"]), np.array(memory["values"])) if memory else None

    def remember(self) -> Memory:
        return {"edges": self.edges.tolist(), "values": self.values.tolist()}

    def means(self, edges: Array) -> Array:
        """The mean over each slot between `edges`."""
        area: Array = np.interp(edges, self._at, self._area)
        means: Array = (area[1:] - area[:-1]) / (edges[1:] - edges[:-1])
        return means


def resample(plan: tuple[Array, Array] | None, edges: Array, rows: int) -> Array:
    """Rows of values between a plan's edges, as means between others; zero outside the plan."""
    if plan is None:
        return np.zeros((rows, len(edges) - 1))
    old, kw = plan
    energy = np.zeros((rows, len(old)))
    energy[:, 1:] = (kw * (old[1:] - old[:-1])).cumsum(axis=1)
    inside = np.minimum(np.maximum(edges, old[0]), old[-1])
    slot = np.minimum(old.searchsorted(inside, side="right"), len(old) - 1) - 1
    reached = energy[:, slot] + kw[:, slot] * (inside - old[slot])
    resampled: Array = (reached[:, 1:] - reached[:, :-1]) / (edges[1:] - edges[:-1])
    return resampled


def slot_edges(prices: Profile, start: int, end: int, interval_s: int, longest_s: int) -> Array:
    """Slots for a horizon: one interval first, short ones near by, and a new one at each price.

    Slots are counted from the start of the series, so that they stay put as the horizon rolls.
    """
    origin = int(prices.edges[0])
    first, last = (start - origin) // interval_s, (end - origin) // interval_s
    index = np.arange(first + 1, last)
    longest = max(longest_s // interval_s, 1)
    short = min(max(900 // interval_s, 1), longest)
    near = ((index - first) * interval_s <= NEAR_S) & (index % short == 0)
    changes = prices.values[index] != prices.values[index - 1]
    keep = index[(index == first + 1) | near | (index % longest == 0) | changes]
    return np.asarray(origin + interval_s * np.concatenate(([first], keep, [last])), dtype=float)


@lru_cache(maxsize=8)
def _edges(start: float, slots_s: tuple[int, ...]) -> tuple[Array, Array]:
    lengths = np.array(slots_s, dtype=float)
    return start + np.concatenate(([0.0], np.cumsum(lengths))), lengths / 3600


@dataclass(frozen=True)
class Outlook:
    """Expected local prices from now on. The first slot is the present interval."""

    edges: Array
    hours: Array
    prices: Array
    typical_price: float
    price_cap: float
    planned_swing: float = SWING
    outdoor_c: tuple[float, ...] = ()  # for each slot, if the parent says

    @classmethod
    def of(cls, question: Question) -> Self:
        edges, hours = _edges(question.start.timestamp(), question.slots_s)
        prices, cap = np.array(question.prices), question.price_range[1]
        return cls(edges, hours, prices, question.typical_price, cap, outdoor_c=question.outdoor_c)

    def weather_c(self, known: Profile) -> Array:
        """The outdoor temperature in each slot: as the parent says, or else as `known`."""
        return np.array(self.outdoor_c) if self.outdoor_c else known.means(self.edges)

    @property
    def now(self) -> float:
        return float(self.edges[0])

    def swing(self, planned: bool) -> float:
        return self.typical_price * (self.planned_swing if planned else TIE_SWING)

    @property
    def refill_price(self) -> float:
        """The most that a store pays to end the horizon as full as it began the run."""
        return 2 * self.typical_price

    @property
    def optional_price(self) -> float:
        """The most that anyone bids for energy that can wait. Deadlines bid above it."""
        return 0.5 * self.price_cap

    @property
    def shedding_price(self) -> float:
        """Too dear for anything that can wait, but not for a deadline or for comfort."""
        return 0.9 * self.optional_price

    def deadline_price(self, slack_h: Array) -> Array:
        """What a task bids for energy that cannot wait: the less slack, the more."""
        return np.asarray(self.price_cap * (0.75 - 0.2 * slack_h / (np.abs(slack_h) + 2)))
