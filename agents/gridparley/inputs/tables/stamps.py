"""A column of dates or times of day, as clock times. The order of day and month is the column's."""

import re
from copy import copy
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from gridparley.inputs.cells import Bytes, Cells, Fault, by_shape, matrix, shapes_of, text_of
from gridparley.inputs.tables.spelling import ABBREVIATIONS, Spelling, spell
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, HOUR, Floats, Integers
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR

COUNTED = re.compile(r"9{9,10}(\.9+)?|9{13}|9{5}([.,]9+)?")  # Unix time, or a spreadsheet's days

_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)
_SPREADSHEET_DAYS = 25569  # at 1970-01-01


@dataclass
class Stamps:
    wall: Floats  # what the clock showed, in seconds from 1970 or from midnight; NaN if empty
    offset: Floats  # seconds east of UTC; NaN where the cell has none
    end: "Stamps | None" = None  # of a range
    marks: set[str] = field(default_factory=set)  # such as cest
    notes: list[str] = field(default_factory=list)
    order: str | None = None  # of day and month, as it was read


class _Parts:
    """The numbers in a column's cells, before the order of day and month is known."""

    def __init__(self, count: int) -> None:
        self.year, self.month, self.day = np.zeros((3, count), dtype=np.int64)
        self.seconds, self.offset = np.full((2, count), np.nan)
        self.dated, self.open = np.zeros((2, count), dtype=bool)
        self.orders: set[str] = set()
        self.marks: set[str] = set()

    def take(self, spelling: Spelling, digits: Bytes, rows: Integers | slice) -> None:
        def number(name: str) -> Integers:
            return _number(digits, spelling.digits.get(name, range(0))[:9])

        hour, minute, second = number("hour"), number("minute"), number("second")
        valid = (minute < 60) & (second < 60)
        if spelling.half:
            valid &= hour <= 12
            hour = hour % 12 + 12 * (spelling.half == "p")
        seconds = (hour * HOUR + minute * 60 + second).astype(np.float64)
        if "part" in spelling.digits:
            seconds += number("part") / 10 ** len(spelling.digits["part"][:9])
        if spelling.sign:
            self.offset[rows] = spelling.sign * (number("hours") * HOUR + number("minutes") * 60)
        elif spelling.zone:
            self.offset[rows] = ABBREVIATIONS[spelling.zone] * HOUR
            self.marks.add(spelling.zone)
        self.seconds[rows] = np.where(valid & (seconds <= DAY), seconds, np.nan)
        if spelling.dated:
            self.year[rows], self.day[rows] = number("year"), number("day")
            self.month[rows] = spelling.month or number("month")
            self.dated[rows], self.open[rows] = True, spelling.order != "fixed"
            self.orders.add(spelling.order)

    def wall(self, order: str) -> Floats:
        """NaN where there is no such date."""
        if not self.dated.any():
            return np.array(self.seconds)
        year, month, day = self.year, self.month, self.day
        if order == "month_first":
            month, day = np.where(self.open, day, month), np.where(self.open, month, day)
        elif order == "year_first":
            year, day = np.where(self.open, day, year), np.where(self.open, year, day)
        index = (np.where(year < 100, year + 2000, year) - FIRST_YEAR) * 12 + month - 1
        inside = index.clip(0, len(_MONTH_STARTS) - 2)
        days = _MONTH_STARTS[inside] + day - 1
        valid = (index == inside) & (month >= 1) & (month <= 12) & (day >= 1)
        valid &= days < _MONTH_STARTS[inside + 1]
        midnight: Floats = np.where(self.dated, np.where(valid, days * DAY, np.nan), 0)
        return np.asarray(midnight + self.seconds)


def _number(digits: Bytes, places: range) -> Integers:
    number = np.zeros(digits.shape[1], dtype=np.int32)
    for place in places:
        number = number * 10 + digits[place]
    return number.astype(np.int64)


def parse_stamps(
    cells: Cells,
    fault: Fault,
    *,
    dated: bool = True,
    order: str | None = None,
    usual: str = "",
    timed: bool = False,
) -> Stamps:
    """`order` is the user's word on day and month, and `usual` the publisher's, for a tie.

    `timed` says that another column has the times of day.
    """
    starts, ends, block = _Parts(len(cells)), None, matrix(cells)
    for raw, found in by_shape(shapes_of(cells)):
        if not raw:
            continue
        rows = slice(None) if len(found) == len(cells) else found
        shape = text_of(raw)
        places = [place for place, byte in enumerate(raw) if byte == ord("9")]
        digits = np.ascontiguousarray(block[rows].T[places]) - np.uint8(ord("0"))
        if dated and COUNTED.fullmatch(shape) and not _is_date_and_hour(shape, digits):
            _take_counted(starts, cells[rows], shape, rows)
            continue
        spelled = _range_not_offset(shape, digits) or spell(shape)
        if not spelled or spelled[0].dated != dated:
            raise _no_time(cells, int(found[0]), fault, dated)
        starts.take(spelled[0], digits, rows)
        if spelled[1]:
            ends = ends or _Parts(len(cells))
            ends.take(spelled[1], digits, rows)

    wall, order, notes = _settled(starts, cells, fault, order, usual, dated, timed)
    if (wild := np.abs(starts.offset) > 15 * HOUR).any():
        raise _no_time(cells, int(wild.argmax()), fault, dated)
    stamps = Stamps(wall, starts.offset, None, starts.marks, notes, order)
    if ends:
        end = ends.wall(order)
        end = np.where(ends.dated, end, on_or_after(wall, end))
        stamps.end, stamps.marks = Stamps(end, ends.offset), starts.marks | ends.marks
    return stamps


