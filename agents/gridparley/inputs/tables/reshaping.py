"""Small sheets that have no column of dates, given one."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest

import numpy as np

from gridparley.inputs.tables.periods import period_of
from gridparley.inputs.tables.runs import kind_of
from gridparley.inputs.tables.sheet import MAX_COLUMNS, OWN_SEPARATOR, Sheet
from gridparley.inputs.timeline import Integers

_MOST_CELLS = 3_000_000
_TOP_ROWS = 50
_DATE = re.compile(r"\b\d{1,4}([-./])\d\d?\1\d{2,4}\b")


def reshaped(sheet: Sheet, filled: Integers) -> Sheet | None:
    if len(filled) > MAX_COLUMNS or len(filled) * sheet.widths.max() > _MOST_CELLS:
        return None
    rows = [sheet.row(n) for n in filled.tolist()]
    return _turned(sheet, rows) or _dated_by_title(sheet, rows, sheet.lines[filled])


def _sheet(like: Sheet, rows: Iterable[Sequence[str]]) -> Sheet:
    text = "\n".join(map(OWN_SEPARATOR.join, rows))
    sheet = Sheet(like.path, text.encode(), OWN_SEPARATOR, like.name)
    sheet.separator = like.separator
    return sheet


def _turned(sheet: Sheet, rows: list[list[str]]) -> Sheet | None:
    """With rows for columns, if the dates run across the top."""
    dates = [sum(kind_of(cell) == "date" for cell in row[:9]) for row in rows[:_TOP_ROWS]]
    top = next((n for n, count in enumerate(dates) if count > 2), None)
    if top is None or not any(kind_of(cell) == "number" for row in rows[top:] for cell in row[1:9]):
        return None
    turned = _sheet(sheet, [*rows[:top], *zip_longest(*rows[top:], fillvalue="")])
    turned.lines, turned.turned = turned.lines - top, True
    return turned


def _dated_by_title(sheet: Sheet, rows: list[list[str]], lines: Integers) -> Sheet | None:
    """One day's table, if the lines above it name one day."""
    for header, (row, below) in enumerate(pairwise(rows[:_TOP_ROWS])):
        if kind_of(below[0]) == "clock" or sum(map(bool, map(period_of, row[:30]))) >= 23:
            above = [cell for title in rows[: header + 1] for cell in title]
            break
    else:
        return None
    # A day with a time beside it is when the file was made.
    days = {day[0] for cell in above if ":" not in cell[-6:] for day in _DATE.finditer(cell)}
    if len(days) != 1:
        return None
    day = days.pop()
    body = [[day if any(kind_of(c) == "number" for c in r) else "", *r] for r in rows[header + 1 :]]
    names = ["date", *(cell if kind_of(cell) != "date" else "" for cell in row)]
    dated = _sheet(sheet, [*rows[:header], names, *body])
    dated.lines = np.array(lines)
    return dated
