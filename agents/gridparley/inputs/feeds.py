"""Price and weather files that a live site follows. They need cover only a part of the run."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from math import ceil, floor
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.context import Context
from gridparley.inputs.section import Section
from gridparley.inputs.series import Files, Series, span
from gridparley.inputs.site import Feed, Followed, Site
from gridparley.inputs.table import Channel, Hints, Readings, Table
from gridparley.inputs.timeline import DAY, Floats, Timeline
from gridparley.inputs.units import Quantity

QUANTITIES: dict[Followed, Quantity] = {"prices": "price", "weather": "temperature"}

#: A file that ended longer ago than this says nothing of the present.
STALEST_S = 7 * DAY

RULE = "the same local time of the last day that it covers"


@dataclass(frozen=True)
class Stretch:
    """What a file has for some of a run's intervals, or for those just before it."""

    first: int  # the interval of the series' first value; negative before the run
    series: Series

    @property
    def after(self) -> int:
        return self.first + len(self.series.values)


def timeline_of(site: Site) -> Timeline:
    return Timeline(site.start, site.interval_s, site.intervals, ZoneInfo(site.timezone))


def follow(
    scenario: Section, key: Followed, context: Context, read: Callable[[], Series]
) -> tuple[Series, Feed | None]:
    """As `read`, but a file may end early or begin late."""
    if not (scenario.is_section(key) and "file" in (section := scenario.section(key))):
        return read(), None
    timeline = context.timeline
    try:
        stretch = Stretch(0, series := read())
    except InputError as error:
        try:
            stretch = _covered(section, key, context, 0)
        except _Uncovered:
            raise error from None
        context.notes.extend(stretch.series.notes)
        context.lacks_weather |= key == "weather"
        known = blank(timeline)
        known[place(timeline, stretch.first, stretch.after)] = stretch.series.values
        series = replace(stretch.series, values=tuple(filled(timeline, known).tolist()))
    keys = json.loads(json.dumps(dict(section.data), default=str))
    keys["file"] = str(context.path(section, "data.csv").absolute())
    covered = (timeline.start + i * timeline.interval_s for i in (stretch.first, stretch.after))
    return series, Feed(keys=keys, covered=tuple(covered), shift_s=context.shift_s)


def reread(site: Site, key: Followed, index: int) -> Stretch:
    """What the file has now, for the interval `index` and on. Raises `InputError`."""
    feed = site.feeds[key]
    context = Context(timeline_of(site), 0, Path(), shift_s=feed.shift_s)
    return _covered(Section(feed.keys, ""), key, context, index)


def blank(timeline: Timeline) -> Floats:
    """A place for each interval of a run and of the days before it, with no value yet."""
    return np.full(_before(timeline) + timeline.intervals, np.nan)


def place(timeline: Timeline, first: int, after: int) -> slice:
    """Of some intervals in `blank`."""
    return slice(_before(timeline) + first, _before(timeline) + after)


def filled(timeline: Timeline, known: Floats) -> Floats:
    """A value for each interval of the run: its own, or else that of the same local time.

    That is on the last day before it that has one, or else on the first day after it. A time that
    no day has keeps the value before it.
    """
    before, step, values = _before(timeline), timeline.interval_s, known.copy()
    if np.isnan(values[before:]).any():
        starts = timeline.start + step * np.arange(-before, timeline.intervals)
        offsets = (datetime.fromtimestamp(at, timeline.zone).utcoffset() for at in starts.tolist())
        local = starts + [(offset or timedelta()).total_seconds() for offset in offsets]
        slots = local % DAY // step
        for slot in np.unique(slots[~np.isnan(known)]):
            values[slots == slot] = _held(known[slots == slot])
    return _held(values)[before:]


def describe(site: Site) -> list[str]:
    """For the start of a live run."""
    lines, show = [], timeline_of(site).show
    for key, feed in site.feeds.items():
        line = f"In live time, the {key} file {feed.path.name} is read again when it changes."
        if not feed.covers(site):
            first, last = map(show, feed.covered)
            line += f" It now covers {first} to {last}; other times take {RULE}."
        lines.append(line)
    return lines


def _before(timeline: Timeline) -> int:
    return ceil((STALEST_S + 2 * DAY) / timeline.interval_s)


def _held(values: Floats) -> Floats:
    """Each gap with the value before it, and the first with the one after it."""
    is_known = ~np.isnan(values)
    latest = np.where(is_known, np.arange(len(values)), is_known.argmax())
    return values[np.maximum.accumulate(latest)]


class _Uncovered(InputError):
    pass


class _Noting(Files):
    """Notes what was read last, as only the reader knows which series a scenario means."""

    def __init__(self) -> None:
        super().__init__()
        self.last: Channel | None = None

    def open(self, path: Path, hints: Hints) -> Table:
        table = super().open(path, hints)
        series = (replace(each, read=partial(self._note, each)) for each in table.series)
        return replace(table, series=tuple(series))

    def _note(self, channel: Channel) -> Readings:
        readings, self.last = channel.read(), channel
        return readings


def _covered(section: Section, key: Followed, context: Context, index: int) -> Stretch:
    timeline, step, files = context.timeline, context.timeline.interval_s, _Noting()

    def read(first: int, after: int) -> Stretch:
        part = replace(timeline, start=timeline.start + first * step, intervals=after - first)
        shift_s = context.shift_s + first * step
        own = replace(context, timeline=part, shift_s=shift_s, files=files, notes=[])
        return Stretch(first, own.series_from_file(section, QUANTITIES[key]))

    try:
        return read(index, timeline.intervals)
    except InputError as error:
        if files.last is None:
            raise
        try:
            begin, end = span(files.last)
        except InputError:
            raise error from None
    origin = timeline.start
    if "from" in section:
        origin = int(section.instant("from", timeline.zone)) + context.shift_s
    first = ceil((begin - origin) / step)
    after = min(floor((end - origin) / step), timeline.intervals)
    if first >= after or (index - after) * step > STALEST_S:
        raise _Uncovered(
            f"{context.path(section, 'data.csv')} runs from {timeline.show(begin)} to "
            f"{timeline.show(end)}, which is neither in the rest of the run nor in the last week"
        )
    # Two days, as the last may lack the hour that the clocks skip.
    return read(max(first, min(index, after - 2 * DAY // step)), after)
