"""Scenarios that meet the present: `start: now`, and those that run on the wall clock itself."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from gridparley.inputs.section import Section
from gridparley.inputs.site import Site
from gridparley.inputs.timeline import DAY, Timeline

#: A scenario that begins within this time is waited for. A later one is played at once.
LONGEST_WAIT_S = 7 * DAY

#: A run's processes need about this long to start, and its first auction up to this long.
LAUNCH_S, AUCTION_S = 10, 30


def read_start(scenario: Section, zone: ZoneInfo, interval_s: float, now: float) -> float:
    word = scenario.text("start", "2024-01-16T18:00").strip().lower()
    if word not in ("now", "today"):
        return scenario.instant("start", zone)
    local = datetime.fromtimestamp(int(now), zone)
    if word == "today":
        return local.replace(hour=0, minute=0, second=0, fold=0).timestamp()
    return int(now) - (3600 * local.hour + 60 * local.minute + local.second) % interval_s


def is_real_time(site: Site, speed: float | None, now: float) -> bool:
    """Whether a run that begins now has the wall clock's own time."""
    return speed == 1 and site.start - LONGEST_WAIT_S <= now < site.end


def rest_of(timeline: Timeline, now: float) -> Timeline:
    """From the first interval in which a run that is launched now can still hold an auction."""
    ready = now + LAUNCH_S + min(AUCTION_S, timeline.interval_s / 2)
    past = int((min(ready, timeline.end - 1) - timeline.start) // timeline.interval_s)
    if past <= 0 or now >= timeline.end:
        return timeline
    start = timeline.start + past * timeline.interval_s
    return replace(timeline, start=start, intervals=timeline.intervals - past)
