"""A table's cells as text, for readers of tables that are no series."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import Fault, as_cells
from gridparley.inputs.table import Hints
from gridparley.inputs.tables.numbers import MARKS, Habits, parse_numbers
from gridparley.inputs.tables.sources import open_source
from gridparley.inputs.tables.spelling import ABBREVIATIONS
from gridparley.inputs.tables.stamps import parse_stamps
from gridparley.inputs.tables.unpacking import content
from gridparley.inputs.tables.wording import zone_in
from gridparley.inputs.tables.zones import Rules
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import HOUR, Floats

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Rows:
    cells: list[list[str]]  # stripped and of one width, with any title but no empty row
    lines: list[int]
    notes: tuple[str, ...]


def read_rows(path: Path, hints: Hints, most: int | None = None) -> Rows:
    """Of a workbook or a page, the longest table; with `most`, only its first rows."""
    source = open_source(path, content(path), hints.sheet)
    if not source.sheets:
        return Rows([], [], ())
    sheet = max(source.sheets, key=len)
    filled, width = np.flatnonzero(~sheet.blank())[:most], int(sheet.widths.max())
    if len(filled) * width > MAX_CELLS:
        raise InputError(f"{path}: over {MAX_CELLS:,} cells; split it")
    kept = {int(sheet.lines[n]): row for n in filled.tolist() if any(row := sheet.row(n))}
    cells = [row + [""] * (width - len(row)) for row in kept.values()]
    return Rows(cells, list(kept), tuple(source.notes))


def read_stamps(
    cells: Sequence[str], hints: Hints, fault: Fault, zones: Sequence[str] = ()
) -> tuple[Floats, list[str]]:
    """Instants in any order, NaN for an empty cell; and phrases on what was assumed.

    `zones` holds for each cell a zone such as `PDT` or `Europe/Oslo`, or nothing.
    """
    if not any(cells):
        return np.full(len(cells), np.nan), []
    stamps = parse_stamps(as_cells(cells), fault, order=hints.dates)
    names = np.array(zones)
    for name in set(zones) - {""}:
        rows = np.flatnonzero((names == name) & np.isnan(stamps.offset) & ~np.isnan(stamps.wall))
        if name.lower() in ABBREVIATIONS:
            stamps.offset[rows] = ABBREVIATIONS[name.lower()] * HOUR
        elif len(rows):
            if not (zone := zone_in(name)):
                raise fault(int(rows[0]), f"{quoted(name)} is no time zone; correct it")
            wall = stamps.wall[rows]
            stamps.offset[rows] = wall - Rules(zone, wall).meanings(wall)[0]
    rules = Rules(hints.timezone or hints.local or ZoneInfo("UTC"), stamps.wall)
    local = np.isnan(stamps.offset)
    old, new = rules.meanings(stamps.wall)
    if count := int((local & (np.abs(old - new) > 0)).sum()):
        stamps.notes.append(
            f"the clocks change at {count} of its times, which were read by the clock before"
        )
    return np.where(local, old, stamps.wall - stamps.offset), stamps.notes


def read_numbers(cells: Sequence[str], hints: Hints, fault: Fault) -> tuple[Floats, list[str]]:
    """NaN for an empty cell; and phrases on what was assumed."""
    if not cells:
        return np.empty(0), []
    separator = ";" if any("," in cell for cell in cells) else ","
    return parse_numbers(as_cells(cells), fault, Habits(separator, MARKS[hints.decimal]))
