"""A run's intervals by local day, which may have 23 or 25 hours."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from math import ceil
from zoneinfo import ZoneInfo

from gridparley.inputs.site import Site


@dataclass(frozen=True)
class Days:
    start: int
    interval_s: int
    intervals: int
    zone: ZoneInfo

    @classmethod
    def of(cls, site: Site) -> "Days":
        return cls(site.start, site.interval_s, site.intervals, ZoneInfo(site.timezone))

    def index(self, at: float) -> int:
        return int((at - self.start) // self.interval_s)

    def at(self, index: int) -> int:
        return self.start + index * self.interval_s

    def moment(self, index: int) -> datetime:
        return datetime.fromtimestamp(self.at(index), self.zone)

    def end(self, index: int) -> int:
        """The interval after the last that begins on the same day, or the end of the run."""
        midnight = datetime.combine(self.moment(index).date() + timedelta(1), time(), self.zone)
        return min(ceil((midnight.timestamp() - self.start) / self.interval_s), self.intervals)
