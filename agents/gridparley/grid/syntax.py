"""A line of OpenDSS script as words, and checked words as a line."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from gridparley.grid.vocabulary import RANGES

_BARE = r"(?:[^\s,=!/]|/(?!/))*"
_TOKEN = rf"""(?:\((?:"[^"]*"|[^)])*+\)?|\[[^\]]*\]?|\{{[^}}]*\}}?|"[^"]*"?|'[^']*'?|{_BARE})"""
_WORD = re.compile(rf"\s*({_TOKEN})\s*(?:=\s*({_TOKEN})\s*)?(,?)")
_CLOSERS = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_DECIMAL_COMMA = re.compile(r"=\s*-?\d+,\d+(?=\s|$)")
# Without these no value can end early, name a variable, or be a `file=` array.
_UNSAFE = re.compile(r"""[=!\\"'\[\]{}]|//|(?<![^\s,(|])@""")
_NOT_FINITE = re.compile(r"(?<![^\s,(|])[-+]?(nan|inf|infinity|[\d.]+e\+?\d{3,})(?![^\s,)|])")
_INNER_QUOTES = re.compile(r"""["'\[{]([^"'\[\]{}]*)["'\]}]""")
_BUSES = ("bus", "bus1", "bus2", "buses", "vbus")
_BUS = re.compile(r"[^.]+(\.\d{1,4}){0,24}\.?")
_LONGEST_NAME = 200

Setting = tuple[str, str]


class ScriptError(Exception):
    """What is wrong with a line, and the mend. Whoever catches it knows the file and line."""


class Word(NamedTuple):
    name: str  # in lower case; empty for a value given by position
    value: str  # without its brackets or quotes


@dataclass(frozen=True)
class Statement:
    """A command that may reach OpenDSS. It cannot be made with a value that is not safe."""

    where: str
    verb: str
    target: str = ""  # `class.name`
    settings: tuple[Setting, ...] = ()

    def __post_init__(self) -> None:
        if len(self.target) > _LONGEST_NAME:
            raise ScriptError(f"a name is longer than {_LONGEST_NAME} characters; shorten it")
        _check_characters("the name", self.target)
        for name, value in self.settings:
            _check_value(name, value)

    def __str__(self) -> str:
        settings = (f"{name}={_bracketed(value)}" for name, value in self.settings)
        return " ".join(filter(None, (self.verb, _bracketed(self.target), *settings)))


def words(line: str) -> list[Word]:
    """Up to the comment, if there is one."""
    found = []
    position = 0
    while (match := _WORD.match(line, position)) and match.end() > position:
        position = match.end()
        first, second, comma = match.groups()
        if second is not None:
            if comma and (number := _DECIMAL_COMMA.match(line, match.end(1))):
                raise ScriptError(f"{shown(first + number[0])} has a decimal comma; write a point")
            found.append(Word(_unquoted(first).lower(), _unquoted(second)))
        elif first or comma:
            found.append(Word("", _unquoted(first)))
    while found and not found[-1].value:
        found.pop()
    return found


def plain(value: str) -> str:
    """In lower case, with no quotes inside but the parentheses of a calculation."""
    value = _INNER_QUOTES.sub(lambda m: f"({m[1]})" if " " in m[1] else m[1], value)
    return " ".join(value.lower().split())


def number(name: str, value: str) -> float:
    try:
        found = float(value)
    except ValueError:
        found = math.nan
    if not math.isfinite(found):
        raise ScriptError(f"`{name}` is {shown(value)}; give a plain number")
    return found


def is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))


def shown(text: str) -> str:
    """A scrap of the input, short, as it may come from any file on the machine."""
    scrap = "".join(c if c.isprintable() else "?" for c in text[:40])
    return f"`{scrap}{'…' if len(text) > 40 else ''}`"


def _unquoted(token: str) -> str:
    closer = _CLOSERS.get(token[:1])
    return token if closer is None else token[1:].removesuffix(closer).strip()


def _bracketed(value: str) -> str:
    return f"[{value}]" if re.search(r"[ ,()]", value) else value


def _check_characters(what: str, text: str) -> None:
    if unsafe := _UNSAFE.search(text):
        if unsafe[0] == "@":
            raise ScriptError(f"{what} uses a variable, which is not supported; write its value")
        raise ScriptError(f"{what} holds `{unsafe[0]}`; check the brackets and quotes around it")
    if not text.isprintable():
        raise ScriptError(f"{what} holds a control character; type it again")


def _check_value(name: str, value: str) -> None:
    if not value:
        raise ScriptError(f"`{name}` has no value; give one, or remove it")
    _check_characters(f"`{name}`", value)
    if name in RANGES:
        low, high = RANGES[name]
        if not low <= number(name, value) <= high:
            raise ScriptError(f"`{name}` is {shown(value)}; give a number from {low} to {high}")
    elif name in _BUSES:
        buses = re.findall(r"\([^()]*\)|[^ ,]+", value) if name == "buses" else [value]
        if not all(_BUS.fullmatch(bus.strip("()")) for bus in buses):
            raise ScriptError(f"`{name}` is {shown(value)}; give a bus and its nodes, as `7.1.2`")
    elif _NOT_FINITE.search(value):
        raise ScriptError(f"`{name}` is {shown(value)}; give a finite number")
