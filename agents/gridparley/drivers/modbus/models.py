"""SunSpec's models: where a device has them, and what their registers mean."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from math import isfinite
from typing import Any, NamedTuple

from gridparley.drivers.driver import DriverError
from gridparley.drivers.modbus import words as codec
from gridparley.drivers.modbus.link import BAD_VALUE, MOST_REGISTERS, Refused, Station

BASES = (40000, 0, 50000)
MOST_MODELS = 100
MOST_REPEATS = 64

_MARKER, _END = b"SunS", 0xFFFF
_DEFINITIONS = files("sunspec2") / "models" / "json"

#: Each of SunSpec's types as a plain one, with the value that means "not implemented".
_TYPES: dict[str, tuple[str, int | None]] = {
    **dict.fromkeys(("int16", "sunssf"), ("int16", -(2**15))),
    **dict.fromkeys(("uint16", "enum16", "bitfield16", "count"), ("uint16", 2**16 - 1)),
    "int32": ("int32", -(2**31)),
    "uint32": ("uint32", 2**32 - 1),
    "acc32": ("uint32", 0),
    "float32": ("float32", None),
}


class Point(NamedTuple):
    offset: int
    size: int
    type: str
    factor: str | None  # the name of its scale factor


@cache
def _layout(model_id: int) -> tuple[dict[str, Point], dict[str, Point]]:
    """The points that come once, from the header on, and those of a group that repeats."""

    def placed(points: Iterable[Any]) -> dict[str, Point]:
        found, offset = {}, 0
        for point in points:
            found[point["name"]] = Point(offset, point["size"], point["type"], point.get("sf"))
            offset += point["size"]
        return found

    group = json.loads((_DEFINITIONS / f"model_{model_id}.json").read_bytes())["group"]
    repeating = [inner for inner in group.get("groups", []) if "count" in inner]
    return placed(group["points"]), placed(repeating[0]["points"] if repeating else [])


def _length(points: dict[str, Point]) -> int:
    return sum(point.size for point in points.values())


@dataclass(frozen=True)
class Model:
    id: int
    address: int  # of its header
    length: int  # without that

    async def read(self, station: Station) -> "Block":
        """Scale factors change with the values, so both come in one request wherever they fit."""
        first, *others = self._spans()
        for _ in range(3):
            block = Block(self, await station.read("holding", *first))
            if block.words[:2] != [self.id, self.length]:
                raise DriverError(f"model {self.id} has moved")
            for span in others:
                block.words.extend(await station.read("holding", *span))
            again = Block(self, await station.read("holding", *first)) if others else block
            if again.factors == block.factors:
                return block
        raise DriverError(f"the scale factors of model {self.id} change while it is read")

    def _spans(self) -> list[tuple[int, int]]:
        """No request splits a point. Of a model that is too long for one, the rest is not used."""
        fixed, group = _layout(self.id)
        ends = (point.offset + point.size for point in fixed.values())
        head = max(end for end in ends if end <= max(min(self.length + 2, MOST_REGISTERS), 2))
        spans, step = [(self.address, head)], _length(group)
        for _ in range(min((self.length + 2 - head) // step, MOST_REPEATS) if step else 0):
            address, count = spans[-1]
            if count + step <= MOST_REGISTERS:
                spans[-1] = address, count + step
            else:
                spans.append((address + count, step))
        return spans


@dataclass(frozen=True)
class Block:
    """A model's registers at one moment. `index` picks one of its repeating groups."""

    model: Model
    words: list[int]

    @property
    def repeats(self) -> range:
        fixed, group = _layout(self.model.id)
        return range((len(self.words) - _length(fixed)) // _length(group) if group else 0)

    @property
    def factors(self) -> list[float | None]:
        points = _layout(self.model.id)[0].items()
        return [self.get(name) for name, point in points if point.type == "sunssf"]

    def get(self, name: str, index: int | None = None) -> float | None:
        """Scaled. None if it or its scale factor is not implemented."""
        point = self._point(name, index)
        words, step = self.words[point.offset : point.offset + point.size], self.step(name, index)
        if len(words) < point.size or step is None:
            return None
        plain, absent = _TYPES[point.type]
        raw = codec.decode(words, plain)
        return None if raw == absent or not isfinite(raw) else raw * step

    def text(self, name: str, index: int | None = None) -> str:
        point = self._point(name, index)
        raw = codec.as_bytes(self.words[point.offset : point.offset + point.size])
        return raw.partition(b"\0")[0].decode(errors="replace")

    def step(self, name: str, index: int | None = None) -> float | None:
        """What a raw 1 is worth."""
        if (factor := self._point(name, index).factor) is None:
            return 1
        exponent = self.get(factor)
        return None if exponent is None or abs(exponent) > 10 else 10.0**exponent

    def encode(self, name: str, value: float) -> tuple[int, list[int]]:
        """The address, and the registers to write there."""
        point, step = self._point(name, None), self.step(name)
        if step is None:
            raise DriverError(f"{name} of model {self.model.id} has no scale factor")
        plain, absent = _TYPES[point.type]
        words = codec.encode(value / step, plain)
        if codec.decode(words, plain) == absent:
            raise DriverError(f"{value:g} does not fit {name}")
        return self.model.address + point.offset, words

    def _point(self, name: str, index: int | None) -> Point:
        fixed, group = _layout(self.model.id)
        if index is None:
            return fixed[name]
        point = group[name]
        return point._replace(offset=_length(fixed) + index * _length(group) + point.offset)


async def has_marker(station: Station, base: int) -> bool:
    try:
        return codec.as_bytes(await station.read("holding", base, 2)) == _MARKER
    except Refused:
        return False


async def walk(station: Station, base: int) -> list[Model]:
    """Not every device ends its list as it should."""
    models: list[Model] = []
    address = base + 2
    while len(models) < MOST_MODELS and address < 2**16 - 1:
        try:
            model_id, length = await station.read("holding", address, 2)
        except Refused as refusal:
            if refusal.code > BAD_VALUE:
                raise
            break
        if model_id in (0, _END) or address + 2 + length > 2**16:
            break
        models.append(Model(model_id, address, length))
        address += 2 + length
    return models
