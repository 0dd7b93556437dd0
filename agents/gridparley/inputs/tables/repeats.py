"""A table that repeats a group of columns side by side, with the groups under one another."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gridparley.inputs.cells import Cells, as_cells, distinct, text_of
from gridparley.inputs.tables import words
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.runs import kind_of
from gridparley.inputs.timeline import Integers
from gridparley.inputs.times import parse_duration

_MOST_COLUMNS = 200


def stacked(frame: Frame) -> Frame:
    """As for `Usage,Units,Interval,Usage,Units,Interval`. Any other frame is returned as it is."""
    groups = _groups(frame.names)
    if not groups or not any(n == frame.anchor or words.UNIT(frame.names[n]) for n in groups[0]):
        return frame
    inner = [at for at, n in enumerate(groups[0]) if n != frame.anchor]
    value = next((at for at in inner if _holds_numbers(frame, groups, at)), None)
    if value is None or any(frame.anchor in group for group in groups[1:]):
        return frame
    rows = [_filled(frame.cells(group[value])) for group in groups]
    kept = [n for n in range(len(groups)) if len(rows[n])]
    labels, notes = {n: f"#{n + 1}" for n in kept}, list(frame.notes)
    for at in inner:
        texts = {n: text_of(frame.cut(groups[n][at], rows[n][:1])[0]) for n in kept}
        steps = {
            n: step for n in kept if ":" not in texts[n] and (step := parse_duration(texts[n]))
        }
        if len(set(steps.values())) == len(kept) > 1:
            labels, finest = texts, min(steps, key=lambda n: steps[n])
            if len(rows[finest]) * steps[finest] >= 0.8 * max(
                len(rows[n]) * steps[n] for n in kept
            ):
                kept = [finest]
                notes.append(f"it has several lengths of interval, and {texts[finest]} was taken")
            break

    others = {n for group in groups[1:] for n in group}
    positions = [n for n in range(len(frame.names)) if n not in others]
    row = np.concatenate([rows[n] for n in kept])
    part = np.repeat(np.arange(len(kept)), [len(rows[n]) for n in kept])

    def cut(position: int, some: Integers) -> Cells:
        if position == len(positions):
            return as_cells([labels[n] for n in kept])[part[some]]
        if (own := positions[position]) not in groups[0]:
            return frame.cut(own, row[some])
        sides = [frame.cut(groups[n][own - groups[0][0]], row[some]) for n in kept]
        return np.asarray(np.stack(sides)[part[some], np.arange(len(some))])

    return replace(
        frame,
        names=[frame.names[n] for n in positions] + ["series"] * (len(kept) > 1),
        lines=frame.lines[row],
        cut=cut,
        anchor=positions.index(frame.anchor),
        under={at: frame.under[n] for at, n in enumerate(positions) if n in frame.under},
        notes=notes,
    )


def _groups(names: list[str]) -> list[range]:
    counts = Counter(filter(None, names))
    first = next((n for n, name in enumerate(names) if counts[name] > 1), None)
    if first is None or len(names) > _MOST_COLUMNS:
        return []
    width = names.index(names[first], first + 1) - first
    begins = range(first, first + width * counts[names[first]], width)
    alike = all(names[n : n + width] == names[first : first + width] for n in begins)
    return [range(n, n + width) for n in begins] if alike and width > 1 else []


def _holds_numbers(frame: Frame, groups: list[range], at: int) -> bool:
    return any(kind_of(cell) == "number" for group in groups for cell in frame.sample(group[at]))


def _filled(cells: Cells) -> Integers:
    labels, codes = distinct(cells)
    return np.flatnonzero(np.array([kind_of(text_of(cell)) != "empty" for cell in labels])[codes])
