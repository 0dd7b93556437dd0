"""The standard's small types, and the codes that we use of it."""

from enum import IntEnum
from hashlib import sha256
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints
from pydantic_xml import BaseXmlModel, attr, element

NAMESPACE = "urn:ieee:std:2030.5:ns"


def _hex(most: int) -> StringConstraints:
    pattern = rf"^\s*([0-9A-Fa-f]{{2}}){{1,{most}}}\s*$"
    return StringConstraints(strip_whitespace=True, to_upper=True, pattern=pattern)


Flags = Annotated[str, _hex(4)]
Mrid = Annotated[str, _hex(16)]
Lfdi = Annotated[str, _hex(20)]
Text = Annotated[str, StringConstraints(max_length=32)]
UInt8 = Annotated[int, Field(ge=0, lt=2**8)]
UInt16 = Annotated[int, Field(ge=0, lt=2**16)]
UInt32 = Annotated[int, Field(ge=0, lt=2**32)]
Int16 = Annotated[int, Field(ge=-(2**15), lt=2**15)]
Int48 = Annotated[int, Field(ge=-(2**47), le=2**47)]
Percent = Annotated[int, Field(ge=0, le=10_000)]  # in hundredths
Exponent = Annotated[int, Field(ge=-9, le=9)]
Seconds = Annotated[int, Field(ge=0, lt=2**36)]  # since 1970

# Bits of a device's category.
ANY_DEVICE = 2**26 - 1
ENERGY_MANAGER = 1 << 14
GENERATION = sum(1 << bit for bit in (18, 21, 23, 24))
STORAGE = 1 << 23 | 1 << 25

#: The bit of a reading's quality that makes it a forecast.
PROJECTED = 1 << 6

WATTS, WATT_HOURS = 38, 72
FORWARD, REVERSE = 1, 19


class State(IntEnum):
    """Of an event."""

    SCHEDULED = 0
    ACTIVE = 1
    CANCELLED = 2
    CANCELLED_AT_RANDOM = 3
    SUPERSEDED = 4


class Answer(IntEnum):
    """The status of a response."""

    RECEIVED = 1
    STARTED = 2
    COMPLETED = 3
    OPT_OUT = 4
    OPT_IN = 5
    CANCELLED = 6
    SUPERSEDED = 7
    PARTLY_OUT = 8
    NOT_TAKING_PART = 10
    INAPPLICABLE = 252
    INVALID = 253
    EXPIRED = 254


class Xml(BaseXmlModel, nsmap={"": NAMESPACE}, search_mode="unordered"):
    """Fields stand in the schema's order. Elements that we do not know are passed over."""


def optional(tag: str) -> Any:
    return element(tag, default=None)


class Link(Xml):
    href: str = attr(max_length=2000)
    count: UInt32 | None = attr("all", default=None)


class Interval(Xml):
    duration: UInt32 = element()
    start: Seconds = element()

    @classmethod
    def of(cls, start: float, end: float) -> Self:
        return cls(start=int(start), duration=int(end) - int(start))

    @property
    def end(self) -> int:
        return self.start + self.duration


class Power(Xml):
    multiplier: Exponent = element()
    value: Int16 = element()

    @classmethod
    def of(cls, kw: float) -> Self:
        """Exact up to 32,767 W, and rounded down beyond."""
        value, multiplier = round(kw * 1000), 0
        while value >= 2**15:
            value, multiplier = value // 10, multiplier + 1
        return cls(multiplier=multiplier, value=value)

    @property
    def kw(self) -> float:
        return round(self.value * 10.0 ** (self.multiplier - 3), 3)


class Reduction(Xml):
    unit: UInt8 = element("type")
    value: UInt16 = element()

    @classmethod
    def of(cls, kw: float) -> Self:
        """Exact up to 65,535 W, and rounded down to whole kW beyond."""
        if (watts := round(kw * 1000)) < 2**16:
            return cls(unit=2, value=watts)
        return cls(unit=1, value=min(watts // 1000, 2**16 - 1))

    def kw(self, duration_s: float) -> float | None:
        """Energy is spread over the event. None for what is not electricity."""
        each_kw = {0: 3600 / max(duration_s, 1), 1: 1.0, 2: 0.001}.get(self.unit)
        return None if each_kw is None else round(self.value * each_kw, 3)


def flags(bits: int, size: int) -> str:
    return f"{bits:0{2 * size}X}"


def mrid(*parts: object) -> str:
    """The last 32 bits are for an IANA enterprise number, and we have none."""
    return sha256(repr(parts).encode()).hexdigest()[:24].upper() + "0" * 8
