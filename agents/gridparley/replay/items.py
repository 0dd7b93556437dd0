"""A market message as replay passes it around: placed in time, and not yet parsed in full."""

import re
from collections.abc import Hashable
from typing import NamedTuple

from gridparley.messages.kinds import KINDS
from gridparley.messages.market import Direct

_NAME = r"[A-Za-z0-9_.%-]{1,800}"
_UP = "|".join(kind for kind, model in KINDS.items() if model.upward)
_DIRECT = "|".join(kind for kind, model in KINDS.items() if issubclass(model, Direct))
_DOWN = "|".join(kind for kind in KINDS if kind not in f"{_UP}|{_DIRECT}".split("|"))
_TOPIC = re.compile(
    rf"gridparley/v1/({_NAME})/(?:up/({_NAME})(?=/(?:{_UP})/)|down(?=/(?:{_DOWN})/)"
    rf"|to/({_NAME})(?=/(?:{_DIRECT})/))/(\w+)/({_NAME})"
)


class Route(NamedTuple):
    """What a market message's topic says. Names are as in topics."""

    site: str
    parent: str | None  # of a message that goes up
    to: str | None  # of a direct one
    kind: str
    sender: str

    @property
    def receiver(self) -> str | None:
        """None for a message to all of the sender's children."""
        return self.parent or self.to

    def topic(self, site: str | None = None) -> str:
        way = f"up/{self.parent}" if self.parent else f"to/{self.to}" if self.to else "down"
        return f"gridparley/v1/{site or self.site}/{way}/{self.kind}/{self.sender}"


def route_of(topic: str) -> Route | None:
    match = _TOPIC.fullmatch(topic)
    return Route(*match.groups()) if match else None


class Item(NamedTuple):
    at: float  # by the site's clock
    route: Route
    payload: bytes  # JSON on one line, unless the file is damaged


class Recent:
    """A set that forgets all but its latest members."""

    def __init__(self, size: int = 10_000) -> None:
        self._size = size
        self._new: set[Hashable] = set()
        self._old: set[Hashable] = set()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._new or key in self._old

    def add(self, key: Hashable) -> None:
        self._new.add(key)
        if len(self._new) >= self._size:
            self._old, self._new = self._new, set()
