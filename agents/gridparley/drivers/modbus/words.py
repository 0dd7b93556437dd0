"""Numbers as 16-bit registers."""

import struct
from collections.abc import Sequence

from gridparley.drivers.driver import DriverError

TYPES = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


def size(type_name: str) -> int:
    return struct.calcsize(f">{TYPES[type_name]}") // 2


def as_bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def decode(words: Sequence[int], type_name: str) -> float:
    """The high word comes first."""
    number: float = struct.unpack(f">{TYPES[type_name]}", as_bytes(words))[0]
    return number


def encode(number: float, type_name: str) -> list[int]:
    """A whole number is cut towards zero, so that a limit is never passed. Nothing wraps round."""
    try:
        exact = number if type_name.startswith("float") else int(round(number, 4))
        packed = struct.pack(f">{TYPES[type_name]}", exact)
    except (struct.error, OverflowError, ValueError):
        raise DriverError(f"{number:g} does not fit a register of type {type_name}") from None
    return list(struct.unpack(f">{size(type_name)}H", packed))
