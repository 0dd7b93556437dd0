"""The registers that a map names: their settings, and reading and writing them."""

import re
from dataclasses import dataclass
from math import inf, isclose
from typing import Any, Self

from gridparley.drivers.driver import DriverError
from gridparley.drivers.modbus import words as codec
from gridparley.drivers.modbus.link import Station, Table
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted

TABLES: tuple[Table, ...] = ("holding", "input", "coil", "discrete")
REGISTER_KEYS = (*TABLES, "type", "word_order")
TARGET_KEYS = (*REGISTER_KEYS, "read_back")

_ORDERS = ("high_first", "low_first")


def raw_number(item: Section, key: str, value: Any) -> float:
    """Decimal or hexadecimal. A whole number keeps all its digits."""
    text = str(value).strip()
    if re.fullmatch(r"0[xX][\da-fA-F]{1,16}", text):
        return int(text, 16)
    if re.fullmatch(r"[-+]?\d{1,20}", text):
        return int(text)
    return item.numbers(key, [value], largest=1e39)[0]


def _choice(item: Section, key: str, choices: tuple[str, ...], default: str | None) -> str:
    word = item.text(key, choices[0], default)
    if word.lower() not in choices:
        raise item.error(key, f"is {quoted(word)}; write one of {', '.join(choices)}")
    return word.lower()


def word_order(item: Section, default: str = _ORDERS[0]) -> str:
    return _choice(item, "word_order", _ORDERS, default)


@dataclass(frozen=True)
class Register:
    table: Table
    address: int
    type: str
    order: str

    @classmethod
    def of(cls, item: Section, order: str, usual_type: str | None = "uint16") -> Self:
        tables = [table for table in TABLES if table in item]
        if len(tables) != 1:
            raise item.fault(f"give its address under one of {', '.join(TABLES)}: `holding: 100`")
        table = tables[0]
        if table in ("coil", "discrete"):
            item.refuse(("type", "word_order"), "means nothing for one bit; remove it")
            usual_type = "uint16"
        type_name = _choice(item, "type", tuple(codec.TYPES), usual_type)
        address = raw_number(item, table, item.raw(table, "100"))
        last = 2**16 - codec.size(type_name)
        if address != int(address) or not 0 <= address <= last:
            raise item.error(table, f"is {address}; write an address from 0 to {last}")
        return cls(table, int(address), type_name, word_order(item, order))

    def __str__(self) -> str:
        return f"{self.table} {self.address}"

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    async def words(self, station: Station) -> list[int]:
        """With the high one first."""
        return self._ordered(await station.read(self.table, self.address, codec.size(self.type)))

    async def read(self, station: Station) -> float:
        return codec.decode(await self.words(station), self.type)

    async def write(self, station: Station, raw: float) -> None:
        await station.write(self.table, self.address, self._ordered(codec.encode(raw, self.type)))

    def stored(self, raw: float) -> float:
        """What it holds once that is written."""
        if self.is_bit and raw not in (0, 1):
            raise DriverError(f"{raw:g} does not fit one bit")
        return codec.decode(codec.encode(raw, self.type), self.type)

    def pattern(self, raw: float) -> list[int]:
        """Manuals give the special value of a signed number as its bits, such as 0x8000."""
        unsigned = f"uint{16 * codec.size(self.type)}"
        return codec.encode(raw, unsigned if self.type.startswith("int") and raw > 0 else self.type)

    def _ordered(self, words: list[int]) -> list[int]:
        return words[::-1] if self.order == "low_first" else words


@dataclass(frozen=True)
class Target:
    """A register that is written. `echo` shows what it holds, unless it cannot be read."""

    register: Register
    echo: Register | None
    bounds: tuple[float, float] = (-inf, inf)

    @classmethod
    def of(cls, item: Section, order: str, usual_type: str | None = "uint16") -> Self:
        item.refuse(("input", "discrete"), "cannot be written; use `holding` or `coil`")
        register = Register.of(item, order, usual_type)
        echo: Register | None
        if item.is_section("read_back"):
            item.section("read_back").allow(*REGISTER_KEYS)
            echo = Register.of(item.section("read_back"), order, register.type)
        else:
            echo = register if item.flag("read_back", True) else None
        if "range" in item:
            return cls(register, echo, item.span("range", (0, 160), low=-1e19, high=1e19))
        return cls(register, echo)

    def set_to(self, raw: float) -> "Write":
        low, high = self.bounds
        if not low <= (stored := self.register.stored(raw)) <= high:
            raise DriverError(f"{stored:g} is outside the `range` of {self.register}")
        return Write(self, stored)

    def fixed(self, item: Section, key: str, default: int | None = None) -> "Write":
        raw = raw_number(item, key, item.raw(key, "1", default))
        try:
            if not isclose((write := self.set_to(raw)).raw, raw, rel_tol=1e-6):
                raise DriverError(f"{raw:g} is no whole number")
        except DriverError as error:
            raise item.error(key, f"cannot be written, as {error}; check it and `type`") from None
        return write


@dataclass(frozen=True)
class Write:
    target: Target
    raw: float
    tolerance: float = 0.0  # for a device that rounds

    def __str__(self) -> str:
        return f"{self.target.register} = {self.raw:.10g}"

    def matches(self, found: float) -> bool:
        """Nothing is near enough to zero."""
        margin = self.tolerance if self.raw and found else 0.0
        return abs(found - self.raw) <= margin or (
            isinstance(found, float) and isclose(found, self.raw, rel_tol=1e-6)
        )
