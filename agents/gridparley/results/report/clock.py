"""Local time. Axes count elapsed seconds and only their labels are local, so they never fold."""

from bisect import bisect_left
from datetime import datetime
from math import ceil, floor
from zoneinfo import ZoneInfo

_WEEK_S = 7 * 86400


class Clock:
    def __init__(self, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)

    def at(self, seconds: float) -> datetime:
        return datetime.fromtimestamp(seconds, self._zone)

    def full(self, seconds: float) -> str:
        time = self.at(seconds)
        return f"{time:%a} {time.day} {time:%b %Y, %H:%M}"

    def short(self, seconds: float) -> str:
        time = self.at(seconds)
        is_repeated = time.replace(fold=1 - time.fold).utcoffset() != time.utcoffset()
        return f"{time.day} {time:%b %H:%M}" + (f" {time:%Z}" if is_repeated else "")

    def offsets(self, start: float, end: float) -> list[tuple[int, int, str]]:
        """From when each UTC offset holds, and its name: the browser's zone data may differ."""
        changes = [(floor(start), *self._offset(floor(start)))]
        for since in range(floor(start), ceil(end), _WEEK_S):
            week = range(since, min(since + _WEEK_S, ceil(end)) + 1)
            if (offset := self._offset(week[-1])) != changes[-1][1:]:
                first = bisect_left(week, True, key=lambda t: self._offset(t) != changes[-1][1:])
                changes.append((week[first], *offset))
        return changes

    def _offset(self, seconds: int) -> tuple[int, str]:
        time = self.at(seconds)
        offset = time.utcoffset()
        return int(offset.total_seconds()) if offset else 0, time.tzname() or ""
