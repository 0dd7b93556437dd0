"""Where a run's intervals fall in a tariff's year: the month, the kind of day and the clock."""

from collections.abc import Collection
from datetime import date

import numpy as np
from numpy.typing import NDArray

from gridparley.inputs.timeline import HOUR, Floats, Timeline, clock_steps

MINUTES = 1440
WEEKDAY, WEEKEND = 0, 1

Flags = NDArray[np.bool_]


def year_table() -> Floats:
    """A value for each month from 0, each kind of day, and each minute of the local clock."""
    return np.zeros((12, 2, MINUTES))


class Calendar:
    """Holidays are weekend days."""

    def __init__(self, timeline: Timeline, holidays: Collection[date] = ()) -> None:
        step_s = 900  # clocks change, and days end, only between two such steps
        steps, edges = clock_steps(timeline, step_s), timeline.edges
        dates = steps.day.astype("datetime64[D]")
        off = steps.weekend | np.isin(dates, np.array(sorted(holidays), dtype="datetime64[D]"))
        row = 2 * (dates.astype("datetime64[M]").astype(np.int64) % 12) + off
        begins = row * MINUTES + np.round(steps.hour * HOUR - step_s / 2) / 60

        def step_of(instants: Floats) -> NDArray[np.intp]:
            return np.searchsorted(steps.edges, instants, side="right") - 1

        def position(instants: Floats) -> Floats:
            step = step_of(instants)
            return np.asarray(begins[step] + (instants - steps.edges[step]) / 60)

        cuts = np.union1d(edges, steps.edges[(steps.edges > edges[0]) & (steps.edges < edges[-1])])
        middles = edges[:-1] + timeline.interval_s / 2
        self.timeline = timeline
        self.dates = dates[step_of(middles)]  # of each interval
        self._begins = position(cuts[:-1])
        self._ends = self._begins + np.diff(cuts) / 60
        self._firsts = np.searchsorted(cuts, edges[:-1])
        self._middles = position(middles).astype(np.int64)

    def means(self, table: Floats) -> Floats:
        areas = np.concatenate([[0], np.cumsum(table)])
        before, after = np.interp([self._begins, self._ends], np.arange(len(areas)), areas)
        sums: Floats = np.add.reduceat(after - before, self._firsts)
        return sums * 60 / self.timeline.interval_s

    def counts(self, table: Floats) -> Flags:
        """Whether the table is set at the middle of each interval."""
        return table.ravel()[self._middles] > 0
