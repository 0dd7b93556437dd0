"""A column of text as numbers or as instants. A spelling is settled for the column as a whole."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, Floats
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR, instants, parse_stamp

Fault = Callable[[int, str], InputError]  # from a cell's position and what is wrong with it

_NOTHING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, form in _NUMBERS.items() if form.fullmatch(_tidy(cell))]
            if len(marks) == 1:
                return marks[0]
    return None


def first_doubtful(cells: Sequence[str]) -> int | None:
    """The position of the first cell like 1,234, which is about one or about a thousand."""
    return next((i for i, cell in enumerate(cells) if _EITHER.fullmatch(_tidy(cell))), None)


def parse_numbers(cells: Sequence[str], mark: str, fault: Fault) -> Floats:
    if mark == "." and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.fromiter(map(float, [cell or "nan" for cell in cells]), np.float64)
    values = np.full(len(cells), np.nan)
    plain = str.maketrans({**dict.fromkeys(".,' "), mark: "."})
    for index, cell in enumerate(cells):
        text = _tidy(cell)
        if _NUMBERS[mark].fullmatch(text):
            values[index] = float(text.translate(plain))
        elif decimal_mark([text]):
            raise fault(
                index, f"{quoted(cell)} has another decimal mark than the rest; use `{mark}` only"
            )
        elif text not in _NOTHING:
            raise fault(index, f"{quoted(cell)} is not a number; correct it or empty the cell")
    return values


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip().lower()


def parse_times(cells: Sequence[str], zone: ZoneInfo, fault: Fault) -> tuple[Floats, str | None]:
    """An instant for each cell, and what had to be assumed."""
    with suppress(ValueError):  # the usual case, at several times the speed
        stamps = list(map(datetime.fromisoformat, cells))
        if all(stamp.tzinfo and FIRST_YEAR <= stamp.year <= LAST_YEAR for stamp in stamps):
            return np.array([stamp.timestamp() for stamp in stamps]), None

    moments, assumed = _moments([cell.strip() for cell in cells], fault)
    order = range(len(moments))
    if moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None):
        order = order[::-1]

    times = np.empty(len(moments))
    seen = set()
    for index in order:
        moment = moments[index]
        if not FIRST_YEAR <= moment.year <= LAST_YEAR:
            raise fault(
                index, f"{quoted(cells[index])} is not from {FIRST_YEAR} to {LAST_YEAR}; correct it"
            )
        meanings = instants(moment, zone)
        if not meanings:
            raise fault(
                index,
                f"{quoted(cells[index])} does not exist in {zone.key} because the clocks go "
                "forward; give the times their offset, or call the column `time_utc` if it is UTC",
            )
        if len(meanings) > 1:
            meanings = meanings[1:] if moment in seen else meanings
            seen.add(moment)
        times[index] = meanings[0]
    return times, assumed


def _moments(cells: list[str], fault: Fault) -> tuple[list[datetime], str | None]:
    by_day = [_moment(cell, day_first=True) for cell in cells]
    by_month = by_day
    if not all(cell[:4].isdigit() for cell in cells):
        by_month = [_moment(cell, day_first=False) for cell in cells]
    days = [moment for moment in by_day if moment is not None]
    months = [moment for moment in by_month if moment is not None]

    if max(len(days), len(months)) < len(cells):
        index = (by_day if len(days) >= len(months) else by_month).index(None)
        raise fault(
            index,
            f"{quoted(cells[index])} is not a date and time like the others; "
            "write them as in 2024-01-16T18:00+01:00",
        )
    if len(days) != len(months) or days == months:
        return max(days, months, key=len), None

    # Rows of less than a day run on across midnight in one reading, and leap a month in the other.
    for moments, other, order in ((days, months, "day"), (months, days, "month")):
        if _longest_step(moments) < DAY and _longest_step(other) > 20 * DAY:
            return moments, f"its dates were read with the {order} first, so that the rows run on"
    index = next(i for i, (a, b) in enumerate(zip(days, months, strict=True)) if a != b)
    raise fault(
        index,
        f"{quoted(cells[index])} is {days[index]:%d %B} or {months[index]:%d %B}; "
        "write the dates with the year first, as in 2024-01-16T18:00",
    )


def _moment(cell: str, day_first: bool) -> datetime | None:
    if cell.isdecimal() and len(cell) in (10, 13):
        unix = timedelta(seconds=int(cell) / (1000 if len(cell) == 13 else 1))
        return datetime.fromisoformat("1970-01-01T00:00Z") + unix
    moment = parse_stamp(cell, day_first=day_first)
    if moment is None and re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", cell):
        # A spreadsheet's day number is often cut to five decimals, which is under a second.
        minutes = round(float(cell.replace(",", ".")) * 1440)
        return datetime.fromisoformat("1899-12-30") + timedelta(minutes=minutes)
    return moment


def _longest_step(moments: list[datetime]) -> float:
    clock = sorted(moment.replace(tzinfo=None) for moment in moments)
    return max(((b - a).total_seconds() for a, b in itertools.pairwise(clock)), default=0)
