"""Which rows belong together, in a table that lists several series under one another."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.cells import distinct, members, numbered, text_of
from gridparley.inputs.tables import words
from gridparley.inputs.tables.columns import Columns
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.sheet import MAX_COLUMNS
from gridparley.inputs.timeline import Floats, Integers
from gridparley.inputs.units import unit_of

_FEW = 50  # labels that are worth reading for a direction or a unit


@dataclass(frozen=True)
class Group:
    rows: Integers
    label: str  # what sets it apart
    said: str  # what all its rows say, which may hold a direction or a unit
    unit: str
    in_turn: bool  # each interval has one row, which says which way it flowed


def group_rows(frame: Frame, columns: Columns, wall: Floats) -> tuple[list[Group], Integers]:
    """And each row's group. A column of whole numbers that turns out to be a key is no value."""
    codes = np.zeros(len(wall), dtype=np.int64)
    positions = [*columns.labels, *([] if columns.unit is None else [columns.unit])]
    texts = {position: _texts(frame, position) for position in positions}
    varying = [position for position in positions if len(texts[position][0]) > 1]
    keys: list[int] = []
    if varying or (columns.whole and len(columns.values) > 1):
        moments = np.unique(wall, return_inverse=True)[1]
        clashes = _clashes(codes, moments)
        varying.sort(key=lambda n: (not _differ(texts[n][0]), not words.ENTITY(frame.names[n])))
        for position in [*varying, *columns.whole[:5]]:
            is_value = position in columns.values
            if is_value and (clashes * 3 < len(wall) or len(columns.values) == 1):
                continue
            labels, own = texts[position] if position in texts else _texts(frame, position)
            firsts, finer = numbered(codes * len(labels) + own)
            if len(firsts) == codes.max() + 1 or (len(firsts) * 2 > len(wall) > 8):
                continue
            left = _clashes(finer, moments)
            # A few clashes are an autumn hour, or rows that were listed twice.
            parts = clashes - left > (0.9 * clashes if is_value else len(wall) / 50)
            named = words.ENTITY(frame.names[position]) and not is_value
            if parts or _differ(labels) or (named and _apart(own, wall, frame.names[position])):
                codes, clashes, texts[position] = finer, left, (labels, own)
                keys.append(position)
                columns.values.pop(position, None)

    count = int(codes.max()) + 1
    if count * len(columns.values) > MAX_COLUMNS:
        raise InputError(f"{frame.sheet.path}: over {MAX_COLUMNS:,} series; split it")
    in_turn = len(keys) == 1 and _flows(texts[keys[0]][0]) > 1 and _evenly(wall)
    groups = []
    for rows in members(codes, count):
        own_text = {n: labels[own[rows[0]]] for n, (labels, own) in texts.items()}
        label = " ".join(own_text[n] for n in sorted(keys) if own_text[n])
        constant = [own_text[n] for n in columns.labels if n not in varying]
        if not label:
            entities = [
                n for n in columns.labels if n not in varying and "entity" in frame.names[n].lower()
            ]
            label = own_text[entities[0]] if entities else ""
        unit = "" if columns.unit is None else own_text[columns.unit]
        groups.append(Group(rows, label, " | ".join(constant), unit, in_turn))
    return groups, codes


def _texts(frame: Frame, position: int) -> tuple[list[str], Integers]:
    labels, codes = distinct(frame.cells(position))
    texts = [text_of(label) for label in labels]
    if (
        position < len(frame.names)
        and words.UNIT(frame.names[position])
        and "" in texts
        and len(texts) == 2
    ):
        return [max(texts)], np.zeros_like(codes)  # a row without a value may have no unit
    return texts, codes


def _clashes(codes: Integers, moments: Integers) -> int:
    return int((np.diff(np.sort(codes * len(moments) + moments)) == 0).sum())


def _flows(labels: list[str]) -> int:
    return len({words.direction_of(label)[0] for label in labels[:_FEW]} - {None})


def _differ(labels: list[str]) -> bool:
    """In direction or in unit, which must never be mixed in one series."""
    if len(labels) > _FEW:
        return False
    return _flows(labels) > 1 or len({unit_of(label) for label in labels} - {None}) > 1


def _evenly(wall: Floats) -> bool:
    """Whether all the rows together make one even rhythm."""
    steps = np.diff(np.sort(wall))
    return bool(len(steps) and (step := np.median(steps)) > 0 and (steps == step).mean() > 0.9)


def _apart(codes: Integers, wall: Floats, name: str) -> bool:
    """Whether things that never share an instant are series of their own.

    Tariff zones take turns in one series, and a meter that replaces another continues it.
    """
    groups = members(codes, int(codes.max()) + 1)
    spans = sorted((wall[rows].min(), wall[rows].max()) for rows in groups)
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        return not _evenly(wall)
    return not words.spaced(name).startswith(("meter", "serial"))
