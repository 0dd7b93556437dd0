"""Clock times as instants, a whole column at once; and the zone that clock changes point to."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.inputs.cells import Mask
from gridparley.inputs.timeline import DAY, HOUR, Floats, Integers

# One for each set of rules, with where else the clocks change at the same clock time.
TELLING = {
    "Europe/Brussels": "",
    "Europe/London": "",
    "Europe/Helsinki": "",
    "Pacific/Auckland": "",
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
}
Valued = Callable[[Integers], Mask]  # which of some rows hold anything but zeros


def _offset(zone: ZoneInfo, instant: float) -> float:
    offset = datetime.fromtimestamp(instant, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=4096)
def _changes_in(zone: ZoneInfo, year: int) -> list[tuple[float, float]]:
    first, last = (int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (year, year + 1))
    changes = []
    for low in range(first, last, 7 * DAY):
        high = min(low + 7 * DAY, last)
        if (before := _offset(zone, low)) != (after := _offset(zone, high)):
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset(zone, middle) == before else (low, middle)
            changes.append((float(high), after))
    return changes


class Rules:
    """A zone's offsets around some times."""

    def __init__(self, zone: ZoneInfo, times: Floats) -> None:
        self.zone = zone
        low, high = np.nanmin(times) - 2 * DAY, np.nanmax(times) + 2 * DAY
        first, last = (datetime.fromtimestamp(at, UTC).year for at in (low, high))
        changes = [
            c for y in range(first, last + 1) for c in _changes_in(zone, y) if low < c[0] < high
        ]
        self.changes = np.array([at for at, _ in changes])
        self.offsets = np.array([_offset(zone, low), *(offset for _, offset in changes)])

    def wall(self, instants: Floats) -> Floats:
        offsets: Floats = self.offsets[np.searchsorted(self.changes, instants, side="right")]
        return instants + offsets

    def meanings(self, wall: Floats) -> tuple[Floats, Floats]:
        """By the offsets before and after a change. In a skipped hour the first is the later."""
        before, after = self.offsets[:-1], self.offsets[1:]
        old = np.searchsorted(self.changes + np.maximum(before, after), wall, side="right")
        new = np.searchsorted(self.changes + np.minimum(before, after), wall, side="right")
        return wall - self.offsets[old], wall - self.offsets[new]

    def skipped(self, wall: Floats) -> Integers:
        old, new = self.meanings(wall)
        return np.flatnonzero(old > new)

    def instants(self, wall: Floats, groups: Integers) -> Floats:
        """The two passes of a repeated hour are told apart by order, within each group of rows."""
        old, new = self.meanings(wall)
        twice = np.flatnonzero(repeated := old < new)
        nights: dict[tuple[int, float], list[int]] = {}
        for row, group, day in zip(
            twice.tolist(), groups[twice].tolist(), (wall[twice] // DAY).tolist(), strict=True
        ):
            nights.setdefault((group, day), []).append(row)
        for rows in nights.values():
            second = _second_pass(rows[::-1] if _descends(wall, repeated, rows) else rows, wall)
            old[second] = new[second]
        return old

    def shown_by(self, wall: Floats, valued: Valued) -> bool:
        """Whether the rows skip or repeat just the hours that this zone does."""
        if not len(self.changes):
            return False
        skipped = self.skipped(wall)
        if len(skipped) and valued(skipped).any():
            return False
        clock = np.sort(np.delete(wall, skipped))
        for at, before, after in zip(self.changes, self.offsets, self.offsets[1:], strict=False):
            low, high = at + min(before, after), at + max(before, after)
            edges = np.searchsorted(clock, [low - HOUR, low, high, high + HOUR])
            earlier, within, later = np.diff(edges)
            if earlier and later and within >= 1.6 * max(earlier, later) and after < before:
                return True
            if earlier and earlier == later and after > before:
                # The hours around it are whole too, or it is only part of a longer gap.
                wider = np.searchsorted(clock, [low - 2 * HOUR, high + 2 * HOUR])
                if wider[1] - wider[0] == 4 * earlier or len(clock) <= 4 * earlier:
                    return True
        return False


def _descends(wall: Floats, repeated: Mask, rows: list[int]) -> bool:
    """By the nearest rows of that night, as days may be listed newest first and hours not."""
    for near, sign in ((range(rows[0] - 1, -1, -1), 1), (range(rows[-1] + 1, len(wall)), -1)):
        other = next((row for row in near if not repeated[row]), None)
        if other is not None and abs(wall[other] - wall[rows[0]]) <= 3 * HOUR:
            return bool(sign * (wall[other] - wall[rows[0]]) > 0)
    return bool(wall[0] > wall[-1])


def _second_pass(rows: list[int], wall: Floats) -> list[int]:
    seen: dict[float, int] = {}
    second, turned, latest = [], False, -np.inf
    for row in rows:
        clock = float(wall[row])
        turned, latest = turned or clock < latest, clock
        if seen[clock] % 2 if clock in seen else turned:
            second.append(row)
        seen[clock] = seen.get(clock, int(turned)) + 1
    return second
