"""From readings that come when they like, to an interval's mean power and a stay's energy."""

from typing import Any

#: A mean is given only if the readings cover this share of its interval.
COVERAGE = 0.8

#: A counter may rise this much faster than the rating allows, and by one step of a coarse one.
SURPLUS, STEP_KWH = 1.5, 0.11

#: A counter that has left its course is followed once this many further readings agree with it.
AGREEING = 2


class Gauge:
    """A power holds until the next one. None is a stretch without any."""

    def __init__(self) -> None:
        self._kw: float | None = None
        self._at = self._area = self._covered_s = self._span_s = 0.0
        self._closed: tuple[float | None, float | None] = None, None

    def add(self, now: float, kw: float | None) -> None:
        seconds = now - self._at
        self._span_s += seconds
        if self._kw is not None:
            self._area, self._covered_s = self._area + self._kw * seconds, self._covered_s + seconds
        self._at, self._kw = now, kw

    def mean_before(self, start: float, interval_s: float, now: float) -> float | None:
        """Of the interval that ends at `start`, by the site's clock. The first call closes it."""
        before, mean_kw = self._closed
        if before != start:
            self.add(now, self._kw)
            is_whole = before == start - interval_s and self._covered_s > COVERAGE * self._span_s
            mean_kw = round(self._area / self._covered_s, 4) + 0.0 if is_whole else None
            self._closed = start, mean_kw
            self._area = self._covered_s = self._span_s = 0.0
        return mean_kw


class Counter:
    """The energy that a counter shows, though it may reset, slip for a reading, or leap."""

    def __init__(self, max_kw: float) -> None:
        self._max_kw = max_kw
        self._course: tuple[float, float] | None = None  # a value, and since when it has stood
        self._strays: list[tuple[float, float]] = []

    def remember(self, now: float, wall: float) -> Any:
        return self._course and [self._course[0], wall - (now - self._course[1])]

    def recall(self, memory: Any, now: float, wall: float) -> None:
        if memory:
            self._course = float(memory[0]), now - max(wall - float(memory[1]), 0.0)

    def rise_kwh(self, kwh: float, now: float) -> float:
        """Since the reading before. It is never negative, nor more than could have flowed."""
        if self._course is None:
            self._course = kwh, now
        if not self._follows(self._course, kwh, now):
            if self._strays and not self._follows(self._strays[0], kwh, now):
                self._strays = []
            self._strays.append((kwh, now))
            if len(self._strays) <= AGREEING:
                return 0.0
            self._course = self._strays[0]
        rise_kwh, self._strays = kwh - self._course[0], []
        if rise_kwh:
            self._course = kwh, now
        return rise_kwh

    def _follows(self, earlier: tuple[float, float], kwh: float, now: float) -> bool:
        most_kwh = SURPLUS * self._max_kw * (now - earlier[1]) / 3600 + STEP_KWH
        return 0 <= kwh - earlier[0] <= most_kwh
