"""Rows whose first cell says what they are, perhaps saved again by a spreadsheet."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import Fault
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import Floats


def records(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with its line, and without the empty cells around it."""
    # A spreadsheet with decimal commas has as many of those as separators, but never more.
    sample = text[len(text) // 2 :][:20_000] if len(text) > 40_000 else text
    separator = max("\t;|", key=sample.count)
    if 3 * sample.count(separator) <= sample.count(","):
        separator = ","
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip(" \xa0" + separator)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                if len(cells) == 1 and separator in cells[0]:  # the whole row was in one cell
                    cells = cells[0].split(separator)
            except csv.Error as error:
                raise InputError(f"{path}, line {number}: {error}; mend the row") from None
        else:
            cells = line.split(separator)
        if " " in line or "\xa0" in line:
            cells = [cell.strip() for cell in cells]
        if any(cells):
            yield number, cells


def numbers(cells: Sequence[str], fault: Fault) -> Floats:
    """NaN for an empty cell. These formats have no thousands separator, so a comma is decimal."""
    with suppress(ValueError):
        values = np.array(cells, dtype=np.float64)
        if not np.isinf(values).any():
            return values
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        with suppress(ValueError):
            values[index] = float(cell.replace(",", ".").replace("−", "-"))
        if cell and not np.isfinite(values[index]):
            raise fault(index, f"{quoted(cell)} is not a number; correct it or empty the cell")
    return values


def some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
