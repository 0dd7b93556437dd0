"""A sheet's blocks of data, each with its header and the text around it."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import Cells, Mask, distinct, shapes_of, text_of
from gridparley.inputs.tables import words
from gridparley.inputs.tables.reshaping import reshaped
from gridparley.inputs.tables.runs import Run, find_run, kind_of
from gridparley.inputs.tables.sheet import Sheet
from gridparley.inputs.tables.stamps import COUNTED
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import Integers
from gridparley.inputs.units import unit_of

MAX_TEXT_ROWS = 100_000  # between and below the data
MAX_BLOCKS = 2000  # that differ in their header or title

_TEXT_CELLS = 3_000_000
_DATELIKE = re.compile(r"\d\S*[-/.: ]+\d\d")


@dataclass
class Frame:
    """Rows of data under one header."""

    sheet: Sheet
    names: list[str]
    lines: Integers
    cut: Callable[[int, Integers], Cells]  # a column's cells in some of the rows
    anchor: int  # a column of dates
    title: str = ""
    under: dict[int, list[str]] = field(default_factory=dict)  # the header, such as units
    around: list[list[str]] = field(default_factory=list)  # the rows above and below the data
    notes: list[str] = field(default_factory=list)

    def cells(self, position: int) -> Cells:
        return self.cut(position, np.arange(len(self.lines)))

    def sample(self, position: int) -> list[str]:
        return [text_of(cell) for cell in self.cut(position, self._sampled).tolist()]

    @cached_property
    def _sampled(self) -> Integers:
        count = len(self.lines)
        return np.union1d(np.arange(min(count, 12)), np.linspace(0, count - 1, 38).astype(int))

    def fault(self, index: int, text: str) -> InputError:
        return InputError(f"{self.sheet.where(int(self.lines[index]))}: {text}")


def find_frames(sheet: Sheet, again: bool = False) -> list[Frame]:
    """None, if the sheet has no rows with a date."""
    filled = np.flatnonzero(~sheet.blank())
    run = find_run(sheet.row(int(n)) for n in filled)
    if not (run and run.numbers) and not again and (other := reshaped(sheet, filled)):
        return find_frames(other, again=True)
    return _Layout(sheet, run, filled).frames() if run else []


class _Layout:
    def __init__(self, sheet: Sheet, run: Run, filled: Integers) -> None:
        self._sheet, self._run, self._anchor = sheet, run, run.anchor[0]
        self._above = [(int(n), row) for n in filled[: run.first] if any(row := sheet.row(n))]
        self._rows = filled[run.first :]
        self._first = sheet.row(self._rows[0])
        self._dates = self._date_cells()
        self._skipped: list[int] = []

    def _date_cells(self) -> Cells:
        dates, *others = (self._sheet.column(position, self._rows) for position in self._run.anchor)
        for part in others:
            dates = np.strings.add(np.strings.add(dates, b"-"), part)
        return dates

    def _dated(self) -> Mask:
        shapes, codes = distinct(shapes_of(self._dates))
        if len(shapes) > MAX_TEXT_ROWS:
            raise self._too_much_text()
        dated: Mask = np.array([self._is_date(text_of(shape)) for shape in shapes])[codes]
        if not dated.all() or self._anchor:
            dated &= ~np.strings.startswith(self._sheet.column(0, self._rows), b"#")
        clock = next((n for n, cell in enumerate(self._first) if kind_of(cell) == "clock"), None)
        if clock is not None and (empty := self._dates == b"").any():
            latest = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), 0))
            self._dates = np.where(empty, self._dates[latest], self._dates)
            shapes, codes = distinct(shapes_of(self._sheet.column(clock, self._rows)))
            dated |= empty & np.array([kind_of(text_of(s)) == "clock" for s in shapes])[codes]
        return dated

    def _is_date(self, shape: str) -> bool:
        counted = COUNTED.fullmatch(shape) or re.fullmatch("9{8}(99){0,3}", shape)
        return kind_of(shape) == "date" or bool(self._run.counted and counted)

    def frames(self) -> list[Frame]:
        dated = self._dated()
        names, under, titles = self._header(self._above)
        block = (tuple(names), self._title(titles))
        blocks: dict[tuple[tuple[str, ...], str], list[Integers]] = {}
        around = [row for _, row in titles]
        edges = [0, *(np.flatnonzero(np.diff(dated)) + 1).tolist(), len(dated)]
        texts = self._sheet.widths[self._rows[~dated]]
        if len(texts) > MAX_TEXT_ROWS or texts.sum() > _TEXT_CELLS:
            raise self._too_much_text()
        for begin, end in itertools.pairwise(edges):
            if dated[begin]:
                blocks.setdefault(block, []).append(np.arange(begin, end))
                continue
            if len(blocks) > MAX_BLOCKS:
                raise self._too_much_text()
            rows = [(int(n), row) for n in self._rows[begin:end] if any(row := self._sheet.row(n))]
            if end == len(dated):
                self._pass_over(rows, below=True)
                around += [row for _, row in rows[:200]]
            else:
                block = self._next_block(rows, block)

        frames = []
        for (header, title), parts in blocks.items():
            kept = np.concatenate(parts)
            rows_kept = self._rows[kept]
            self._check_width(rows_kept, len(header))
            cut = partial(_cut, self._sheet, rows_kept, self._anchor, self._dates[kept])
            lines = self._sheet.lines[rows_kept]
            frame = Frame(self._sheet, list(header), lines, cut, self._anchor, "", under, around)
            if len(blocks) > 1:
                flow, sure = words.direction_of(header[self._anchor])  # "Energy Received period"
                frame.title = flow if flow and sure else title
            for position in self._run.anchor[1:]:
                frame.names[position] = ""
            frames.append(frame)
        if self._skipped and frames:
            first, more = self._sheet.lines[self._skipped[0]], len(self._skipped) - 1
            also = f" and {more} more" if more else ""
            frames[0].notes.append(f"skipped line {first}{also}, without a time")
        return frames

    def _header(
        self, above: list[tuple[int, list[str]]]
    ) -> tuple[list[str], dict[int, list[str]], list[tuple[int, list[str]]]]:
        """The names, what stands under each, and the other rows."""
        near = [n for n in range(len(above))[-6:] if self._could_head(above[n][1])]
        if not near:
            self._pass_over(above[-1:], below=True, quietly=True)
            width = int(np.median(self._sheet.widths[self._rows]))
            return [f"column {n + 1}" for n in range(width)], {}, above
        chosen = near.pop()
        # Rows of units or codes may stand between the names and the data.
        while (
            near
            and near[-1] == chosen - 1
            and self._is_subheading(above[chosen][1], above[near[-1]][1])
        ):
            chosen = near.pop()
        names = list(above[chosen][1])
        names[0] = names[0].lstrip("#% ")
        filled = [name for name in names if name]
        if len(set(filled)) < len(filled) and near and near[-1] == chosen - 1:
            group = ""  # a heading over several columns stands in the first of them
            for position, upper in enumerate(above[chosen - 1][1][: len(names)]):
                group = upper or group
                if names[position] and position != self._anchor and group != names[position]:
                    names[position] = f"{group} {names[position]}".strip()
        under: dict[int, list[str]] = {}
        self._pass_over(above[chosen + 1 :], below=True, quietly=True)
        for _, row in above[chosen + 1 :]:
            for position, cell in enumerate(row):
                under.setdefault(position, []).append(cell)
        alone = [(n, row) for n, row in above[chosen + 1 :] if sum(map(bool, row)) == 1]
        return names, under, above[:chosen] + alone

    def _could_head(self, row: list[str]) -> bool:
        if any(kind_of(cell) == "date" for cell in row[:60]) or self._is_spoilt(row):
            return False
        if row[0].startswith("#") and len(row) != len(self._first):
            return False
        return len(set(row) - {""}) > 1 or (any(row[1:]) and not row[0])

    def _is_subheading(self, row: list[str], upper: list[str]) -> bool:
        lower_name, upper_name = ("".join(each[self._anchor :][:1]) for each in (row, upper))
        if sum(map(bool, upper)) + (not upper_name) < sum(map(bool, row)):
            return False
        cells = [cell for position, cell in enumerate(row) if cell and position != self._anchor]
        units = sum(len(cell) < 12 and bool(unit_of(cell) or cell[0] in "([") for cell in cells)
        if words.TIME(upper_name) and (not words.TIME(lower_name) or "Number" in cells):
            return True
        same = not upper_name or upper_name == lower_name or not words.TIME(lower_name)
        return same and units * 2 >= len(cells) and all(len(cell) < 12 for cell in cells)

    def _is_spoilt(self, row: list[str]) -> bool:
        """A row of data whose date is mistyped."""
        cell = "".join(row[self._anchor :][:1])
        like = _DATELIKE.search(cell) and sum(map(str.isdigit, cell)) * 2 > len(cell)
        return bool(like) and self._has_number(row) and not row[0].startswith("#")

    def _has_number(self, row: list[str]) -> bool:
        return any(kind_of(cell) == "number" for cell in row[:200])

    def _next_block(
        self, rows: list[tuple[int, list[str]]], block: tuple[tuple[str, ...], str]
    ) -> tuple[tuple[str, ...], str]:
        rows = [(n, row) for n, row in rows if not row[0].startswith("#")]
        names = block[0]
        for at, (_, row) in reversed(list(enumerate(rows))):
            filled = sum(map(bool, row))
            fresh = filled > 1 and filled >= sum(map(bool, names)) - 1 and not self._has_number(row)
            if tuple(row) == names or (fresh and words.TIME("".join(row[self._anchor :][:1]))):
                self._pass_over(rows[:at] + rows[at + 1 :], below=True, quietly=True)
                return tuple(row), self._title(rows[:at]) if at else block[1]
        self._pass_over(rows, below=False)
        title = self._title(rows)
        return (names, title) if words.direction_of(title)[0] else block

    def _title(self, rows: list[tuple[int, list[str]]]) -> str:
        """The last line before a block, unless it only says which day follows."""
        texts = [" ".join(filter(None, row)) for _, row in rows if not words.TOTAL(row[0])]
        text = texts[-1][:80] if texts else ""
        return (words.direction_of(text)[0] or "") if _DATELIKE.search(text) else text

    def _pass_over(
        self, rows: list[tuple[int, list[str]]], *, below: bool, quietly: bool = False
    ) -> None:
        for index, row in rows:
            if row[0].startswith("#"):
                continue
            where = self._sheet.where(int(self._sheet.lines[index]))
            if self._is_spoilt(row):
                raise InputError(
                    f"{where}: {quoted(row[self._anchor])} is not a date and time like the others; "
                    "write them as in 2024-01-16T18:00+01:00"
                )
            if not below and self._has_number(row) and not any(map(words.TOTAL, row[:5])):
                raise InputError(f"{where}: the row has no time; give it one or remove the row")
            if not quietly:
                self._skipped.append(index)

    def _check_width(self, rows: Integers, width: int) -> None:
        wide = rows[self._sheet.widths[rows] > width]
        for position in range(width, int(self._sheet.widths[wide].max(initial=0))):
            wide = wide[self._sheet.widths[wide] > position]
            if (extra := self._sheet.column(position, wide) != b"").any():
                row = wide[extra.argmax()]
                raise InputError(
                    f"{self._sheet.where(int(self._sheet.lines[row]))}: {self._sheet.widths[row]} "
                    f"cells under a header of {width}; name every column, and quote numbers that "
                    "hold a comma"
                )

    def _too_much_text(self) -> InputError:
        return InputError(
            f"{self._sheet.path}: over {MAX_TEXT_ROWS:,} rows without a time, or over "
            f"{MAX_BLOCKS:,} headers; keep only the table"
        )


def _cut(sheet: Sheet, rows: Integers, anchor: int, dates: Cells, at: int, some: Integers) -> Cells:
    return dates[some] if at == anchor else sheet.column(at, rows[some])
