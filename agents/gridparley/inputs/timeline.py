"""A run's intervals, and the local clock that they fall on."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gridparley.inputs.times import show_instant

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

HOUR = 3600
DAY = 86400


@dataclass(frozen=True)
class Timeline:
    start: int  # seconds since the Unix epoch
    interval_s: int
    intervals: int
    zone: ZoneInfo

    @property
    def end(self) -> int:
        return self.start + self.intervals * self.interval_s

    @property
    def edges(self) -> Floats:
        return self.start + self.interval_s * np.arange(self.intervals + 1, dtype=np.float64)

    def show(self, instant: float) -> str:
        """An instant as a scenario would write it."""
        return show_instant(instant, self.zone)

    def days(self) -> list[date]:
        """The local dates of the run and the one before, whose evening may reach into it."""
        first = datetime.fromtimestamp(self.start, self.zone).date()
        last = datetime.fromtimestamp(self.end, self.zone).date()
        return [first + timedelta(days=n) for n in range(-1, (last - first).days + 1)]

    def edge_near(self, day: date, hour: float) -> int:
        """The interval edge nearest to a clock time; `hour` may pass 24."""
        moment = datetime.combine(day, time(), self.zone) + timedelta(hours=hour)
        steps = round((moment.timestamp() - self.start) / self.interval_s)
        return self.start + steps * self.interval_s


@dataclass(frozen=True)
class Steps:
    """Whole steps of the local clock that cover a run, each described at its middle."""

    edges: Floats
    number: Integers  # counted from the epoch, so the same in every run that holds the step
    hour: Floats
    day: Integers  # local days since 1970-01-01

    @property
    def winter(self) -> Floats:
        """1 in the middle of January, 0 in the middle of July."""
        return 0.5 + 0.5 * np.cos(2 * np.pi * (self.day + self.hour / 24 - 17) / 365.2425)

    @property
    def weekend(self) -> NDArray[np.bool_]:
        return (self.day + 3) % 7 >= 5  # day 0 was a Thursday


@lru_cache(maxsize=8)
def clock_steps(timeline: Timeline, step_s: int) -> Steps:
    first = timeline.start - (timeline.start + _offset(timeline.start, timeline.zone)) % step_s
    edges = np.arange(first, timeline.end + step_s, step_s, dtype=np.float64)
    middles = edges[:-1] + step_s / 2
    local = middles + np.array([_offset(middle, timeline.zone) for middle in middles])
    return Steps(
        edges=edges,
        number=(edges[:-1] // step_s).astype(np.int64),
        hour=local % DAY / HOUR,
        day=(local // DAY).astype(np.int64),
    )


@dataclass(frozen=True)
class Daily:
    """A step function of the local clock. One of several days repeats from 1 January."""

    edges: Floats  # seconds, from 0 to the end of a day
    values: Floats

    def area(self, day: Integers, begin: Floats, end: Floats) -> Floats:
        """Between two times, in seconds, of days counted from 1970-01-01."""
        dates = day.astype("datetime64[D]")
        of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64)
        midnight = of_year * DAY % self.edges[-1]
        areas = np.concatenate([[0], np.cumsum(self.values * np.diff(self.edges))])
        before, after = np.interp([midnight + begin, midnight + end], self.edges, areas)
        return np.asarray(after - before)


def by_clock(timeline: Timeline, weekday: Daily, weekend: Daily | None = None) -> Floats:
    """Each interval's mean of what the local clock points at, however the clock jumps."""
    step_s = 900  # clocks change, and days end, only between two such steps
    steps = clock_steps(timeline, step_s)
    edges = timeline.edges
    cuts = np.union1d(edges, steps.edges[(steps.edges > edges[0]) & (steps.edges < edges[-1])])
    step = np.searchsorted(steps.edges, cuts[:-1], side="right") - 1
    begin = np.round(steps.hour[step] * HOUR - step_s / 2) + cuts[:-1] - steps.edges[step]
    pieces = steps.day[step], begin, begin + np.diff(cuts)
    areas = weekday.area(*pieces)
    if weekend:
        areas = np.where(steps.weekend[step], weekend.area(*pieces), areas)
    sums: Floats = np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1]))
    return sums / timeline.interval_s


def resample(edges: Floats, values: Floats, onto: Floats) -> Floats:
    """Time-weighted means of a step function over other steps, which it must cover."""
    cuts = np.sort(np.concatenate([onto, edges[(edges > onto[0]) & (edges < onto[-1])]]))
    held = values[np.minimum(np.searchsorted(edges, cuts[:-1], side="right"), len(values)) - 1]
    sums: Floats = np.add.reduceat(held * np.diff(cuts), np.searchsorted(cuts, onto[:-1]))
    return sums / np.diff(onto)


def rounded(values: Floats, decimals: int = 5) -> tuple[float, ...]:
    """A series as a site holds it. Adding zero turns -0.0 into 0.0."""
    values = np.round(values, decimals) + 0.0
    if len(values) > 1000:
        # A meter repeats its values. With one float for each, a year needs a quarter of the memory.
        distinct, places = np.unique(values, return_inverse=True)
        return tuple(distinct.astype(object)[places].tolist())
    return tuple(values.tolist())


def _offset(instant: float, zone: ZoneInfo) -> float:
    return (datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds()
