"""The options of `gridparley event raise`, checked, and then read by a site's clock."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from gridparley.errors import InputError
from gridparley.inputs.programme import Event
from gridparley.inputs.site import Outline
from gridparley.inputs.text import quoted
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR, instants, parse_duration, parse_stamp
from gridparley.messages.response import LONGEST_EVENT_S, EventName

#: A start such as 18:00 means today's until it is this long past.
LATE_S = 3600

Moment = float | time | datetime  # seconds from now, a time of day, or a full time


@dataclass(frozen=True)
class Terms:
    kw: float | None
    start: str
    duration: str | None
    end: str | None
    name: str | None
    mandatory: bool
    replaces: str | None
    generation_limit: float | None

    def __post_init__(self) -> None:
        if self.kw is None and self.generation_limit is None:
            raise InputError("say how much less to draw, as in --kw 20, or give --generation-limit")
        if self.kw is not None and not 0.001 <= self.kw <= 1e9:
            raise InputError("--kw is the size of the reduction; write from 0.001 to 1e9")
        if self.generation_limit is not None and not 0 <= self.generation_limit <= 1:
            raise InputError("--generation-limit is a share of PV's peak; write from 0 to 1")
        if (self.duration is None) == (self.end is None):
            raise InputError("give either --duration, as in --duration 1h, or --end")
        _moment("--start", self.start)
        self._ending()
        if self.name is not None:
            try:
                TypeAdapter(EventName).validate_python(self.name)
            except ValidationError:
                raise InputError("--name takes 1 to 80 printable characters") from None

    def event(self, site: Outline, now: float, name: str) -> Event:
        """`name` is for an event that has none."""
        zone, begins, ending = (
            ZoneInfo(site.timezone),
            _moment("--start", self.start),
            self._ending(),
        )
        start = _instant("--start", begins, zone, now, after=now - LATE_S)
        if isinstance(begins, float):
            # So that an hour from now is a whole hour, in as few intervals as it takes.
            start = site.next_start(max(start - site.interval_s / 2, now))
        if isinstance(ending, timedelta):
            end = start + ending.total_seconds()
        else:
            end = _instant("--end", ending, zone, now, after=start if begins != 0 else now)
        if end <= site.next_start(now) or start >= site.end:
            first, last = (shown(at, site) for at in (site.next_start(now), site.end))
            raise InputError(
                f"{shown(start, site)} to {shown(end, site)} is outside what is left of the run, "
                f"which by the site's clock is {first} to {last}"
            )
        if not 0 < end - start <= LONGEST_EVENT_S:
            raise InputError(f"--end must be after {shown(start, site)}, by at most 12 hours")
        return Event(
            name=self.name or name,
            start=start,
            end=end,
            kw=self.kw or 0.0,
            mandatory=self.mandatory,
            replaces=self.replaces,
            generation_limit=self.generation_limit,
        )

    def _ending(self) -> Moment | timedelta:
        if self.duration is None:
            return _moment("--end", self.end or "")
        seconds = parse_duration(self.duration[:100])
        if seconds is None or not 0 < seconds <= LONGEST_EVENT_S:
            mend = "write a length such as 90min or 2h, of at most 12h"
            raise InputError(f"--duration is {quoted(self.duration)}; {mend}")
        return timedelta(seconds=seconds)


def shown(at: float, site: Outline) -> str:
    moment = datetime.fromtimestamp(at, ZoneInfo(site.timezone))
    return f"{moment:%Y-%m-%d %H:%M}" + f":{moment:%S}" * bool(site.interval_s % 60)


def _moment(option: str, text: str) -> Moment:
    word = text[:100].strip()
    if word.lower() == "now":
        return 0.0
    if word.startswith("+") and (seconds := parse_duration(word[1:])) is not None:
        if seconds > 366 * 86400:
            raise InputError(f"{option} is {quoted(text)}; keep it within a year")
        return float(seconds)
    if clock := re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00$)):([0-5]\d)(?::([0-5]\d))?", word):
        return time(int(clock[1]) % 24, int(clock[2]), int(clock[3] or 0))
    readings = {parse_stamp(word, day_first=order) for order in (True, False)}
    stamps = [stamp for stamp in readings if stamp and FIRST_YEAR <= stamp.year <= LAST_YEAR]
    if len(stamps) != 1:
        raise InputError(
            f"{option} is {quoted(text)}; write now, 18:00, +30min or 2024-01-16T18:00"
        )
    return stamps[0]


def _instant(option: str, moment: Moment, zone: ZoneInfo, now: float, after: float) -> float:
    """A time of day is the first such after `after`."""
    if isinstance(moment, time):
        day = datetime.fromtimestamp(after, zone).date()
        today = datetime.combine(day, moment)
        is_to_come = today.replace(tzinfo=zone, fold=1).timestamp() > after
        moment = today if is_to_come else today + timedelta(days=1)
    if not isinstance(moment, datetime):
        return now + moment
    meanings = instants(moment, zone)
    if len(meanings) != 1:
        fault = "comes twice" if meanings else "does not exist"
        example = moment.replace(tzinfo=zone).isoformat(timespec="minutes")
        raise InputError(
            f"{option} is {moment:%Y-%m-%d %H:%M}, which {fault} in {zone.key} because the clocks "
            f"change; give its offset, as in {example}"
        )
    return meanings[0]
