"""A market message as replay passes it around: placed in time, and not yet parsed in full."""

import re
from collections.abc import Hashable
from typing import NamedTuple

from gridparley.messages.kinds import KINDS

_NAME = r"[A-Za-z0-9_.%-]{1,800}"
_UP = "|".join(kind for kind, model in KINDS.items() if model.upward)
_DOWN = "|".join(kind for kind, model in KINDS.items() if not model.upward)
_TOPIC = re.compile(
    rf"gridparley/v1/({_NAME})/(?:up/({_NAME})(?=/(?:{_UP})/)|down(?=/(?:{_DOWN})/))"
    rf"/(\w+)/({_NAME})"
)


class Route(NamedTuple):
    """What a market message's topic says. Names are as in topics."""

    site: str
    parent: str | None  # of a message that goes up
    kind: str
    sender: str

    def topic(self, site: str | None = None) -> str:
        way = f"up/{self.parent}" if self.parent else "down"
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
