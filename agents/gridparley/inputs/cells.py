"""A column of text as an array of bytes, and the few shapes that its many cells have.

A shape is a cell with every digit written as 9. Each is understood once, which says where the
digits of all its cells are.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from gridparley.errors import InputError
from gridparley.inputs.timeline import Integers

Cells = NDArray[np.bytes_]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Fault = Callable[[int, str], InputError]  # from a cell's position and what is wrong with it

MAX_CELL_BYTES = 160  # a longer one is cut, and is then no number and no time

_NINES = str.maketrans("012345678", "9" * 9)
_NINE_BYTES = bytes.maketrans(b"012345678", b"9" * 9)
_MIX = np.uint64(0x9E3779B97F4A7C15)


def as_cells(texts: Sequence[str]) -> Cells:
    encoded = (text.strip().encode() for text in texts)
    cut = [
        raw if len(raw) < MAX_CELL_BYTES else raw[: MAX_CELL_BYTES - 1] + b"~" for raw in encoded
    ]
    return np.array(cut, dtype=np.bytes_)


def text_of(cell: bytes) -> str:
    return cell.decode(errors="replace")


def matrix(cells: Cells) -> Bytes:
    """A row of bytes a cell, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def shape_of(text: str) -> str:
    return text.translate(_NINES)


def shapes_of(cells: Cells) -> Cells:
    return np.frombuffer(bytearray(cells.tobytes().translate(_NINE_BYTES)), cells.dtype)


def distinct(cells: Cells) -> tuple[list[bytes], Integers]:
    """The different cells in order of appearance, and which of them each cell is."""
    if cells.tobytes() == cells[:1].tobytes() * len(cells):
        return cells[:1].tolist(), np.zeros(len(cells), dtype=np.int64)
    words = cells.astype(f"S{-(-cells.itemsize // 8) * 8}").view(np.uint64).reshape(len(cells), -1)
    keys = np.zeros(len(cells), dtype=np.uint64)
    for word in words.T:
        keys = (keys ^ word) * _MIX
        keys = (keys ^ keys >> np.uint64(32)) * _MIX
    firsts, codes = numbered(keys.view(np.int64))
    return cells[firsts].tolist(), codes


def numbered(keys: Integers) -> tuple[Integers, Integers]:
    """Where each different key first appears, and each key's number in that order."""
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[codes]


def members(codes: Integers, count: int) -> Iterator[Integers]:
    """The positions that have each code."""
    if count == 1:
        yield np.arange(len(codes))
        return
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=count)).tolist()
    yield from (order[begin:end] for begin, end in zip([0, *ends], ends, strict=False))


def by_shape(shapes: Cells) -> Iterator[tuple[bytes, Integers]]:
    kinds, codes = distinct(shapes)
    return zip(kinds, members(codes, len(kinds)), strict=False)
