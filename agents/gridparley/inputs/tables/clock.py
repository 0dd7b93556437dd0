"""What the clock showed at each row, from whichever columns tell it."""

import re
from dataclasses import dataclass, field

import numpy as np

from gridparley.inputs.cells import distinct, text_of
from gridparley.inputs.table import Hints
from gridparley.inputs.tables import words
from gridparley.inputs.tables.columns import UNIX, Columns
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.periods import Periods, clock_of, numbers_of, periods
from gridparley.inputs.tables.spelling import ABBREVIATIONS
from gridparley.inputs.tables.stamps import Stamps, on_or_after, parse_stamps
from gridparley.inputs.tables.wording import Wording, zone_in
from gridparley.inputs.timeline import DAY, HOUR, Floats
from gridparley.inputs.units import plain_name

# Under these names a stamp starts its interval unless the user says otherwise.
_OWN_NAMES = re.compile(r"(time|timestamp|datetime|date_time|date)(_utc|_local)?")


@dataclass
class Clock:
    stamps: Stamps
    heading: str  # the names of the columns
    column: int  # for messages
    ends: bool = False  # each stamp ends its interval
    periods: Periods | None = None  # if the times of day were numbered
    notes: list[str] = field(default_factory=list)
    doubt: str = ""  # a note for series of energy


def read_clock(frame: Frame, columns: Columns, wording: Wording, hints: Hints) -> Clock:
    return _Reader(frame, columns, wording, hints).clock()


