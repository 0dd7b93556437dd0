"""A table with a row a day and a column for each time of day, turned into a row a time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import Cells, as_cells
from gridparley.inputs.tables import words
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.periods import PER_DAY, period_of
from gridparley.inputs.tables.runs import kind_of
from gridparley.inputs.tables.stamps import parse_stamps
from gridparley.inputs.timeline import DAY, Integers
from gridparley.inputs.units import unit_of


def unfolded(frame: Frame) -> Frame:
    """Any other frame is returned as it is."""
    if not 5 <= len(frame.names) <= 1500 or not _whole_days(frame):
        return frame
    bare = [
        re.sub(r"(?i)[ _]*[(\[]?(?<![a-z])[km]?wh?(?![a-z])[)\]]?[ _]*", "", name)
        for name in frame.names
    ]
    across = [n for n, name in enumerate(bare) if kind_of(name) == "clock"]
    heading = "time"
    if len(across) < 4:
        across, heading = [n for n, name in enumerate(bare) if period_of(name)], "period"
        if not any(abs(len(across) - count) <= count / 24 for count in PER_DAY):
            return frame
    labels = [bare[n] for n in across]
    if heading == "time" and re.fullmatch(r"0?0:00(:00)?|12:00 ?AM", labels[-1]):
        labels[-1] = "24:00"

    rest = [n for n in range(len(frame.names)) if n not in across]
    if any(_tells_the_time(frame, n) for n in rest if n != frame.anchor):
        return frame  # the numbered columns are homes
    rest = [n for n in rest if n == frame.anchor or not _sums_the_day(frame, n)]
    values = np.stack([frame.cells(n).astype("S40") for n in across], axis=1).ravel()
    kept = np.flatnonzero(values != b"")
    if not len(kept):
        return frame
    days, slots = np.divmod(kept, len(across))
    own = [as_cells(labels)[slots], values[kept]]

    def cut(position: int, some: Integers) -> Cells:
        if position < len(rest):
            return frame.cut(rest[position], days[some])
        return own[position - len(rest)][some]

    unit = unit_of(frame.names[across[0]])
    names = [*(frame.names[n] for n in rest), heading, f"value ({unit.label})" if unit else "value"]
    anchor = rest.index(frame.anchor)
    under = {len(names) - 1: frame.under.get(across[0], [])}
    return replace(frame, names=names, lines=frame.lines[days], cut=cut, anchor=anchor, under=under)


def _whole_days(frame: Frame) -> bool:
    dates = as_cells(frame.sample(frame.anchor))
    for order in ("day_first", "month_first", "year_first"):
        with suppress(InputError):
            return not (parse_stamps(dates, frame.fault, order=order).wall % DAY).any()
    return True  # the faulty date is reported with its line later


def _tells_the_time(frame: Frame, position: int) -> bool:
    name, cells = frame.names[position], frame.sample(position)
    counted = words.HOUR.are(name) or words.PERIOD.are(name) or words.TIME.are(name)
    return len(set(cells)) > 1 and (counted or kind_of(cells[0]) == "clock")


def _sums_the_day(frame: Frame, position: int) -> bool:
    numbers = any(kind_of(cell) == "number" for cell in frame.sample(position))
    return numbers and not words.ENTITY(frame.names[position])
