"""What each column of a frame is for."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import as_cells, text_of
from gridparley.inputs.tables import words
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.numbers import cell_form
from gridparley.inputs.tables.periods import period_of
from gridparley.inputs.tables.runs import Kind, is_counted_date, kind_of
from gridparley.inputs.tables.spelling import ABBREVIATIONS
from gridparley.inputs.tables.stamps import parse_stamps
from gridparley.inputs.timeline import DAY
from gridparley.inputs.units import Unit, unit_of

UNIX = re.compile(r"1\d{9}(\d{3})?", re.ASCII)


@dataclass
class Columns:
    dates: list[int] = field(default_factory=list)  # with or without a time of day
    clocks: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)  # of hours, periods or minutes
    zone: int | None = None  # such as EST or EDT
    unit: int | None = None
    labels: list[int] = field(default_factory=list)  # which may tell series apart
    statuses: list[int] = field(default_factory=list)
    values: dict[int, Unit | None] = field(default_factory=dict)  # with the unit that each states
    whole: list[int] = field(default_factory=list)  # values that could be codes as well


def sort_columns(frame: Frame) -> Columns:
    columns, codes = Columns(dates=[frame.anchor]), list[int]()
    for position, name in enumerate(frame.names):
        if position == frame.anchor or (
            not name and position not in frame.under and position < frame.anchor
        ):
            continue
        stated = next(filter(None, map(unit_of, [name, *frame.under.get(position, [])])), None)
        if stated and not (words.TIME(name) or words.UNIT(name)) and stated.label != "°C":
            columns.values[position] = stated
            continue
        cells = _some_cells(frame, position)
        kind = _kind(cells)
        numbered = kind == "number" and all(cell.isdigit() for cell in cells)
        if stated and stated.label == "°C" and any(re.search("[$€£]", cell) for cell in cells):
            stated = None
        if kind == "date" or (kind == "number" and _is_counted(name, cells) and not stated):
            columns.dates.append(position)
        elif numbered and not stated and _repeats_the_time(frame, position):
            # Its name does not say which edge it is, so an end keeps its own column.
            columns.dates += [position] * (not words.END(frame.names[frame.anchor]))
        elif kind == "clock":
            if not words.DURATION(name):
                columns.clocks.append(position)
        elif not name:
            columns.labels += [position] * (kind == "text")
        elif stated and not (kind == "text" and words.UNIT(name)):
            columns.values[position] = stated
        elif _counts_time(name, cells, kind, position == frame.anchor + 3):
            columns.counts.append(position)
        elif kind == "empty" or words.DURATION.are(name) or _is_calendar(name):
            continue
        elif (
            kind == "text"
            and all(cell.lower() in ABBREVIATIONS for cell in cells)
            and "zone" in name.lower()
        ):
            if columns.zone is None or not words.END(name):
                columns.zone = position
        elif kind == "text" and _holds_units(name, cells):
            columns.unit = position
        elif words.STATUS(name) and (kind == "text" or numbered):
            columns.statuses.append(position)
        elif kind == "text" and not words.VALUE.are(name):
            columns.labels.append(position)
        elif kind == "number" and _is_code(name, cells):
            codes.append(position)
        else:
            forms = (form.unit for cell in cells if (form := cell_form(cell)))
            columns.values[position] = next(filter(None, forms), None)
            if numbered:
                columns.whole.append(position)
    if all(words.MINUTE.are(frame.names[position]) for position in columns.counts):
        columns.values |= dict.fromkeys(columns.counts)  # `min` without an hour is a minimum
        columns.counts = []
    if not columns.values and codes:
        columns.values[codes.pop()] = None
    columns.labels = sorted(columns.labels + codes)
    return columns


def _some_cells(frame: Frame, position: int) -> list[str]:
    cells = [cell for cell in frame.sample(position) if kind_of(cell) != "empty"]
    if not cells:
        column = frame.cells(position)
        filled = column[~np.isin(column, [b"", b"-"])]
        found = map(text_of, filled[:: len(filled) // 50 + 1].tolist())
        cells = [cell for cell in found if kind_of(cell) != "empty"]
    return cells


def _kind(cells: list[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    if counts["number"] * 2 >= len(cells) > 0:
        return "number"
    return counts.most_common(1)[0][0] if cells else "empty"


def _is_counted(name: str, cells: list[str]) -> bool:
    plainly = re.search(r"\b(time|timestamp|date|datetime|start|end)\b", words.spaced(name))
    return bool(plainly) and all(map(is_counted_date, cells))


def _repeats_the_time(frame: Frame, position: int) -> bool:
    """Whether it holds each row's own time as Unix time, whatever it is called."""
    cells = frame.sample(position)
    if not all(map(UNIX.fullmatch, cells)):
        return False
    seconds, dates = np.array([int(cell[:10]) for cell in cells]), frame.sample(frame.anchor)
    for order in ("day_first", "month_first", "year_first"):
        with suppress(InputError):
            apart = parse_stamps(as_cells(dates), frame.fault, order=order).wall // 1 - seconds
            if (np.abs(apart) < 2 * DAY).all() and not (apart % 60).any():
                return True
    return False


def _counts_time(name: str, cells: list[str], kind: Kind, after_split_date: bool) -> bool:
    if kind == "empty" or words.USE(name) or words.VALUE(name) or words.DURATION(name):
        return False
    if name.startswith("column "):
        return after_split_date and all(cell.isdigit() for cell in cells)
    named = words.HOUR(name) or words.PERIOD(name) or words.MINUTE.are(name)
    periods = [found for cell in cells if (found := period_of(cell)) and found[0] <= 2400]
    if named and not re.search(r"\d$", name) and len(periods) * 2 > len(cells):
        return True
    plain = re.fullmatch(
        r"(start |end )?(time|tijd|zeit|uhrzeit|heure|hora|hour|hhmm)", words.spaced(name)
    )
    return kind == "number" and bool(plain)


def _is_calendar(name: str) -> bool:
    return any(part.are(name) for part in (words.YEAR, words.MONTH)) or name.lower() == "weekday"


def _holds_units(name: str, cells: list[str]) -> bool:
    if words.UNIT(name):
        return any(map(unit_of, cells)) or all(len(cell) < 7 for cell in cells)
    return all((unit := unit_of(cell)) and unit.label.lower() == cell.lower() for cell in cells)


def _is_code(name: str, cells: list[str]) -> bool:
    """A spreadsheet writes a long code as 5.41449E+17."""
    if all(re.fullmatch(r"\d{11,}|\d[.,]\d+E\+[12]\d", cell) for cell in cells):
        return True
    last = words.spaced(name).rpartition(" ")[2]
    # A program that took it for a number has added a point, but a home may use 2.0 throughout.
    whole = all(re.fullmatch(r"\d+|\d{7,}\.0", cell) for cell in cells)
    return whole and (words.ENTITY(last) or words.CODE(last))
