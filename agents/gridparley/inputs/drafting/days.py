"""The day of a run, and for each download the day that stands in for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.inputs.drafting.sources import Source
from gridparley.inputs.timeline import DAY, HOUR, Floats

QUARTER = 900

_HOURS = (12, 0)  # from noon, a night's charging lies inside the run
_SEASON_DAYS = 45
_DAYS_BACK = 3660  # of each stretch


@dataclass(frozen=True)
class Day:
    start: datetime
    duration_s: int


def choose_day(meters: Sequence[Source], others: Sequence[Source], zone: ZoneInfo) -> Day:
    """`others` are the prices and the weather, the one that counts most first."""
    longest = [max(meter.longest_s for meter in meters)] if meters else []
    longest += [source.longest_s for source in others]
    duration_s = max(int(min(DAY, *longest) // QUARTER * QUARTER), QUARTER)
    dated = [source for source in (*meters, *others) if not source.any_year]
    if not dated:
        return Day(datetime(2024, 1, 16, 12, tzinfo=zone), duration_s)

    days = sorted({day for source in dated for day in _dates(source, zone)})
    lead = next((source for source in others if source.quantity == "price"), None)
    of_year = np.array([day.timetuple().tm_yday for day in days])
    in_season = np.sum([_seasons(source, zone) for source in dated], axis=0)[of_year]
    weights = np.array([0.5 if source.quantity == "temperature" else 1 for source in dated])
    best: list[tuple[tuple[float, ...], float]] = []
    for rank, hour in enumerate(_HOURS):
        starts = _instants(days, time(hour), zone)
        shared = weights @ np.array([source.covers(starts, duration_s) for source in dated])
        priced = lead.covers(starts, duration_s) if lead else shared > 0
        weekday = np.array([day.weekday() < 5 for day in days])
        index = np.lexsort((starts, weekday, in_season, shared, priced))[-1]
        fitting = sum(_fits(source, time(hour), duration_s, zone) for source in dated)
        if shared[index]:
            best.append(((priced[index], fitting, shared[index], -rank), starts[index]))
    if best:
        return Day(datetime.fromtimestamp(max(best)[1], zone), duration_s)
    source = lead or max(dated, key=lambda each: each.longest_s)
    begin = source.begins[np.argmax(source.ends - source.begins)]
    return Day(datetime.fromtimestamp(np.ceil(begin), zone), duration_s)


def stand_ins(source: Source, day: Day) -> Iterator[tuple[datetime | None, str]]:
    """Values for `from`, the best first, each with what is amiss with it. None needs no `from`."""
    zone = day.start.tzinfo or ZoneInfo("UTC")
    clock = _own_clock(source, day.start)
    start = np.array([day.start.timestamp()])
    if clock is zone and (source.any_year or source.covers(start, day.duration_s)[0]):
        yield None, ""
    elif source.any_year:
        yield day.start.replace(tzinfo=clock), ""

    wanted = day.start.date()
    days = _dates(source, clock)
    covered = source.covers(_instants(days, day.start.time(), clock), day.duration_s)
    by_week = source.quantity != "temperature"

    def apart(other: date) -> float:
        return abs((other.timetuple().tm_yday - wanted.timetuple().tm_yday + 182) % 365 - 182)

    def distance(other: date) -> tuple[float, int]:
        unlike = other.weekday() != wanted.weekday()
        weekend = (other.weekday() < 5) != (wanted.weekday() < 5)
        return apart(other) + by_week * 200 * (unlike + weekend), abs((other - wanted).days)

    for other in sorted((d for d, ok in zip(days, covered, strict=True) if ok), key=distance):
        amiss = ["another season"] * (apart(other) > _SEASON_DAYS)
        amiss += ["another weekday"] * (by_week and other.weekday() != wanted.weekday())
        yield datetime.combine(other, day.start.time(), clock), " and ".join(amiss)
    for begin, end in zip(np.ceil(source.begins), source.ends, strict=True):
        if end - begin >= day.duration_s:
            yield datetime.fromtimestamp(begin, clock), "another time of day"


def _own_clock(source: Source, start: datetime) -> tzinfo:
    """A home from afar keeps its evening in the evening. One next door keeps its instants."""
    here = start.utcoffset() or timedelta()
    there = start.astimezone(source.clock).utcoffset() if source.clock else None
    if source.clock and there is not None and abs(there - here).total_seconds() > 2 * HOUR:
        return source.clock
    return start.tzinfo or ZoneInfo("UTC")


def _fits(source: Source, at: time, duration_s: int, zone: ZoneInfo) -> bool:
    if source.longest_s >= duration_s + DAY + HOUR:
        return True
    clock = _own_clock(source, datetime.fromtimestamp(source.begins[0], zone))
    return bool(source.covers(_instants(_dates(source, clock), at, clock), duration_s).any())


def _seasons(source: Source, zone: ZoneInfo) -> np.typing.NDArray[np.bool_]:
    """By day of the year, whether the file has a day of that season, on any weekday."""
    own = np.unique([day.timetuple().tm_yday for day in _dates(source, zone)])
    apart = np.abs((np.arange(367)[:, None] - own + 182) % 365 - 182)
    return np.asarray(apart.min(axis=1) <= _SEASON_DAYS - 7)


def _dates(source: Source, clock: tzinfo) -> list[date]:
    numbers: set[int] = set()
    for stretch in zip(source.begins, source.ends, strict=True):
        first, last = (datetime.fromtimestamp(at, clock).toordinal() for at in stretch)
        numbers.update(range(max(first, last - _DAYS_BACK), last + 1))
    return [date.fromordinal(number) for number in sorted(numbers)]


def _instants(days: Sequence[date], at: time, clock: tzinfo) -> Floats:
    return np.array([datetime.combine(day, at, clock).timestamp() for day in days])
