"""NEM12, the Australian market's file of interval meter data: a row for each channel and day."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.formats.records import numbers, records, some
from gridparley.inputs.table import Channel, Direction, Hints, Readings, Table
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, HOUR, Floats
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR, parse_stamp
from gridparley.inputs.units import unit_of

_TO_KWH = {"wh": 0.001, "kwh": 1.0, "mwh": 1000.0}
_TO_KW = {"w": 0.001, "kw": 1.0, "mw": 1000.0}
# The market names flows from the pool's side: what it exports, on an E channel, a home imports.
_DIRECTIONS: dict[str, Direction] = {"E": "import", "B": "export"}
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)
_KINDS = ("100", "200", "300", "400", "500", "900")
_WESTERN_POWER = "WPNTK"


@dataclass
class _Day:
    kwh: Floats
    line: int
    updated: str
    estimated: int = 0


@dataclass
class _Stream:
    """One channel of one connection."""

    days: dict[int, _Day] = field(default_factory=dict)  # counted from 1970-01-01
    replaced: int = 0


def read_nem12(path: Path, text: str, notes: list[str], hints: Hints) -> Table:
    parser = _Parser(path)
    for line, cells in records(path, text):
        parser.read(line, cells)
    streams = {key: stream for key, stream in parser.streams.items() if stream.days}
    if not streams:
        raise InputError(
            f"{path} is NEM12, but has no readings of energy on an E or B channel; "
            "ask for the interval data of your consumption"
        )
    if parser.aside:
        aside = ", ".join(list(parser.aside)[:10])
        notes.append(f"{path.name}: left aside {aside}, as no import or export of energy.")
    if not parser.ended:
        notes.append(f"{path.name} has no closing 900 row, so it may have been cut short.")

    zone = hints.timezone
    stated = datetime(2024, 7, 1, tzinfo=zone).utcoffset() if zone else None
    hours = 8 if parser.western or stated == timedelta(hours=8) else 10
    if zone and stated != timedelta(hours=hours):
        notes.append(f"{path.name}: NEM12 is in UTC+{hours} all year, so {zone.key} is not used.")

    groups: dict[tuple[str, Direction], dict[str, _Stream]] = {}
    for (nmi, suffix), stream in streams.items():
        groups.setdefault((nmi, _DIRECTIONS[suffix[0]]), {})[suffix] = stream
    several = len({nmi for nmi, _ in groups}) > 1
    channels = []
    for (nmi, direction), group in sorted(groups.items(), key=lambda g: (g[0][0], g[0][1] < "i")):
        meter = nmi if several else ""
        choices = {direction if len(group) > 1 else next(iter(group)): group}
        if len(group) > 1:
            choices |= {suffix: {suffix: stream} for suffix, stream in sorted(group.items())}
        for name, parts in choices.items():
            name = f"{meter} {name}".strip()
            read = partial(_readings, f"{path.name}, {name}", parts, hours * HOUR)
            part = len(parts) < len(group)
            channels.append(Channel(name, unit_of("kWh"), read, direction, meter, part))
    return Table("NEM12", tuple(channels), f"UTC+{hours:02}:00", tuple(notes))


def _readings(label: str, streams: dict[str, _Stream], offset_s: int) -> Readings:
    """The sum of some channels, each day at the finest step that any of them has."""
    spans = [(min(stream.days), max(stream.days), stream.days) for stream in streams.values()]
    times, values, lines, durations = [], [], [], []
    for number in sorted({number for *_, days in spans for number in days}):
        # Before or after its span a channel did not exist, as when a meter is replaced.
        found = [days.get(number) for first, last, days in spans if first <= number <= last]
        present = [day for day in found if day]
        count = math.lcm(*(len(day.kwh) for day in present))
        kwh = np.full(count, 0.0 if len(present) == len(found) else np.nan)
        for day in present:
            kwh += np.repeat(day.kwh / (count // len(day.kwh)), count // len(day.kwh))
        times.append(number * DAY - offset_s + np.arange(count) * (DAY / count))
        values.append(kwh)
        lines.append(np.full(count, present[0].line))
        durations.append(np.full(count, DAY / count))

    notes = []
    if len(streams) > 1:
        notes.append(f"{label}: the sum of {' and '.join(sorted(streams))}.")
    if replaced := sum(stream.replaced for stream in streams.values()):
        notes.append(f"{label}: {some(replaced, 'day')} came twice, and the newer readings count.")
    if estimated := sum(day.estimated for *_, days in spans for day in days.values()):
        notes.append(f"{label}: the provider estimated {some(estimated, 'reading')}.")
    return Readings(
        np.concatenate(times),
        np.concatenate(values),
        np.concatenate(lines),
        tuple(notes),
        np.concatenate(durations),
    )


def _holds_numbers(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[\d.,]+", cell) for cell in cells[2:])


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[tuple[str, str], _Stream] = {}
        self.aside: Counter[str] = Counter()
        self.western = False
        self.ended = False
        self.line = 0
        self.begun = False
        self.stream: _Stream | None = None  # None while a channel is left aside
        self.day: _Day | None = None
        self.count = 0  # of a day's readings
        self.factor = 1.0

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {text}")

    def read(self, line: int, cells: list[str]) -> None:
        self.line, kind = line, cells[0]
        cells = cells + [""] * 9
        if kind == "250" or (kind == "100" and cells[1].upper() == "NEM13"):
            raise InputError(
                f"{self.path} is NEM13, which holds a meter's totals for months at a time; "
                "ask your retailer or network for interval data (NEM12)"
            )
        if kind == "100":
            self.western |= cells[3].upper().startswith(_WESTERN_POWER)
        elif kind == "200":
            self.channel(cells)
        elif kind == "300" and not self.begun:
            raise self.error("a 300 row comes before any 200 row, which names its meter; add one")
        elif kind == "300" and self.stream:
            self.readings(self.stream, cells)
        elif kind == "400" and self.day:
            self.event(self.day, cells)
        elif kind not in _KINDS and self.begun and not self.ended and _holds_numbers(cells):
            raise self.error(
                f"a row begins with {quoted(kind)}, not 100 to 500 or 900; mend or remove it"
            )
        self.ended = kind == "900" or (self.ended and kind not in ("200", "300"))

    def channel(self, cells: list[str]) -> None:
        nmi, suffix, unit, minutes = cells[1], cells[4].upper(), cells[7].lower(), cells[8]
        if not re.fullmatch("[0-9]{1,4}", minutes) or not int(minutes) or 1440 % int(minutes):
            raise self.error(
                f"the ninth cell of a 200 row is the interval's minutes, not {quoted(minutes)}; "
                "write 5, 15 or 30"
            )
        self.begun, self.stream, self.day, self.count = True, None, None, 1440 // int(minutes)
        if suffix[:1] not in _DIRECTIONS:
            self.aside[quoted(f"{suffix} ({cells[7]})")] += 1
        elif unit in _TO_KWH or unit in _TO_KW:
            self.factor = _TO_KWH.get(unit) or _TO_KW[unit] * int(minutes) / 60
            self.stream = self.streams.setdefault((nmi, suffix), _Stream())
        else:
            raise self.error(f"channel {quoted(suffix)} is in {quoted(cells[7])}; write kWh or Wh")

    def readings(self, stream: _Stream, cells: list[str]) -> None:
        number, end = self.date(cells[1]), 2 + self.count
        if len(cells) <= end + 3 or not _QUALITY.fullmatch(cells[end]):
            filled = max(index for index, cell in enumerate(cells) if cell) + 1
            flag = next((i for i, cell in enumerate(cells) if _QUALITY.fullmatch(cell)), filled)
            if flag != end:
                raise self.error(
                    f"{some(max(flag - 2, 0), 'reading')}, but its 200 row promises {self.count} "
                    "a day; download the file again, or remove the row"
                )
        kwh = numbers(cells[2:end], lambda _, text: self.error(text)) * self.factor
        self.day = _Day(kwh, self.line, cells[end + 3])
        self.mark(self.day, slice(None), cells[end])
        earlier = stream.days.get(number)
        if earlier and not np.array_equal(earlier.kwh, kwh, equal_nan=True):
            stream.replaced += 1
        stamps = (earlier.updated, self.day.updated) if earlier else ()
        if not (stamps and all(map(str.isdecimal, stamps)) and stamps[0] > stamps[1]):
            stream.days[number] = self.day

    def date(self, cell: str) -> int:
        moment = parse_stamp(cell) if re.fullmatch(r"\d{8}|\d{4}[-/]\d\d[-/]\d\d", cell) else None
        if moment is None or not FIRST_YEAR <= moment.year <= LAST_YEAR:
            raise self.error(f"{quoted(cell)} is not a date; write it as in 20240116")
        return (moment.date() - date(1970, 1, 1)).days

    def event(self, day: _Day, cells: list[str]) -> None:
        """A 400 row gives the quality of a stretch of the day above it."""
        first, last = (int(cell) if re.fullmatch("[0-9]{1,4}", cell) else 0 for cell in cells[1:3])
        if not 1 <= first <= last <= self.count:
            raise self.error(
                f"a 400 row names intervals {quoted(cells[1])} to {quoted(cells[2])}; "
                f"write two from 1 to {self.count}"
            )
        self.mark(day, slice(first - 1, last), cells[3])

    def mark(self, day: _Day, stretch: slice, quality: str) -> None:
        if quality[:1].upper() == "N":  # null: the zeros there stand for no reading
            day.kwh[stretch] = np.nan
        elif quality[:1].upper() in ("E", "F", "S"):
            day.estimated += len(day.kwh[stretch])