def on_or_after(start: Floats, of_day: Floats) -> Floats:
    """The first time after `start` at which the clock shows `of_day`."""
    return np.asarray(of_day + (np.floor((start - of_day) / DAY) + 1) * DAY)


def _is_date_and_hour(shape: str, digits: Bytes) -> bool:
    """2024011612 is also a Unix time, ten years later."""
    if shape != "9" * 10:
        return False
    year, month, day, hour = (
        _number(digits, range(a, b)) for a, b in ((0, 4), (4, 6), (6, 8), (8, 10))
    )
    return bool(
        ((year >= FIRST_YEAR) & (month >= 1) & (month <= 12) & (day <= 31) & (hour <= 24)).all()
    )


def _take_counted(parts: _Parts, cells: Cells, shape: str, rows: Integers | slice) -> None:
    count = np.strings.replace(cells, b",", b".").astype(np.float64)
    if shape.startswith("9" * 9):
        wall = count / (1000 if shape == "9" * 13 else 1)
        parts.offset[rows] = 0
    else:
        # A day number is often cut to five decimals, which is under a second.
        wall = np.round((count - _SPREADSHEET_DAYS) * 1440) * 60
    inside = (wall >= _MONTH_STARTS[0] * DAY) & (wall < _MONTH_STARTS[-1] * DAY)
    parts.seconds[rows] = np.where(inside, wall, np.nan)


def _range_not_offset(shape: str, digits: Bytes) -> tuple[Spelling, Spelling | None] | None:
    """In `2024-01-16 07:00-08:00` only the other rows tell an end from an offset."""
    if not shape.endswith(" 99:99-99:99"):
        return None
    last = len(digits)
    start, end = (
        _number(digits, range(at, at + 2)) * 60 + _number(digits, range(at + 2, at + 4))
        for at in (last - 8, last - 4)
    )
    if np.ptp(end) and np.median((end - start) % 1440) <= 60 and len(np.unique(end)) > 2:
        return spell(f"{shape[:-6]} - 99:99")
    return None


def _settled(
    parts: _Parts,
    cells: Cells,
    fault: Fault,
    order: str | None,
    usual: str,
    dated: bool,
    timed: bool,
) -> tuple[Floats, str, list[str]]:
    orders = [order or "day_first"]
    if not order and parts.orders - {"fixed"}:
        orders += ["month_first", "year_first"][: 1 + ("any" in parts.orders)]
    walls = {each: parts.wall(each) for each in orders}
    wrong = {each: np.isnan(wall) & (cells != b"") for each, wall in walls.items()}
    fit = [each for each in orders if not wrong[each].any()]
    if not fit:
        raise _no_time(cells, int(min(wrong.values(), key=np.sum).argmax()), fault, dated)
    first = walls[fit[0]]
    if (mended := _unswapped(parts, first, fit[0])) is not None:
        note = "a spreadsheet had swapped the day and month of some dates, which was undone"
        return mended, fit[0], [note]
    fit[1:] = [each for each in fit[1:] if not np.array_equal(walls[each], first, equal_nan=True)]
    if len(fit) == 1 or parts.orders <= {"fixed", "dotted"}:
        return first, fit[0], []

    # Rows of less than a day run on across midnight in one reading, and leap a month in another.
    steps = {each: np.diff(np.unique(walls[each][cells != b""])) for each in fit}
    run_on = [each for each in fit if steps[each].max(initial=0) < 20 * DAY]
    if len(run_on) == 1 and (timed or steps[run_on[0]].min(initial=DAY) < DAY):
        chosen, why = run_on[0], "so that the rows run on"
    elif usual in fit:
        chosen, why = usual, "as its publisher writes them"
    else:
        index = int(np.flatnonzero(np.abs(walls[fit[1]] - first) > 0)[0])
        form = "%d %B %Y" if "year_first" in fit else "%d %B"
        days = (f"{datetime.fromtimestamp(walls[each][index], UTC):{form}}" for each in fit)
        raise fault(
            index,
            f"{quoted(text_of(cells[index]))} is {' or '.join(days)}; "
            f"add {' or '.join(f'`dates: {each}`' for each in fit)}",
        )
    note = f"its dates were read with the {chosen.replace('_', ' ')}, {why}"
    return walls[chosen], chosen, [note]


def _unswapped(parts: _Parts, wall: Floats, order: str) -> Floats | None:
    """In another country's spreadsheet 02/01 becomes a wrong date, while 13/01 stays text."""
    converted = parts.dated & ~parts.open
    if not (converted.any() and parts.open.any()) or parts.day[converted].max() > 12:
        return None
    swapped = copy(parts)
    swapped.month = np.where(converted, parts.day, parts.month)
    swapped.day = np.where(converted, parts.month, parts.day)
    mended = swapped.wall(order)
    before, after = (np.abs(np.diff(each[parts.dated])).max() for each in (wall, mended))
    return mended if after < 20 * DAY < before else None


def _no_time(cells: Cells, index: int, fault: Fault, dated: bool) -> Exception:
    what, example = ("date and time", "2024-01-16T18:00+01:00") if dated else ("time", "18:00")
    years = f", from {FIRST_YEAR} to {LAST_YEAR}" if dated else ""
    return fault(
        index,
        f"{quoted(text_of(cells[index]))} is not a {what} like the others{years}; "
        f"write them as in {example}",
    )
