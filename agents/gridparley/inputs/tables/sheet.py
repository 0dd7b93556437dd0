"""Delimited text as the places of its cells, from which a column is cut when it is needed."""

import itertools
import re
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridparley.errors import InputError
from gridparley.inputs.cells import MAX_CELL_BYTES, Bytes, Cells, Mask, matrix, text_of
from gridparley.inputs.timeline import Integers

MAX_COLUMNS = 20_000
MAX_ROWS = 12_000_000
MAX_CELLS = 100_000_000

OWN_SEPARATOR = "\x1f"  # between the cells of a workbook or a page, which need no quotes

_LONGEST_TEXT = 1000
_STRIP = 16  # columns
_CHUNK = 1 << 20
_QUOTE, _NEWLINE = ord('"'), ord("\n")
_WRAPPING = b" \t\"'"

_Places = tuple[Bytes, Integers, Integers]  # where some cells begin in those, and their sizes


class Sheet:
    def __init__(self, path: Path, data: bytes, separator: str, name: str = "") -> None:
        self.path, self.separator, self.name = path, separator, name
        self.turned = False  # its rows were the columns of the file
        self._bytes = np.frombuffer(b"".join([data, b"\n", bytes(MAX_CELL_BYTES)]), np.uint8)
        self._strip: tuple[int, Integers, Bytes, Integers] | None = None
        quotes = None
        if separator != OWN_SEPARATOR and b'"' in data:
            quotes = self._quotes()
            if not self._paired(quotes):
                quotes = self._without_stray(data, quotes)
        self._ends, last_cells = self._split(quotes)
        self._first = np.append(0, last_cells[:-1] + 1)  # each row's first cell
        self.widths: Integers = last_cells + 1 - self._first
        if self.widths.max() > MAX_COLUMNS:
            raise InputError(f"{path}: over {MAX_COLUMNS:,} columns; split it")
        self.lines: Integers = np.arange(1, len(self.widths) + 1)
        if quotes is not None and data.count(b"\n") >= len(self.widths):
            breaks = np.flatnonzero(self._bytes == _NEWLINE)
            self.lines = np.searchsorted(breaks, self._ends[self._first] + 1) + 1

    def __len__(self) -> int:
        return len(self.widths)

    def where(self, line: int) -> str:
        what = "column" if self.turned else "row" if self.name else "line"
        return ", ".join(filter(None, [str(self.path), self.name, f"{what} {line}"]))

    def tabbed(self) -> bytes:
        """A workbook's sheet as it would be saved as text."""
        return self._bytes[:-MAX_CELL_BYTES].tobytes().replace(OWN_SEPARATOR.encode(), b"\t")

    def blank(self) -> Mask:
        """Rows of nothing but separators."""
        size = self._ends[self._first + self.widths] - self._ends[self._first]
        return np.asarray(size == self.widths)

    def row(self, index: int) -> list[str]:
        first = self._first[index]
        ends = self._ends[first : first + self.widths[index] + 1]
        raw, marks = self._bytes[ends[0] + 1 : ends[-1]].tobytes(), (ends - ends[0]).tolist()
        return [
            tidy(text_of(raw[a : min(b - 1, a + _LONGEST_TEXT)]))
            for a, b in itertools.pairwise(marks)
        ]

    def column(self, position: int, rows: Integers) -> Cells:
        source, begins, sizes = self._in_strip(position, rows) or self._in_file(position, rows)
        width = int(np.clip(sizes.max(initial=1), 1, MAX_CELL_BYTES))
        block = sliding_window_view(source, width)[begins]
        if sizes.min(initial=width) < width:
            block *= (
                np.arange(width, dtype=np.uint8) < sizes.clip(max=width).astype(np.uint8)[:, None]
            )
        if width == MAX_CELL_BYTES:
            block[sizes > width, -1] = ord("~")
        cells: Cells = block.view(f"S{width}").ravel()
        flat = block.tobytes()
        if b'="' in flat:
            block[matrix(cells)[:, 0] == ord("="), 0] = ord(" ")
        if any(mark in flat for mark in _WRAPPING):
            cells = np.strings.strip(cells, _WRAPPING)
        return cells

    def _in_file(self, position: int, rows: Integers) -> _Places:
        present = self.widths[rows] > position
        cell = self._first[rows] + position * present
        begins = self._ends[cell] + 1
        return self._bytes, begins, (self._ends[cell + 1] - begins) * present

    def _in_strip(self, position: int, rows: Integers) -> _Places | None:
        """A wide table's rows lie far apart in memory, so neighbouring columns are cut together."""
        left = position - position % _STRIP
        if not left or len(rows) < 1000 or self.widths[rows].min() < left + _STRIP:
            return None
        if not (self._strip and self._strip[0] == left and np.array_equal(self._strip[1], rows)):
            ends = sliding_window_view(self._ends, _STRIP + 1)[self._first[rows] + left]
            width = int((ends[:, -1] - ends[:, 0]).max())
            if width > MAX_CELL_BYTES:
                return None
            cut = sliding_window_view(self._bytes, width)[ends[:, 0] + 1]
            begins = (ends - ends[:, :1]).T + np.arange(len(rows)) * width
            self._strip = left, rows, np.append(cut, np.zeros(width, np.uint8)), begins.copy()
        *_, source, begins = self._strip
        own, following = begins[position - left : position - left + 2]
        return source, own, following - own - 1

    def _split(self, quotes: Integers | None) -> tuple[Integers, Integers]:
        """Where each cell ends, after a first -1; and which cells end a row."""
        ends, last_cells = [np.array([-1], dtype=np.int32)], []
        cells = rows = 0
        for begin in range(0, len(self._bytes), _CHUNK):
            chunk = self._bytes[begin : begin + _CHUNK]
            found = np.flatnonzero((chunk == ord(self.separator)) | (chunk == _NEWLINE)) + begin
            if quotes is not None:
                found = found[np.searchsorted(quotes, found) % 2 == 0]
            last_cells.append(np.flatnonzero(self._bytes[found] == _NEWLINE) + cells)
            ends.append(found.astype(np.int32))
            cells, rows = cells + len(found), rows + len(last_cells[-1])
            if cells > MAX_CELLS or rows > MAX_ROWS:
                raise InputError(
                    f"{self.path}: over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; split it"
                )
        return np.concatenate(ends), np.concatenate(last_cells)

    def _quotes(self) -> Integers:
        is_quote = self._bytes == _QUOTE
        if np.count_nonzero(is_quote) > MAX_CELLS:
            raise InputError(f"{self.path}: over {MAX_CELLS:,} quotation marks; split it")
        return np.flatnonzero(is_quote)

    def _paired(self, quotes: Integers) -> bool:
        """Whether every quote opens or closes a cell."""
        beside = _among(f'{self.separator}\n\0 "=')
        opens, closes = self._bytes[quotes[::2] - 1], self._bytes[quotes[1::2] + 1]
        return len(quotes) % 2 == 0 and bool(beside[opens].all() and beside[closes].all())

    def _without_stray(self, data: bytes, quotes: Integers) -> Integers:
        """An odd quote in a title is only a character. In a row of data it is a fault."""
        breaks = np.append(-1, np.flatnonzero(self._bytes == _NEWLINE))
        lines = np.searchsorted(breaks, quotes)
        odd = np.bincount(lines) % 2 == 1
        opening = re.compile(rb'(^|%s) *"[^"]*$' % re.escape(self.separator.encode()))
        for line in np.flatnonzero(odd)[:1000]:
            text = data[breaks[line - 1] + 1 : breaks[line]][:1000]
            if opening.search(text) and re.search(rb"\d[-/.]\d\d?[-/.]\d", text):
                raise InputError(f"{self.where(int(line))}: a quote is not closed; mend the row")
        return np.asarray(quotes[~odd[lines]])


def tidy(cell: str) -> str:
    cell = cell.strip()
    if cell.startswith(('"', '="')):
        cell = cell.removeprefix("=")[1:].removesuffix('"').replace('""', '"')
    elif cell.startswith("'"):
        cell = cell[1:].removesuffix("'")
    return " ".join(cell.split()) if "\n" in cell else cell.strip()


def _among(characters: str) -> Mask:
    table = np.zeros(256, dtype=bool)
    table[list(characters.encode())] = True
    return table
