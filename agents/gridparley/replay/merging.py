"""The journals of several hosts as one stream, in which each message stands once."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from heapq import heappop, heappush
from math import inf

import orjson

from gridparley.replay.findings import Damage
from gridparley.replay.items import Item, Recent, Route, route_of
from gridparley.replay.reader import Entry, Said

#: A receiver's journal waits for the sender's this long, in site time, and then goes on without.
PATIENCE_S = 60.0

Line = Entry | Said
Key = tuple[str, int, int]  # sender, epoch, number


def merged(
    hosts: Iterable[Iterator[Line]],
    on_damage: Callable[[Damage], None],
    watch: Callable[[Entry], None],
) -> Iterator[Item]:
    """In order of time, and never an answer before its question. `watch` sees every `Entry`.

    Time alone does not give that order: a simulated auction happens in one instant, and live
    hosts' clocks differ a little. So a host is held at a message until its sender has sent it.
    """
    streams = list(hosts)
    turns = _Turns()
    speakers: dict[str, int] = {}
    latest: dict[tuple[str, int], int] = {}
    overheard, now = Recent(), -inf
    for host, stream in enumerate(streams):
        if first := next(stream, None):
            turns.queue(host, first)
    while turn := turns.next():
        host, line, is_overdue = turn
        stream = streams[host]
        while True:
            said = line if isinstance(line, Said) else _said(line, on_damage)
            if said and (route := _route(said.topic) or _misrouted(said, on_damage)):
                key = route.sender, said.epoch, said.seq
                if said.is_sent:
                    latest[key[:2]] = said.seq
                    is_new = key not in overheard
                elif is_new := said.seq > latest.get(key[:2], -1) and key not in overheard:
                    if not is_overdue and speakers.get(route.sender, host) != host:
                        turns.hold(key, host, line)
                        break
                    overheard.add(key)
                if is_new:
                    if key in turns.held:
                        turns.release(key)
                    now = max(now, said.at)
                    yield Item(now, route, said.payload)
            if isinstance(line, Entry):
                if line.type == "header" and isinstance(agents := line.data.get("agents"), list):
                    speakers.update(dict.fromkeys(map(str, agents), host))
                elif line.type == "over":
                    speakers = {name: other for name, other in speakers.items() if other != host}
                watch(line)
            after = next(stream, None)
            if after is None:
                break
            if after.at > line.at or (isinstance(line, Entry) and line.type == "header"):
                turns.queue(host, after)
                break
            line, is_overdue = after, False


def in_order_of_arrival(
    lines: Iterable[Line], on_damage: Callable[[Damage], None], watch: Callable[[Entry], None]
) -> Iterator[Item]:
    """A recording's messages. It may hold several runs, so its time may start again."""
    for line in lines:
        said = line if isinstance(line, Said) else _said(line, on_damage)
        if said and (route := _route(said.topic) or _misrouted(said, on_damage)):
            yield Item(said.at, route, said.payload)
        if isinstance(line, Entry):
            watch(line)


class _Turns:
    """Each host's next line: ready for its turn, or held until a message has been sent."""

    def __init__(self) -> None:
        self.held: dict[Key, list[tuple[int, Line]]] = {}
        self._ready: list[tuple[float, bool, int, Line]] = []
        self._deadline = inf  # no held line is overdue before this

    def queue(self, host: int, line: Line) -> None:
        # Headers go first, as they say whose journal a message must be in.
        is_header = isinstance(line, Entry) and line.type == "header"
        heappush(self._ready, (line.at, not is_header, host, line))

    def hold(self, key: Key, host: int, line: Line) -> None:
        self.held.setdefault(key, []).append((host, line))
        self._deadline = min(self._deadline, line.at + PATIENCE_S)

    def release(self, key: Key) -> None:
        for host, line in self.held.pop(key):
            self.queue(host, line)

    def next(self) -> tuple[int, Line, bool] | None:
        """A host, its line, and whether that has waited in vain."""
        at = self._ready[0][0] if self._ready else inf
        if self.held and at >= self._deadline:
            key = min(self.held, key=lambda key: self.held[key][0][1].at)
            self._deadline = self.held[key][0][1].at + PATIENCE_S
            if at >= self._deadline:
                host, line = self.held[key].pop(0)
                self.release(key)
                return host, line, True
        if not self._ready:
            return None
        _, _, host, line = heappop(self._ready)
        return host, line, False


@lru_cache(maxsize=1 << 16)
def _route(topic: bytes) -> Route | None:
    return route_of(topic.decode(errors="replace"))


def _misrouted(said: Said, on_damage: Callable[[Damage], None]) -> Route | None:
    on_damage(Damage("the topic is not a market message's", said.path, said.line, said.at))
    return None


def _said(entry: Entry, on_damage: Callable[[Damage], None]) -> Said | None:
    if entry.type not in ("sent", "received"):
        return None
    try:
        topic, body = entry.data["topic"].encode(), entry.data["message"]
        numbers = int(body["epoch"]), int(body["seq"])
        return Said(
            entry.at, entry.type == "sent", topic, *numbers, orjson.dumps(body), *entry[-2:]
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        on_damage(Damage("the line holds no message", entry.path, entry.line, entry.at))
        return None
