"""Times of day that are numbers: hours, settlement periods, or clock times without a colon."""

import re
from dataclasses import dataclass

import numpy as np

from gridparley.inputs.cells import Cells, Fault, distinct, text_of
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, HOUR, Floats, Integers

PER_DAY = (24, 48, 96, 144, 288)

_LABEL = re.compile(
    r"(?:hour(?: ending)?|hr|he|h|hh|uur|stunde|hora|heure|ora|period|interval|sp|p)?[ _]?"
    r"(\d{1,4})(?:\.0)? ?[abx*]?(?: ?q([1-4]))?"
)


@dataclass(frozen=True)
class Periods:
    """A day's periods are numbered by the clock, or straight through a change of the clocks."""

    begin: Floats  # seconds after midnight
    length: Floats


def period_of(label: str) -> tuple[int, int] | None:
    """The number, and the quarter of it or 0."""
    match = _LABEL.fullmatch(label.lower())
    return (int(match[1]), int(match[2] or 0)) if match else None


def numbers_of(cells: Cells, fault: Fault) -> tuple[Integers, Integers]:
    labels, codes = distinct(cells)
    found = [period_of(text_of(label)) for label in labels]
    if None in found:
        index = int((codes == found.index(None)).argmax())
        raise fault(index, f"{quoted(text_of(cells[index]))} is no hour or period; correct it")
    numbers, quarters = np.array(found)[codes].T
    return numbers, quarters


def clock_of(cells: Cells) -> Floats | None:
    """Seconds in 0930, 9.30, 9.5 or a spreadsheet's 0.395833. None for numbered periods."""
    try:
        numbers = np.strings.replace(cells, b",", b".").astype(np.float64)
    except ValueError:
        return None
    if not ((numbers >= 0) & (numbers <= 2400)).all():
        return None
    if (numbers % 1 == 0).all():
        if numbers.max() <= 300 or (numbers % 100 >= 60).any():
            return None
        return np.asarray(numbers // 100 * HOUR + numbers % 100 * 60)
    if numbers.max() > 24:
        return None
    hundredths = np.round(numbers % 1 * 100, 6)
    if np.isin(hundredths, (0, 15, 30, 45)).all() or set(hundredths) == set(range(0, 60, 5)):
        return np.asarray(numbers // 1 * HOUR + hundredths * 60)
    return np.round(numbers * (1440 if numbers.max() <= 1 else 60)) * 60


def periods(
    days: Floats,
    numbers: Integers,
    parts: Integers,
    hourly: bool,
    ending: bool | None,
    fault: Fault,
) -> Periods:
    """`parts` numbers the parts of each hour from 1, or is 0. `ending` is what is said of hours."""
    hourly = bool((hourly or parts.any()) and numbers.max() <= 25)
    from_zero, whole_day = numbers.min() == 0, numbers.max() >= 24 - (numbers.min() == 1)
    if hourly and ending is None and not from_zero and not whole_day:
        raise fault(
            0,
            f"hour {numbers[0]} starts or ends at {numbers[0]:02}:00; "
            "add `stamps: start` or `stamps: end`",
        )
    from_one = not from_zero and not (hourly and ending is False and numbers.max() < 24)
    index = numbers - from_one
    if parts.any():
        length = np.full(len(days), HOUR / (4 if 2 < parts.max() <= 4 else parts.max()))
        return Periods(index * HOUR + (parts.clip(1) - 1) * length, length)
    if hourly:
        return Periods((index * HOUR).astype(np.float64), np.full(len(days), float(HOUR)))

    # A market's periods may get shorter from one day on, and never get longer.
    _, day = np.unique(days, return_inverse=True)
    most = np.zeros(day.max() + 1, dtype=np.int64)
    np.maximum.at(most, day, index + 1)
    counts = np.array(PER_DAY)
    size = np.searchsorted(counts * 25 // 24, most)
    whole = (size < len(counts)) & (most >= counts[size.clip(max=len(counts) - 1)] * 23 // 24)
    if not whole.any() or size.max() == len(counts):
        raise fault(
            int(index.argmax()),
            f"the periods run to {numbers.max()}, which does not tell their length; "
            "give a whole day, or write clock times",
        )
    size = np.maximum.accumulate(np.maximum(size, size[whole.argmax()]))
    length = DAY / counts[size][day]
    return Periods(index * length, length)
