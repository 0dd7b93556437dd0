"""The fast way through a journal: many lines at once, and of each only its beginning."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from gridparley.replay.items import Route, route_of

#: A message's line: `at`, "sent" or nothing, topic, payload, sender with epoch, and `seq`.
Row = tuple[bytes, bytes, bytes, bytes, bytes, bytes]

# Lines exactly as hosts write them. Any others are parsed in full.
_ORDINARY = re.compile(
    rb'^\{"at":([0-9]{1,11}(?:\.[0-9]+)?),"type":"(?:(?:(sent)"|received","to":\[[^]\n]*+\])'
    rb',"topic":"([^"\n]++)","message":(\{"version":1,"sender":"([^"\n]*+","epoch":[0-9]{1,16})'
    rb',"seq":([0-9]{1,16}),.*)|(?:handed|alarm|reading|confirmed|setpoint|record)".*)\}\n',
    re.MULTILINE,
)
_SEAL = b'"type":"seal"'
_TOPIC = itemgetter(2)


class Run(NamedTuple):
    """Lines with no seal among them."""

    raw: bytes
    lines: int
    rows: list[Row]  # of those that hold a message


@lru_cache(maxsize=1 << 16)
def route_in(topic: bytes) -> Route | None:
    return route_of(topic.decode(errors="replace"))


def skimmed(chunks: Iterable[bytes]) -> Iterator[Run | bytes]:
    """Runs of ordinary lines, and every other line by itself."""
    is_first = True
    for chunk in chunks:
        done = 0
        while (mark := 0 if is_first else chunk.find(_SEAL, done)) >= 0:
            start = chunk.rfind(b"\n", 0, mark) + 1
            end = chunk.find(b"\n", mark) + 1 or len(chunk)
            yield from _run(chunk[done:start])
            yield chunk[start:end]
            done, is_first = end, False
        yield from _run(chunk[done:])


def _run(raw: bytes) -> list[Run] | list[bytes]:
    rows = _ORDINARY.findall(raw)
    if raw.endswith(b"\n") and len(rows) == raw.count(b"\n"):
        messages = list(filter(_TOPIC, rows))
        if all(map(route_in, map(_TOPIC, messages))):
            return [Run(raw, len(rows), messages)]
    return raw.splitlines(keepends=True)
