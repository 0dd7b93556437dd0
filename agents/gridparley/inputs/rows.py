"""A table's cells as text, for readers of tables that are no series."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import Fault, decimal_mark, parse_numbers, parse_times
from gridparley.inputs.table import Hints
from gridparley.inputs.text import read_text
from gridparley.inputs.timeline import Floats


@dataclass(frozen=True)
class Rows:
    cells: list[list[str]]  # stripped and of one width, with any title but no empty row
    lines: list[int]
    notes: tuple[str, ...]


def read_rows(path: Path, hints: Hints) -> Rows:
    text, notes = read_text(path, 250)
    separator = max("\t;,|", key=text[:10_000].count)
    try:
        rows = list(csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}: {error}; mend the row") from None
    kept = {n: row for n, row in enumerate(rows, 1) if "".join(row).strip()}
    width = max(map(len, kept.values()), default=0)
    cells = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in kept.values()]
    return Rows(cells, list(kept), tuple(notes))


def read_stamps(cells: Sequence[str], hints: Hints, fault: Fault) -> tuple[Floats, list[str]]:
    """Instants in any order, NaN for an empty cell; and phrases on what was assumed."""
    filled = [index for index, cell in enumerate(cells) if cell]
    times = np.full(len(cells), np.nan)
    if not filled:
        return times, []
    times[filled], assumed = parse_times(
        [cells[index] for index in filled],
        hints.timezone or hints.local or ZoneInfo("UTC"),
        lambda index, text: fault(filled[index], text),
    )
    return times, [assumed] if assumed else []


def read_numbers(cells: Sequence[str], hints: Hints, fault: Fault) -> tuple[Floats, list[str]]:
    """NaN for an empty cell; and phrases on what was assumed."""
    return parse_numbers(cells, decimal_mark(cells) or ".", fault), []