class _Reader:
    def __init__(self, frame: Frame, columns: Columns, wording: Wording, hints: Hints) -> None:
        self._frame, self._columns, self._hints = frame, columns, hints
        self._publisher = wording.publisher
        self._order: str | None = hints.dates

    def _name(self, position: int) -> str:
        return " ".join([self._frame.names[position], *self._frame.under.get(position, [])]).strip()

    def _is_end(self, position: int) -> bool:
        return words.END(self._name(position)) and not words.START(self._name(position))

    def _rank(self, position: int) -> tuple[bool, ...]:
        """Lower for a better column of dates."""
        name, sample = self._name(position), self._frame.sample(position)
        zone = zone_in(name)
        absolute = (
            (zone and zone.key == "UTC")
            or re.search(r":\d\d(Z|[-+]\d\d:?\d\d)$", sample[0])
            or UNIX.fullmatch(sample[0])
        )
        return (
            words.ASIDE(name),
            "" in sample,
            len(set(sample)) == 1 and not (self._columns.clocks or self._columns.counts),
            not self._columns.clocks and not any(":" in cell or cell.isdigit() for cell in sample),
            self._is_end(position),
            plain_name(name) != "time",
            not absolute,
        )

    def _parse(self, position: int, dated: bool = True) -> Stamps:
        frame = self._frame
        cells, usual = frame.cells(position), self._publisher.dates
        timed = bool(self._columns.clocks or self._columns.counts)
        return parse_stamps(
            cells, frame.fault, dated=dated, order=self._order, usual=usual, timed=timed
        )

    def clock(self) -> Clock:
        columns = self._columns
        date = min(columns.dates, key=self._rank)
        stamps = self._parse(date)
        clock = Clock(stamps, self._name(date), date, self._is_end(date), notes=stamps.notes)
        of_day = None
        if (columns.clocks or columns.counts) and not (
            np.rint(stamps.wall).astype(np.int64) % DAY
        ).any():
            of_day = self._add_time_of_day(clock)
        if (empty := np.isnan(stamps.wall)).any():
            raise self._frame.fault(
                int(empty.argmax()), "the row has no time; give it one or remove the row"
            )
        if columns.zone is not None:
            marks, codes = distinct(self._frame.cells(columns.zone))
            hours = [ABBREVIATIONS.get(text_of(mark).lower(), np.nan) for mark in marks]
            stamps.offset = np.array(hours, dtype=np.float64)[codes] * HOUR
        if not stamps.end and not clock.ends and not clock.periods:
            stamps.end = self._end(clock, of_day)
        if stamps.end or clock.periods:
            clock.ends = False
        elif self._hints.stamps:
            clock.ends = self._hints.stamps == "end"
        elif not clock.ends and not words.START(clock.heading):
            self._judge_ends(clock)
        return clock

    def _add_time_of_day(self, clock: Clock) -> int | None:
        stamps, frame = clock.stamps, self._frame
        if self._columns.clocks:
            position = min(
                self._columns.clocks, key=lambda n: (words.ASIDE(self._name(n)), self._is_end(n))
            )
            of_day = self._parse(position, dated=False)
            stamps.end = of_day.end and Stamps(stamps.wall + of_day.end.wall, of_day.end.offset)
            stamps.marks |= of_day.marks
            stamps.offset = np.where(np.isnan(of_day.offset), stamps.offset, of_day.offset)
            seconds = of_day.wall
        else:
            counts = self._columns.counts
            position = min(counts, key=lambda n: (not words.HOUR(self._name(n)), self._is_end(n)))
            found = clock_of(frame.cells(position))
            seconds = self._count(clock, position) if found is None else found
        clock.heading += f" {self._name(position)}"
        clock.ends = self._is_end(position)
        if self._columns.clocks or not clock.periods:
            if not clock.ends and seconds.max() == DAY and seconds.min() > 0 and not stamps.end:
                clock.ends = True
                clock.notes.append("its days run to 24:00, so each stamp ends its interval")
            elif clock.ends and len(seconds) > 1:
                # The day's last row may end at 00:00 and still bear that day's date.
                same_day = np.append(
                    False, (np.diff(stamps.wall) == 0) & (seconds[:-1] >= 23 * HOUR)
                )
                if (seconds[1:] > seconds[:-1]).mean() > 0.5:
                    seconds = np.where(same_day & (seconds == 0), DAY, seconds)
        stamps.wall = stamps.wall + seconds
        return position

    def _count(self, clock: Clock, position: int) -> Floats:
        frame, name = self._frame, self._name(position)
        numbers, parts = numbers_of(frame.cells(position), frame.fault)
        for other in self._columns.counts:
            if other != position and words.HOUR(name) and not words.HOUR(self._name(other)):
                found, _ = numbers_of(frame.cells(other), frame.fault)
                if words.MINUTE.are(self._name(other)):
                    return np.asarray(numbers * HOUR + found * 60, dtype=np.float64)
                if found.min() >= 1 and found.max() <= 12:
                    parts = found
        stated = self._hints.stamps
        ending = (
            stated == "end"
            if stated
            else self._is_end(position) or (False if words.START(name) else None)
        )
        hourly = words.HOUR(name) or (words.TIME.are(name) and not words.PERIOD(name))
        clock.periods = periods(clock.stamps.wall, numbers, parts, hourly, ending, frame.fault)
        if numbers.min() > 0 and clock.periods.length[0] == HOUR and ending is None:
            clock.notes.append("hour 1 was taken to run from 00:00 to 01:00")
        return clock.periods.begin

    def _end(self, clock: Clock, of_day: int | None) -> Stamps | None:
        """From the columns that say when each row ends, if they are on the same clock."""
        zone, start = zone_in(clock.heading), clock.stamps
        alike = [
            n
            for n in self._columns.dates
            if self._is_end(n) and zone_in(self._name(n)) in (zone, None)
        ]
        dates = [n for n in alike if n != clock.column and not words.ASIDE(self._name(n))]
        clocks = [n for n in self._columns.clocks if self._is_end(n) and n != of_day]
        if clocks and of_day is not None:
            end = self._parse(clocks[0], dated=False)
            return Stamps(on_or_after(start.wall, end.wall), end.offset)
        if not dates or (
            of_day is not None and not any(":" in c for c in self._frame.sample(dates[0]))
        ):
            return None
        self._order = self._order or start.order
        end = self._parse(dates[0])
        # One end for all rows is that of the download.
        return None if len(end.wall) > 2 and (end.wall == end.wall[0]).all() else end

    def _judge_ends(self, clock: Clock) -> None:
        if self._publisher.ends == ".":
            clock.ends = True
            clock.notes.append(
                f"each stamp ends its interval, as {self._publisher.name} writes them"
            )
            return
        wall = clock.stamps.wall
        first, last = wall.min(), wall.max()
        if (
            not 0 < first % DAY <= HOUR
            or wall[wall > first].min(initial=np.inf) - first != first % DAY
        ):
            return
        own = all(_OWN_NAMES.fullmatch(plain_name(name)) for name in clock.heading.split())
        seen = "its rows begin one step after midnight" + " and stop at midnight" * (not last % DAY)
        if own and last % DAY:
            return
        if own or last % DAY:
            clock.doubt = f"{seen}; if each stamp ends its interval, add `stamps: end`"
        else:
            clock.ends = True
            clock.notes.append(
                f"{seen}, so each stamp was taken to end its interval; if not, add `stamps: start`"
            )
