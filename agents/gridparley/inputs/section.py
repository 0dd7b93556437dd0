"""One mapping of a scenario, read key by key, with errors in the user's terms."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from numbers import Real
from os import PathLike
from typing import Any
from unicodedata import normalize
from zoneinfo import ZoneInfo

from gridparley.errors import InputError
from gridparley.inputs.document import Keys
from gridparley.inputs.examples import example_of
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.times import (
    FIRST_YEAR,
    LAST_YEAR,
    instants,
    parse_duration,
    parse_stamp,
    show_duration,
)

SMALLEST = 0.001
LARGEST = 1e7
MAX_NAME = 64
MAX_ITEMS = 200_000  # of one list

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Section:
    """A getter without a default reads a key that is required. A null counts as left out."""

    data: Mapping[str, Any]
    origin: str  # for a mapping that does not know its own
    where: tuple[str, ...] = ()  # ("street north", "home no-7", "heat_pump")

    def __contains__(self, key: str) -> bool:
        return self.data.get(key) is not None

    def at(self, *where: str) -> "Section":
        return replace(self, where=where)

    def without(self, key: str) -> "Section":
        rest = Keys(self.origin_of(None))
        for other, value in self.data.items():
            if other != key:
                rest.put(other, value, self.origin_of(other))
        return replace(self, data=rest)

    def origin_of(self, key: str | None) -> str:
        if isinstance(self.data, Keys):
            return self.data.origins.get(key or "", self.data.origin)
        return self.origin

    def fault(self, text: str, key: str | None = None) -> InputError:
        parts = (self.origin_of(key), ", ".join(self.where), text)
        return InputError(": ".join(part for part in parts if part))

    def error(self, key: str, text: str) -> InputError:
        return self.fault(f"`{key}` {text}", key)

    def allow(self, *keys: str) -> None:
        for key in self.data:
            if key in keys:
                continue
            mend = suggest(str(key), keys)
            if str(key).isdigit():
                mend = "write decimals with a point, not a comma"
            elif ":" in str(key):
                mend = "put a space after the colon"
            raise self.fault(f"unknown key {quoted(key)}; {mend}", key)

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if key in self:
                raise self.error(key, reason)

    def raw(self, key: str, example: str, default: Any = None) -> Any:
        value = self.data.get(key)
        if value is None and default is None:
            raise self.error(key, f"is missing; add it, as in `{key}: {example}`")
        if isinstance(value, str) and not value.strip():
            raise self.error(key, f"has no value; give one, as in `{key}: {example}`")
        return default if value is None else value

    def is_section(self, key: str) -> bool:
        return isinstance(self.data.get(key), Mapping)

    def section(self, key: str) -> "Section":
        example = example_of(key)
        value = self.raw(key, example)
        if not isinstance(value, Mapping):
            raise self.error(key, f"is {quoted(value)}; give it keys, as in `{key}: {example}`")
        return Section(value, self.origin_of(key), (*self.where, key))

    def sections(self, key: str, noun: str) -> list["Section"]:
        """The items of a list, placed as "session 1", "session 2". One alone needs no list."""
        value = self.raw(key, "[…]", default=[])
        items = value if isinstance(value, list | tuple) else [value]
        if len(items) > MAX_ITEMS:
            raise self.error(key, f"is over the limit of {MAX_ITEMS:,} items; use fewer")
        for item in items:
            if not isinstance(item, Mapping):
                mend = f"give each {noun} its keys, as in `- {example_of(noun)}`"
                raise self.error(key, f"holds {quoted(item)}; {mend}")
        return [
            Section(item, self.origin_of(key), (*self.where, f"{noun} {number}"))
            for number, item in enumerate(items, 1)
        ]

    def text(self, key: str, example: str = "…", default: str | None = None) -> str:
        return self._text(key, self.raw(key, example, default))

    def name(self, default: str | None = None) -> str:
        """In one Unicode form, so that names which look the same are the same."""
        name = normalize("NFC", self.text("name", "no-1", default))
        if len(name) > MAX_NAME:
            raise self.error("name", f"has {len(name)} characters; use at most {MAX_NAME}")
        return name

    def key_as_name(self, key: str) -> str:
        return Section({"name": key}, self.origin_of(key), self.where).name()

    def names(self, key: str) -> list[str]:
        value = self.raw(key, "[…]", default=[])
        items = value if isinstance(value, list | tuple) else [value]
        return [normalize("NFC", self._text(key, item)) for item in items]

    def _text(self, key: str, value: Any) -> str:
        if not isinstance(value, str | Real | date | PathLike | ZoneInfo):
            raise self.error(key, f"is {quoted(value)}; write plain text")
        text = str(value).strip()
        if re.search("[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", text):
            mend = "write paths with / or in single quotes" if key == "file" else "remove it"
            raise self.error(key, f"holds a control character or a line break; {mend}")
        return text

    def flag(self, key: str, default: bool) -> bool:
        value = self.raw(key, "true", default)
        word = "" if isinstance(value, Mapping | list | tuple) else str(value).strip().lower()
        if word not in _FLAGS:
            raise self.error(key, f"is {quoted(value)}; write true or false")
        return _FLAGS[word]

    def number(
        self, key: str, default: float | None = None, *, low: float = 0, high: float = LARGEST
    ) -> float:
        return self._within(key, self._number(key, self.raw(key, "NUMBER", default)), low, high)

    def numbers(self, key: str, values: Iterable[Any], *, largest: float) -> list[float]:
        """`values`, which were found somewhere under `key`."""
        return [self._within(key, self._number(key, value), -largest, largest) for value in values]

    def positive(self, key: str, default: float | None = None, *, high: float = LARGEST) -> float:
        return self.number(key, default, low=SMALLEST, high=high)

    def optional(self, key: str, *, low: float = SMALLEST, high: float = LARGEST) -> float | None:
        return self.number(key, low=low, high=high) if key in self else None

    def fraction(self, key: str, default: float | None = None, *, low: float = 0) -> float:
        value = self.raw(key, "0.5", default)
        percent = isinstance(value, str) and value.strip().endswith("%")
        number = self._number(key, value.strip()[:-1] if percent else value)
        if percent or 1 < number <= 100:
            # 1.2 is more likely a fraction too large than 1.2 per cent.
            mend = f"write {number / 100:g}" if percent or number >= 2 else "write 1 at most"
            raise self.error(key, f"is {quoted(value)}, but is a fraction of one; {mend}")
        return self._within(key, number, low, 1)

    def whole(self, key: str, default: int | None = None, *, low: int, high: int) -> int:
        value = self.raw(key, "1", default)
        number = self._number(key, value)
        if not number.is_integer():
            raise self.error(key, f"is {quoted(value)}; write a whole number")
        # A float would lose the last digits of a long seed.
        exact = int(value) if re.fullmatch(r"[-+]?\d{1,30}", str(value)) else int(number)
        if not low <= exact <= high:
            raise self.error(key, f"is {quoted(value)}; write a number from {low:,} to {high:,}")
        return exact

    def span(
        self, key: str, example: tuple[float, float], *, low: float, high: float
    ) -> tuple[float, float]:
        shown = f"[{example[0]:g}, {example[1]:g}]"
        value = self.raw(key, shown)
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise self.error(key, f"takes two numbers, low then high; write it as in {shown}")
        first, second = (self._within(key, self._number(key, end), low, high) for end in value)
        if first > second:
            raise self.error(key, f"runs from high to low; write [{second:g}, {first:g}]")
        if first == second:
            raise self.error(key, f"has no width; leave some room, as in {shown}")
        return first, second

    def _number(self, key: str, value: Any) -> float:
        text = value.strip().replace("−", "-") if isinstance(value, str) else ""
        if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
            return float(text)
        if isinstance(value, Real) and not isinstance(value, bool):
            with suppress(OverflowError):
                if math.isfinite(value):
                    return float(value)
        mend = "write a plain number"
        if re.fullmatch(r"-?[\d.]+,[\d.,]+", text):
            mend = "write decimals with a point, and no thousands separator"
        elif re.fullmatch(r"-?\d[\d.]* ?[^\d.]+", text):
            mend = "write the number without its unit"
        raise self.error(key, f"is {quoted(value)}; {mend}")

    def _within(self, key: str, number: float, low: float, high: float) -> float:
        if not low <= number <= high:
            raise self.error(key, f"is {number:g}; write a number from {low:,.10g} to {high:,.10g}")
        return number + 0.0

    def duration(
        self, key: str, default: float | None = None, *, low: float = 0, high: float
    ) -> float:
        if key not in self and default is not None:
            return default
        value = self.raw(key, "24h")
        seconds = None
        if isinstance(value, timedelta):
            seconds = value.total_seconds()
        elif isinstance(value, str | int):
            seconds = parse_duration(str(value))
        if seconds is None:
            raise self.error(
                key, f"is {quoted(value)}; write a duration with its unit, such as 15min, 24h or 7d"
            )
        if not low <= seconds <= high:
            bounds = f"{show_duration(low)} to {show_duration(high)}"
            raise self.error(key, f"is {quoted(value)}; write a duration from {bounds}")
        return seconds

    def instant(self, key: str, zone: ZoneInfo) -> float:
        example = "2024-01-16T18:00"
        text = self.text(key, example)
        readings = {parse_stamp(text, day_first=order) for order in (True, False)}
        moments = [moment for moment in readings if moment is not None]
        if len(moments) != 1:
            doubt = "where day and month could be either" if moments else "not a date and time"
            raise self.error(key, f"is {quoted(text)}, {doubt}; write it as in {example}")
        if not FIRST_YEAR <= moments[0].year <= LAST_YEAR:
            raise self.error(key, f"is {quoted(text)}; use a year from {FIRST_YEAR} to {LAST_YEAR}")

        meanings = instants(moments[0], zone)
        if not meanings:
            raise self.error(
                key,
                f"is {quoted(text)}, which does not exist in {zone.key} because the clocks go "
                "forward; write a time before or after the change",
            )
        if len(meanings) > 1:
            both = (datetime.fromtimestamp(m, zone).isoformat(timespec="minutes") for m in meanings)
            raise self.error(
                key,
                f"is {quoted(text)}, which comes twice in {zone.key} because the clocks go back; "
                f"write {' or '.join(both)}",
            )
        return meanings[0]
