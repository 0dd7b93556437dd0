"""The series of a table."""

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.table import Hints, Readings, Table
from gridparley.inputs.tables import words
from gridparley.inputs.tables.block import Block
from gridparley.inputs.tables.days_across import unfolded
from gridparley.inputs.tables.layout import find_frames
from gridparley.inputs.tables.meters import Found, as_channels
from gridparley.inputs.tables.repeats import stacked
from gridparley.inputs.tables.runs import HEADER_WITHIN_ROWS
from gridparley.inputs.tables.sources import Source

_FEW = 8  # series


def read_table(path: Path, source: Source, hints: Hints) -> Table:
    blocks, notes = list[Block](), list(source.notes)
    largest = max(source.sheets, key=len, default=None)
    for sheet in source.sheets:
        try:
            read = [Block(unfolded(stacked(frame)), hints) for frame in find_frames(sheet)]
        except InputError as error:
            if len(sheet) * 4 > len(largest or sheet):
                raise
            notes.append(f"{path.name}: skipped `{sheet.name}` ({str(error).partition(': ')[2]}).")
        else:
            blocks += [block for block in read if block.found]
    if not blocks:
        raise InputError(
            f"{path}: found no rows with a date and a value in the first {HEADER_WITHIN_ROWS} "
            "lines; write a header such as `time,load_kw` and rows such as `2024-01-16T18:00,1.5`"
        )
    notes += [f"{path.name}: {note}." for block in blocks for note in block.notes]
    first, found = blocks[0], _joined(blocks, path)
    if len(found) <= _FEW:  # so that the text of many small files need not be kept
        for each in found:
            each.read = _done(each.read)
    return Table(
        source.format,
        tuple(as_channels(found, path, hints)),
        first.timing.zone,
        tuple(dict.fromkeys(notes)),
        first.wording.place(),
        first.typical,
    )


def _done(read: Callable[[], Readings]) -> Callable[[], Readings]:
    try:
        readings = read()
    except InputError:
        return read
    return lambda: readings


def _joined(blocks: list[Block], path: Path) -> list[Found]:
    """Blocks or sheets that follow one another in time are one series. Others keep their title."""
    named: dict[str, list[tuple[Block, Found]]] = {}
    for block in blocks:
        twice = Counter(each.name for each in block.found)
        for each in block.found:
            if twice[each.name] > 1:
                each.read = partial(_refuse_twins, path, each.name)
            if all(other is not block for other, _ in named.setdefault(each.name, [])):
                named[each.name].append((block, each))
    found = []
    for name, pairs in named.items():
        if len(pairs) == 1:
            found.append(pairs[0][1])
            continue
        spans = sorted((np.nanmin(b.timing.times), np.nanmax(b.timing.times)) for b, _ in pairs)
        apart = all(a[1] <= b[0] for a, b in itertools.pairwise(spans))
        titles = [block.frame.title or block.frame.sheet.name for block, _ in pairs]
        kinds = {
            (each.unit, words.direction_of(title)[0])
            for (_, each), title in zip(pairs, titles, strict=True)
        }
        if len(kinds) == 1 and (apart or len(set(titles)) < len(titles)):
            read = cache(partial(_in_turn, [each for _, each in pairs]))
            found.append(replace(pairs[0][1], read=read))
        else:
            found += [
                replace(each, name=f"{title} {name}".strip())
                for (_, each), title in zip(pairs, titles, strict=True)
            ]
    return found


def _refuse_twins(path: Path, name: str) -> Readings:
    raise InputError(f"{path}: two columns are called `{name}`; rename one")


def _in_turn(parts: list[Found]) -> Readings:
    every = [part.read() for part in parts]
    order = np.argsort(np.concatenate([readings.times for readings in every]), kind="stable")
    times, values, lines = (
        np.concatenate([getattr(readings, name) for readings in every])[order]
        for name in ("times", "values", "lines")
    )
    stated = [readings.durations for readings in every if readings.durations is not None]
    notes = tuple(dict.fromkeys(note for readings in every for note in readings.notes))
    return Readings(
        times,
        values,
        lines,
        notes,
        np.concatenate(stated)[order] if len(stated) == len(every) else None,
    )
