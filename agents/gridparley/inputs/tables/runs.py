"""Where a sheet's data begins: at a run of rows that have a date in the same column."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Literal

from gridparley.inputs.cells import shape_of
from gridparley.inputs.tables import words
from gridparley.inputs.tables.numbers import form_of, is_nothing
from gridparley.inputs.tables.spelling import spell
from gridparley.inputs.tables.stamps import COUNTED

HEADER_WITHIN_ROWS = 500
ENOUGH_ROWS = 30

Kind = Literal["empty", "number", "date", "clock", "text"]


def kind_of(cell: str) -> Kind:
    return _kind(shape_of(cell[:200]))


@lru_cache(maxsize=8192)
def _kind(shape: str) -> Kind:
    if is_nothing(shape):
        return "empty"
    if form_of(shape):
        return "number"
    if spelled := spell(shape):
        return "date" if spelled[0].dated else "clock"
    return "text"


def is_counted_date(cell: str) -> bool:
    """A number that is a date, if its column's name says so."""
    return bool(
        re.fullmatch(r"(19|20|21)\d\d[01]\d[0-3]\d(\d\d){0,3}", cell, re.ASCII)
        or (COUNTED.fullmatch(shape_of(cell)) and not re.match(r"[^3-6]\d{4}\b|0", cell))
    )


@dataclass
class Run:
    first: int  # row
    anchor: tuple[int, ...]  # the column of the date, or those of its year, month and day
    counted: bool  # the dates look like numbers
    spelling: str
    rows: int = 0
    numbers: int = 0  # rows that have one

    @property
    def score(self) -> int:
        return self.rows + 2 * self.numbers


def find_run(rows: Iterable[list[str]]) -> Run | None:
    """The longest, begun at any earlier one like it. Lines above a header have dates too."""
    runs: list[Run] = []
    run, names = None, _Names()
    for index, row in enumerate(islice(rows, HEADER_WITHIN_ROWS)):
        if not any(row) or (row[0].startswith("#") and run):
            continue
        # Times stand near an edge, however wide the table.
        near = range(len(row)) if len(row) < 60 else [*range(40), *range(len(row) - 20, len(row))]
        kinds = {position: kind_of(row[position]) for position in near}
        anchor = names.anchor(row, kinds) if len(row) > 1 and row[0][:1] != "#" else None
        if (
            anchor is None
            and run
            and "clock" in kinds.values()
            and not any(row[run.anchor[0] :][:1])
        ):
            anchor = run.anchor  # the date is written once a day
        if anchor is None:
            run = None
            names.learn(row, kinds)
            continue
        if run is None or run.anchor != anchor:
            cell = row[anchor[0]]
            spelling = re.sub(r"\w+", "9", cell)[:5]
            runs.append(run := Run(index, anchor, kind_of(cell) == "number", spelling))
        run.rows += 1
        run.numbers += any(kind == "number" and at not in anchor for at, kind in kinds.items())
        if run.rows >= ENOUGH_ROWS:
            break
    if not runs:
        return None
    best = max(reversed(runs), key=lambda run: run.score)
    like = (run for run in runs if (run.anchor, run.spelling) == (best.anchor, best.spelling))
    best.first = next(run.first for run in like if run.numbers or run is best)
    return best


class _Names:
    """What the rows so far say of columns whose dates are numbers."""

    def __init__(self) -> None:
        self._timed: set[int] = set()
        self._split: tuple[int, ...] = ()

    def learn(self, row: list[str], kinds: dict[int, Kind]) -> None:
        texts = [position for position, kind in kinds.items() if kind == "text"]
        if len(texts) > 1 and "date" not in kinds.values():
            self._timed |= {position for position in texts if words.TIME(row[position])}
        parts = [
            next((position for position in texts if name.are(row[position])), -1)
            for name in (words.YEAR, words.MONTH, words.DAY)
        ]
        if min(parts) >= 0:
            self._split = tuple(parts)

    def anchor(self, row: list[str], kinds: dict[int, Kind]) -> tuple[int, ...] | None:
        for position, kind in kinds.items():
            if kind == "date":
                return (position,)
        for position in sorted(self._timed):
            if kinds.get(position) == "number" and is_counted_date(row[position]):
                return (position,)
        split = self._split or (0, 1, 2)
        if len(row) > max(*split, 3):
            date = " ".join(row[position] for position in split)
            if re.fullmatch(r"(19|20|21)\d\d [01]?\d [0-3]?\d", date):
                return split
        return None
