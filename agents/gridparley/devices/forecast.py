"""Forecasts of a home's load and a roof's output, from their own past alone."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from gridparley.markets.horizon import Array, Memory, Profile

DAY_S = 86400

#: Households' load by local hour, relative to their mean: a rounded textbook shape, not a fit.
HOUSEHOLD_SHAPE = (
    *(0.75, 0.6, 0.55, 0.5, 0.5, 0.55, 0.75, 1.0, 1.1, 1.05, 1.0, 1.0),
    *(1.0, 1.0, 1.0, 1.0, 1.15, 1.4, 1.6, 1.6, 1.5, 1.35, 1.15, 0.9),
)

#: The present value says something about this many seconds ahead.
FADE_S = 3600


class Forecaster:
    """The present value fades, over about an hour, into what is usual for the time of day.

    What is usual is the mean of the last week's readings at that time. For a time not yet seen it
    is `shape`, 24 factors by local hour, scaled to the readings so far; with no shape, zero.
    """

    def __init__(
        self, interval_s: float, shape: Sequence[float] | None = None, utc_offset_s: float = 0
    ) -> None:
        self._interval_s, self._offset_s = interval_s, utc_offset_s
        self._shape = None if shape is None else np.array(shape)
        self._past: deque[tuple[float, float]] = deque(maxlen=int(7 * DAY_S / interval_s))
        self._ahead: Profile | None = None
        self._doubt_kw: float | None = None

    def observe(self, now: float, kw: float) -> None:
        self._past.append((now, kw))
        self._ahead = self._doubt_kw = None

    def remember(self) -> Memory:
        return {"past": list(self._past)}

    def recall(self, memory: Memory) -> None:
        self._past.clear()
        self._past.extend((at, kw) for at, kw in memory["past"])

    @property
    def latest_kw(self) -> float:
        return self._past[-1][1] if self._past else 0.0

    @property
    def latest_at(self) -> float:
        return self._past[-1][0] if self._past else -np.inf

    def means(self, edges: Array) -> Array:
        if not self._past:
            return np.zeros(len(edges) - 1)
        self._ahead = self._ahead or self._project()
        return self._ahead.means(edges)

    def baseline(self, edges: Array) -> Array:
        """As `means`, but only the present departure from what is usual fades.

        An hour before a steep peak the present value would hold the forecast down, and a
        reduction that is metered against it would look too small. The textbook shape would bias
        it too, so that serves only for hours that were never seen.
        """
        if not self._past:
            return np.zeros(len(edges) - 1)
        ahead, usual, fade = self._usual(shape_days=1e-9)
        kw = usual + fade * (self.latest_kw - usual[0])
        # A quiet moment does not make a home export later.
        least_kw = np.minimum(usual, min(self.latest_kw, 0))
        return Profile(ahead, np.maximum(kw, least_kw)).means(edges)

    def doubts(self, edges: Array) -> Array:
        """The standard deviation of `means`: none now, and later that of the readings so far."""
        if not self._past:
            return np.zeros(len(edges) - 1)
        if self._doubt_kw is None:
            kws = np.array([kw for _, kw in self._past])
            # A few readings show no scatter yet, and a household's is about as large as its mean.
            unproven = FADE_S / (FADE_S + len(kws) * self._interval_s)
            self._doubt_kw = float(np.sqrt(kws.var() + unproven * kws.mean() ** 2))
        fade: Array = np.exp(np.minimum(self._past[-1][0] - edges[:-1], 0) / FADE_S)
        return self._doubt_kw * (1 - fade)

    def _project(self) -> Profile:
        edges, usual, fade = self._usual(shape_days=1.0)
        return Profile(edges, fade * self.latest_kw + (1 - fade) * usual)

    def _usual(self, shape_days: float) -> tuple[Array, Array, Array]:
        """Edges from the latest reading on, what is usual there, and that reading's weight."""
        times, kws = np.array(self._past).T
        hours = self._hour(times)
        seen = np.bincount(hours, minlength=24)
        usual = np.bincount(hours, kws, minlength=24) / np.maximum(seen, 1)
        if self._shape is not None:
            # One day's readings are noisy, so the shape keeps the weight of some more.
            prior = self._shape * kws.sum() / self._shape[hours].sum()
            days = seen * self._interval_s / 3600
            usual = (usual * days + prior * shape_days) / (days + shape_days)
        edges = times[-1] + np.arange(0, 2 * DAY_S + 1, self._interval_s)
        fade = np.exp((times[-1] - edges[:-1]) / FADE_S)
        return edges, usual[self._hour(edges[:-1])], fade

    def _hour(self, times: Array) -> np.typing.NDArray[np.int64]:
        return ((times + self._offset_s) // 3600 % 24).astype(np.int64)
