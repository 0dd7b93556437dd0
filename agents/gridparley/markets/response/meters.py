"""The past of some homes' meters: their baselines, and their clusters."""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from datetime import datetime, timedelta
from warnings import catch_warnings, simplefilter
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.markets.horizon import Array, Memory

DAY_S = 86400
KEPT_DAYS = 14

#: A baseline is the mean of at most this many days.
BASELINE_DAYS = 10

CLUSTERS = 3


class Meters:
    """A row of readings for each home. The caller leaves out those that an event disturbed."""

    def __init__(
        self,
        pasts: Sequence[Sequence[float | None]],
        start: int,
        end: int,
        interval_s: int,
        timezone: str,
    ) -> None:
        """Each of `pasts` ends at `start`, and no reading comes after `end`."""
        self._start, self._interval_s, self._zone = start, interval_s, ZoneInfo(timezone)
        ever = max(map(len, pasts), default=0) + (end - start) // interval_s
        self._length = min((KEPT_DAYS * DAY_S + 3600) // interval_s, ever)
        # A ring, in which `_after` is the interval after the latest.
        self._kw = np.full((len(pasts), self._length), np.nan, dtype=np.float32)
        self._after = 0
        for row, past in enumerate(pasts):
            if past := past[-self._length :]:
                self._kw[row, -len(past) :] = np.array(past, dtype=float)

    def remember(self) -> Memory:
        kw = b64encode(self._kw.astype("<f4").tobytes()).decode()
        return {"after": self._after, "kw": kw}

    def recall(self, memory: Memory) -> None:
        kw = np.frombuffer(b64decode(memory["kw"]), "<f4").reshape(self._kw.shape)
        self._kw, self._after = kw.astype(np.float32), memory["after"]

    def add(self, row: int, start: float, kw: float) -> None:
        index = self._index(start)
        for new in range(max(self._after, index - self._length), index + 1):
            self._kw[:, new % self._length] = np.nan
        self._after = max(self._after, index + 1)
        if index >= self._after - self._length:
            self._kw[row, index % self._length] = kw

    def baseline_kw(self, starts: Sequence[float]) -> Array:
        """For each interval, the mean at that time on the latest like days: weekdays, or weekends.

        With no like day it takes any. With none it is NaN.
        """
        kw = np.empty((len(self._kw), len(starts)))
        for column, start in enumerate(starts):
            moment = datetime.fromtimestamp(start, self._zone)
            days = [moment - timedelta(days=n) for n in range(1, KEPT_DAYS + 1)]
            past = self._at([self._index(day.timestamp()) for day in days])
            is_like = np.array([(day.weekday() > 4) == (moment.weekday() > 4) for day in days])
            like_kw = _first_mean(past[:, is_like], BASELINE_DAYS)
            kw[:, column] = _or_else(like_kw, _first_mean(past, BASELINE_DAYS))
        return kw.round(3)

    def latest_mean_kw(self, seconds: int) -> Array:
        past = self._at(list(range(self._after - 1, self._after - 1 - self._length, -1)))
        return _first_mean(past, max(seconds // self._interval_s, 1))

    def clusters(self, start: float, end: float) -> tuple[Array, Array]:
        """By k-means of hourly profiles: the rise of each home's cluster over a period, and its
        thrift, from 1 for the cluster that uses least to 0. Both are 0 for a home with no past."""
        rises_kw, thrift = np.zeros(len(self._kw)), np.zeros(len(self._kw))
        profiles = self._profiles_kw()
        known = ~np.isnan(profiles).all(axis=1)
        if known.any():
            profiles = profiles[known]
            profiles = _or_else(profiles, _first_mean(profiles, 24)[:, None])
            centres, labels = _k_means(profiles)
            first, last = (datetime.fromtimestamp(at, self._zone).hour for at in (start, end - 1))
            rises_kw[known] = (centres[:, last] - centres[:, first - 1])[labels]
            ranks = centres.mean(axis=1).argsort().argsort()
            thrift[known] = (1 - ranks / max(len(centres) - 1, 1))[labels]
        return rises_kw, thrift

    def _profiles_kw(self) -> Array:
        """By the local hour."""
        indices = np.arange(self._after - self._length, self._after)
        starts = (self._start + indices * self._interval_s).tolist()
        hours = np.array([datetime.fromtimestamp(start, self._zone).hour for start in starts])
        past = self._at(indices.tolist())
        return np.stack([_first_mean(past[:, hours == h], self._length) for h in range(24)], axis=1)

    def _at(self, indices: list[int]) -> Array:
        at = np.array(indices)
        is_kept = (self._after - self._length <= at) & (at < self._after)
        return np.where(is_kept, self._kw[:, at % self._length].astype(float), np.nan)

    def _index(self, start: float) -> int:
        return int((start - self._start) // self._interval_s)


def _first_mean(kw: Array, count: int) -> Array:
    """Of each row's first `count` known values; NaN if it has none."""
    known = ~np.isnan(kw)
    known &= known.cumsum(axis=1) <= count
    counts = known.sum(axis=1)
    return np.where(counts, np.where(known, kw, 0.0).sum(axis=1) / np.maximum(counts, 1), np.nan)


def _or_else(kw: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(kw), otherwise, kw)


def _k_means(profiles: Array) -> tuple[Array, np.typing.NDArray[np.intp]]:
    """It starts from homes of low, middle and high use, so that it needs no seed."""
    from scipy.cluster.vq import kmeans2

    ordered = profiles[profiles.mean(axis=1).argsort(kind="stable")]
    picked = ((np.arange(CLUSTERS) + 0.5) / CLUSTERS * len(ordered)).astype(int)
    with catch_warnings():
        # Of an empty cluster, which is dropped below.
        simplefilter("ignore")
        centres, labels = kmeans2(profiles, ordered[picked], iter=20, minit="matrix")
    used, labels = np.unique(labels, return_inverse=True)
    return centres[used], labels
