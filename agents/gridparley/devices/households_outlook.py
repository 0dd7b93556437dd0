"""What a fleet's homes expect: their own base load, and cars and washing that have yet to come."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.devices.ev import deepest_need_kwh
from gridparley.devices.forecast import DAY_S, Forecaster
from gridparley.devices.specs import ApplianceSpec, Household
from gridparley.markets.horizon import Array, Memory, Outlook

#: A home keeps room in its connection for this many standard deviations of a given forecast; with
#: none, for this many times its mean load.
DEVIATIONS, MEANS = 5.0, 2.0

#: A car is still expected for this long after its usual time, and at least this far ahead.
LATE_S, SOON_S = 6 * 3600, 1800


@dataclass(frozen=True)
class Foreseen:
    """A forecast that the homes are given, with a row for each and a column for each interval."""

    start: float
    kw: Array
    error: float


class BaseLoads:
    def __init__(self, interval_s: float, past: Forecaster, given: Foreseen | None) -> None:
        self._interval_s, self._past, self._given = interval_s, past, given
        self._sum_kw = np.zeros(0)
        self._readings, self.is_foreseen = 0, given is not None

    def remember(self) -> Memory:
        sums = {"sum_kw": self._sum_kw.tolist(), "readings": self._readings}
        return sums | {"total": self._past.remember()}

    def recall(self, memory: Memory) -> None:
        self._sum_kw, self._readings = np.array(memory["sum_kw"]), memory["readings"]
        self._past.recall(memory["total"])

    def observe(self, kw: Array, now: float) -> None:
        if self._given is None:
            self._sum_kw = self._sum_kw + kw if self._readings else kw
            self._readings += 1
            self._past.observe(now, float(kw.sum()))

    def at_most_kw(self, now_kw: Array, now: float, intervals: int, beyond: int) -> Array:
        """What each home keeps room for in each interval; nothing `beyond` the horizon."""
        kw = np.zeros((len(now_kw), intervals + beyond))
        if given := self._given:
            ahead = self._ahead(given, now, intervals)
            kw[:, :intervals] = ahead + DEVIATIONS * given.error * np.abs(ahead)
        else:
            kw[:, :intervals] = np.maximum(MEANS * self._sum_kw[:, None] / self._readings, 0)
        kw[:, 0] = now_kw
        return kw

    def total_kw(self, now_kw: Array, outlook: Outlook) -> tuple[Array, Array]:
        """Of all homes in each slot, and its standard deviation."""
        if self._given is None:
            return self._past.means(outlook.edges), self._past.doubts(outlook.edges)
        firsts = ((outlook.edges - outlook.now) // self._interval_s).astype(np.intp)
        kw = self._ahead(self._given, outlook.now, firsts[-1]).sum(axis=0)
        kw[0] = now_kw.sum()
        means = np.add.reduceat(kw, firsts[:-1]) / np.diff(firsts)
        return means, self._given.error * np.abs(means) * (firsts[:-1] > 0)

    def _ahead(self, given: Foreseen, now: float, intervals: int) -> Array:
        first = int((now - given.start) // self._interval_s)
        return given.kw[:, first : first + intervals]


class Returns:
    """Each charger expects its last stay again, a whole number of days later."""

    def __init__(self, homes: Sequence[Household]) -> None:
        cars = [(home.ev, home.last_stay) for home in homes if home.ev]
        self._last = np.zeros((5, len(cars)))
        for row, (spec, stay) in enumerate(cars):
            if stay:
                kwh, deepest = stay.energy_kwh, deepest_need_kwh(spec, stay)
                self._last[:, row] = stay.arrive, stay.depart, kwh, kwh, deepest

    def remember(self) -> Memory:
        return {"stays": self._last.tolist()}

    def recall(self, memory: Memory) -> None:
        self._last = np.array(memory["stays"], dtype=float).reshape(5, -1)

    def observe(self, stays: Array, now: float) -> None:
        self._last = np.where(stays[1] > now, stays, self._last)

    def expected(self, stays: Array, outlook: Outlook) -> Array:
        """The stays, with those of empty chargers filled in."""
        arrive, depart, kwh, _, deepest = self._last
        shift = DAY_S * np.maximum(np.ceil((outlook.now - LATE_S - arrive) / DAY_S), 1)
        coming = np.maximum(arrive + shift, outlook.now + max(SOON_S, outlook.hours[0] * 3600))
        awaited = (stays[1] <= outlook.now) & (depart > 0)
        awaited &= coming < np.minimum(depart + shift, outlook.edges[-1])
        return np.where(awaited, [coming, depart + shift, kwh, kwh, deepest], stays)


class Reloads:
    """Each appliance expects to be loaded again one day after it last was."""

    def __init__(self, appliances: Sequence[ApplianceSpec]) -> None:
        runs = (spec.last_run for spec in appliances)
        self._last = np.array([(r.ready, r.finish_by) if r else (0.0, 0.0) for r in runs])
        self._last = self._last.reshape(-1, 2).T

    def remember(self) -> Memory:
        return {"runs": self._last.tolist()}

    def recall(self, memory: Memory) -> None:
        self._last = np.array(memory["runs"], dtype=float).reshape(2, -1)

    def observe(self, finish_by: Sequence[float | None], now: float) -> None:
        for unit, due in enumerate(finish_by):
            if due is not None and due != self._last[1, unit]:
                self._last[:, unit] = now, due

    def expected(self) -> Array:
        """When each will be ready, and when it must then finish."""
        return np.asarray(self._last + DAY_S)
