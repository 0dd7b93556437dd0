"""Delimited text with a time column and one column a series."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import decimal_mark, first_doubtful, parse_numbers, parse_times
from gridparley.inputs.table import Readings
from gridparley.inputs.text import quoted, read_text
from gridparley.inputs.units import plain_name

MAX_FILE_MB = 250
MAX_COLUMNS = 20_000
HEADER_WITHIN_LINES = 100

_TIME = re.compile(r"(time|timestamp|datetime|date_time|start|start_time|date)(_utc|_local)?")
_CHUNK_ROWS = 200
_JOIN = "\0"  # never in a text file


class CsvTable:
    """Splits the file once, and parses a column when it is first asked for."""

    def __init__(self, path: Path, zone: ZoneInfo) -> None:
        self._path = path
        text, self._notes = read_text(path, MAX_FILE_MB)
        lines = text.split("\n")
        header_line, self._separator, header = self._find_header(lines)
        self._width = len(header)
        self._parsed: dict[str, Readings] = {}

        clock = _time_columns(header)
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(header):
            if name and position not in clock:
                self._positions.setdefault(name, []).append(position)

        # A column is kept as a few long strings: one string a cell takes ten times the memory.
        self._chunks: list[list[str]] = [[] for _ in header]
        self._lines: list[int] = []
        rows = self._rows(lines, header_line, clock[0])
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            for column, cells in zip(self._chunks, zip(*chunk, strict=True), strict=True):
                column.append(_JOIN.join(cells))
        if not self._lines:
            raise InputError(
                f"{path}: no row under the header has a time like 2024-01-16T18:00; add the data"
            )

        if any(plain_name(header[position]).endswith("_utc") for position in clock):
            zone = ZoneInfo("UTC")
        stamps = [" ".join(parts) for parts in zip(*map(self._cells, clock), strict=True)]
        times, assumed = parse_times(stamps, zone, self._fault)
        if assumed:
            self._notes.append(f"{path.name}: {assumed}.")
        self._order = np.argsort(times, kind="stable")
        self._times = times[self._order]
        self._sorted_lines = np.array(self._lines, dtype=np.int64)[self._order]

    @property
    def columns(self) -> Sequence[str]:
        return list(self._positions)

    def readings(self, column: str) -> Readings:
        if column not in self._parsed:
            position, *others = self._positions[column]
            if others:
                raise InputError(f"{self._path}: two columns are called `{column}`; rename one")
            cells = self._cells(position)
            mark, notes = self._decimal_mark(column, cells)
            values = parse_numbers(
                cells, mark, lambda index, text: self._fault(index, f"in `{column}`, {text}")
            )
            self._parsed[column] = Readings(
                self._times, values[self._order], self._sorted_lines, (*self._notes, *notes)
            )
        return self._parsed[column]

    def _cells(self, position: int) -> list[str]:
        return _JOIN.join(self._chunks[position]).split(_JOIN)

    def _fault(self, index: int, text: str) -> InputError:
        return InputError(f"{self._path}, line {self._lines[index]}: {text}")

    def _find_header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1):
            for separator in "\t;,|":
                try:
                    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                except csv.Error:
                    continue
                names = [cell.strip() for cell in cells]
                words = [name for name in names if re.search(r"^[^\W\d]|[^\W\d]{2}", name)]
                # "Date: 2024-01-16" above the table names a time column too, but nothing else.
                if len(words) > 1 and _time_columns(names):
                    if len(names) > MAX_COLUMNS:
                        raise InputError(f"{self._path}: over {MAX_COLUMNS:,} columns; split it")
                    return number, separator, names
        raise InputError(
            f"{self._path}: found no header with a `time` column and a value column; "
            "begin the file with a line such as `time,load_kw`"
        )

    def _rows(self, lines: list[str], header_line: int, clock: int) -> Iterator[list[str]]:
        reader = csv.reader(
            islice(lines, header_line, None), delimiter=self._separator, skipinitialspace=True
        )
        number = header_line
        undated: list[int] = []
        try:
            for row in reader:
                number += 1
                if header_line + reader.line_num != number:
                    raise csv.Error("a quote is not closed")
                if len(row) != self._width:
                    row += [""] * (self._width - len(row))
                if not row[clock][:1].isdigit():
                    if row[0].startswith("#") or not "".join(row).strip():
                        continue
                    if not re.search(r"\d\d?[-/., ]+\d\d", row[clock]):
                        undated.append(number)
                        continue
                if undated and self._lines:
                    raise InputError(
                        f"{self._path}, line {undated[0]}: the row has no time; "
                        "give it one or remove the row"
                    )
                self._skip(undated)
                if "".join(row[self._width :]).strip():
                    raise InputError(
                        f"{self._path}, line {number}: {len(row)} cells under a header of "
                        f"{self._width}; name every column, and quote numbers that hold a comma"
                    )
                self._lines.append(number)
                yield row[: self._width]
        except csv.Error as error:
            raise InputError(f"{self._path}, line {number}: {error}; mend the row") from None
        self._skip(undated)

    def _skip(self, undated: list[int]) -> None:
        """Rows of units above the data, or of totals below it."""
        if undated:
            first, last = undated[0], undated[-1]
            which = f"line {first}" if first == last else f"lines {first} to {last}"
            self._notes.append(f"{self._path.name}: skipped {which}, without a time.")
            undated.clear()

    def _decimal_mark(self, column: str, cells: list[str]) -> tuple[str, list[str]]:
        if mark := decimal_mark(cells):
            return mark, []
        index = first_doubtful(cells)
        if index is None:
            return ".", []
        others = (self._cells(positions[0]) for positions in self._positions.values())
        if mark := decimal_mark(chain.from_iterable(others)):
            return mark, []

        mark = "," if "," in cells[index] else "."
        if mark == "." and self._separator != ";":
            return mark, []
        # Numbers with three decimals throughout are decimals; 987 beside 1.234 may be thousands.
        if self._separator != "," and all(mark in cell for cell in cells if cell.strip("0 ")):
            return mark, [f"{self._path.name}: `{mark}` in `{column}` was read as a decimal mark."]
        raise self._fault(
            index,
            f"in `{column}`, the `{mark}` of {quoted(cells[index])} marks decimals or thousands; "
            "save the file with commas between cells, decimal points and no thousands separator",
        )


def _time_columns(header: list[str]) -> list[int]:
    """The position of the time column, or those of a date and a time of day."""
    found: dict[str, int] = {}
    for position, name in enumerate(header):
        if match := _TIME.fullmatch(plain_name(name)):
            found.setdefault(match[1], position)
    date = found.pop("date", None)
    if date is None:
        return [found["time"]] if "time" in found else list(found.values())[:1]
    of_day = [found[name] for name in ("time", "start_time", "start") if name in found]
    return [date, *of_day[:1]] if of_day or not found else list(found.values())[:1]
