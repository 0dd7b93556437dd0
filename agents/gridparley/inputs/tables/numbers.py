"""A column of text as numbers. The decimal mark is settled for the column as a whole."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridparley.inputs.cells import (
    Bytes,
    Cells,
    Fault,
    by_shape,
    matrix,
    shape_of,
    shapes_of,
    text_of,
)
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import Floats, Integers
from gridparley.inputs.units import Unit, unit_of

_NOTHING = {
    *("", "-", "--", "---", "—", "?", ".", "*", "na", "n/a", "n.a.", "#n/a", "#nv", "#n/b", "n/e"),
    *("nan", "null", "none", "nil", "missing", "unknown", "unavailable", "no data", "k.a.", "nd"),
}
_SPREADSHEET_ERROR = re.compile(r"#[a-z/09]{2,9}[!?]")
MARKS = {"point": ".", "comma": ",", None: None}

_FORMS = {
    mark: re.compile(
        rf"(\d+|9\d{{0,2}}([{group}' ]\d{{3}})+|9\d?(,\d\d)+,\d{{3}}(?=\.)|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_MONEY = r"(?:[$€£]|EUR|USD|GBP|kr\.?)"
_CELL = re.compile(
    rf"(?P<before>\(?[-+]? ?{_MONEY}? ?[-+]?)(?P<body>[\d.,](?:[\d.,' ]*[\d.,])?(?:[eE][-+]?\d+)?)"
    r"(?P<minus>-?) ?(?P<after>[^\d()]{0,20}|[^\d()]{1,8}/c?m9)(?P<close>\)?)",
    re.ASCII,
)


def is_nothing(shape: str) -> bool:
    return shape.lower() in _NOTHING or bool(_SPREADSHEET_ERROR.fullmatch(shape.lower()))


@dataclass(frozen=True)
class Form:
    marks: str  # the decimal marks with which it is a number
    body: range  # of bytes
    negative: bool
    unit: Unit | None


@lru_cache(maxsize=8192)
def form_of(shape: str) -> Form | None:
    match = _CELL.fullmatch(shape) if len(shape) < 80 else None
    if not match or ("(" in match["before"]) != bool(match["close"]):
        return None
    after = match["after"].replace("m9", "m2")
    unit = unit_of(match["before"].strip("(-+ ") + after) if after else None
    if after and not unit and not re.fullmatch(rf"{_MONEY}|%|V|A|Hz|m³|p|ct|hPa|mm|°", after):
        return None
    marks = "".join(mark for mark, form in _FORMS.items() if form.fullmatch(match["body"]))
    begin = len(match["before"].encode())
    negative = "-" in match["before"] or bool(match["minus"] or match["close"])
    return Form(marks, range(begin, begin + len(match["body"])), negative, unit) if marks else None


def cell_form(cell: str) -> Form | None:
    shape = shape_of(cell)
    if zero := re.match(r"\D*0", cell):
        shape = f"{zero[0]}{shape[zero.end() :]}"
    return form_of(shape)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    forms = (cell_form(cell) for cell in cells if "." in cell or "," in cell)
    return next((form.marks for form in forms if form and len(form.marks) == 1), None)


@dataclass(frozen=True)
class Habits:
    """What the rest of a file says of its numbers."""

    separator: str = ","
    stated: str | None = None  # the user's decimal mark
    elsewhere: Callable[[], str | None] = lambda: None  # the mark of its other columns
    american: bool = False  # its dates have the month first


def parse_numbers(
    cells: Cells, fault: Fault, habits: Habits, unit: Unit | None = None
) -> tuple[Floats, list[str]]:
    """NaN for no value. A cell with a unit of its own is converted to `unit`."""
    flat, plain = cells.tobytes(), habits.stated == "."
    if not habits.stated and b"," not in flat:
        sample = map(text_of, cells[:: len(cells) // 20 + 1].tolist())
        plain = (
            decimal_mark(sample) or ("." if habits.separator == "," else habits.elsewhere())
        ) == "."
    # Short numbers have few shapes, and are read sooner by those.
    short = cells.itemsize <= 8 and not flat.translate(None, b"0123456789.-\0")
    if plain and not short and b"_" not in flat:
        with suppress(ValueError):
            empty = cells == b""
            return (np.where(empty, b"nan", cells) if empty.any() else cells).astype(np.float64), []

    groups = _forms(cells, fault)
    mark, notes = (
        (stated, [])
        if (stated := "." if plain else habits.stated)
        else _mark(cells, groups, fault, habits)
    )
    values, block = np.full(len(cells), np.nan), matrix(cells)
    for shape, form, rows in groups:
        first = int(rows[0])
        cell = quoted(text_of(cells[first]))
        if mark not in form.marks:
            raise fault(first, f"{cell} has another decimal mark than the rest; use `{mark}` only")
        found = _values(block[rows], shape, form, mark)
        if form.unit and unit and form.unit != unit:
            if (form.unit.quantity, form.unit.energy) != (unit.quantity, unit.energy):
                raise fault(first, f"{cell} is not in {unit.label} like the rest; correct it")
            found = (found * form.unit.factor + form.unit.offset - unit.offset) / unit.factor
        values[rows] = found
    return values, notes


def _values(block: Bytes, shape: bytes, form: Form, mark: str) -> Floats:
    kept = [n for n in form.body if shape[n] == ord(mark) or shape[n] not in b".,' "]
    whole, _, part = bytes(shape[n] for n in kept).partition(mark.encode())
    if len(kept) <= 15 and (whole + part).isdigit():  # exact, and several times as quick
        number = np.zeros(len(block), dtype=np.int64)
        for place in kept:
            if shape[place] != ord(mark):
                number = number * 10 + (block[:, place] - ord("0"))
        values: Floats = number / 10 ** len(part)
    else:
        digits = np.ascontiguousarray(block[:, kept])
        digits[digits == ord(",")] = ord(".")
        values = digits.view(f"S{len(kept)}").ravel().astype(np.float64)
    return -values if form.negative else values


def _forms(cells: Cells, fault: Fault) -> list[tuple[bytes, Form, Integers]]:
    shapes, block = shapes_of(cells), matrix(cells)
    # A first digit of 0 stays, as 0,125 cannot be a hundred and twenty-five.
    rows, first = np.arange(len(cells)), (matrix(shapes) == ord("9")).argmax(axis=1)
    zero = block[rows, first] == ord("0")
    matrix(shapes)[rows[zero], first[zero]] = ord("0")
    groups = []
    for shape, rows in by_shape(shapes):
        if form := form_of(text_of(shape)):
            groups.append((shape, form, rows))
        elif not is_nothing(text_of(shape)):
            cell = quoted(text_of(cells[rows[0]]))
            raise fault(int(rows[0]), f"{cell} is not a number; correct it or empty the cell")
    return groups


def _mark(
    cells: Cells, groups: list[tuple[bytes, Form, Integers]], fault: Fault, habits: Habits
) -> tuple[str, list[str]]:
    if sure := next((form.marks for _, form, _ in groups if len(form.marks) == 1), None):
        return sure, []
    bodies = [(shape[form.body.start : form.body.stop], rows) for shape, form, rows in groups]
    doubtful = [(body, rows) for body, rows in bodies if b"." in body or b"," in body]
    if not doubtful:
        return ".", []
    if mark := habits.elsewhere():
        return mark, []
    mark = "," if b"," in doubtful[0][0] else "."
    if mark == "." and habits.separator != ";":
        return mark, []
    # Who parts cells by commas seldom writes decimal commas, and 987 is far from 1.234.
    hundreds = any(len(body) == 3 and body.isdigit() for body, _ in bodies)
    if mark == habits.separator == "," and (hundreds or habits.american):
        return ".", ["`,` was read as marking thousands, which `decimal` can change"]
    # Numbers with three decimals throughout are decimals; 987 beside 1.234 may be thousands.
    if habits.separator != "," and all(mark.encode() in body or body == b"0" for body, _ in bodies):
        return mark, [f"`{mark}` was read as a decimal mark, which `decimal` can change"]
    index = int(doubtful[0][1][0])
    raise fault(
        index,
        f"the `{mark}` of {quoted(text_of(cells[index]))} marks decimals or thousands; "
        "name the decimal mark with `decimal: point` or `decimal: comma`",
    )
