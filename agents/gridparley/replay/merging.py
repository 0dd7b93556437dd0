"""The journals of several hosts as one stream, in which each message stands once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain
from math import inf
from typing import Any

import orjson

from gridparley.replay.findings import Damage
from gridparley.replay.items import Item, Recent
from gridparley.replay.reader import Entry
from gridparley.replay.skimming import Run, route_in

#: A receiver's journal waits for the sender's this long, in site time, and then goes on without.
PATIENCE_S = 60.0

#: A `skimming.Row`; or, with no topic, an `Entry` in the place of the payload.
Line = tuple[Any, bytes, bytes, Any, bytes, bytes]
Key = tuple[bytes, bytes]  # the sender with its epoch, and the message's number


def merged(
    hosts: Iterable[Iterable[Entry | Run]],
    on_damage: Callable[[Damage], None],
    watch: Callable[[Entry], None],
) -> Iterator[Item]:
    """In order of time, and never an answer before its question. `watch` sees every `Entry`.

    Time alone does not give that order: a simulated auction happens in one instant, and live
    hosts' clocks differ a little. So a host is held at a message until its sender has sent it.
    """
    streams = [_lines(host, on_damage) for host in hosts]
    turns = _Turns()
    speakers: dict[str, int] = {}
    latest: dict[bytes, int] = {}
    held, overheard, has_overheard, now = turns.held, Recent(), False, -inf
    for host, stream in enumerate(streams):
        if first := next(stream, None):
            turns.queue(host, first)
    while turn := turns.next():
        host, first, is_overdue = turn
        stamp, at = first[0], float(first[0])
        for line in chain([first], streams[host]):
            when, is_sent, topic, payload, who, seq = line
            if when != stamp:
                stamp, at = when, float(when)
                if not turns.is_first(at):
                    turns.queue(host, line)
                    break
            if is_sent:
                latest[who] = int(seq)
            elif not topic:
                speakers = _speakers_after(payload, host, speakers)
                watch(payload)
                if payload.type == "header":
                    turns.queue(host, next(streams[host], None))
                    break
                continue
            elif int(seq) <= latest.get(who, -1):
                continue
            route, key = route_in(topic), (who, seq)
            if route is None or (has_overheard and key in overheard):
                continue
            if not is_sent:
                if speakers.get(route.sender, host) != host and not (is_overdue and line is first):
                    turns.hold(key, host, line)
                    break
                overheard.add(key)
                has_overheard = True
            if key in held:
                turns.release(key)
            now = at if at > now else now
            yield Item(now, route, payload)


def in_order_of_arrival(
    parts: Iterable[Entry | Run],
    on_damage: Callable[[Damage], None],
    watch: Callable[[Entry], None],
) -> Iterator[Item]:
    """A recording's messages. It may hold several runs, so its time may start again."""
    for when, _, topic, payload, _, _ in _lines(parts, on_damage):
        if route := route_in(topic):
            yield Item(float(when), route, payload)
        else:
            watch(payload)


class _Turns:
    """Each host's next line: ready for its turn, or held until a message has been sent."""

    def __init__(self) -> None:
        self.held: dict[Key, list[tuple[int, Line]]] = {}
        self._ready: list[tuple[float, bool, int, Line]] = []
        self._deadline = inf  # no held line is overdue before this

    def queue(self, host: int, line: Line | None) -> None:
        if line:
            # Headers go first, as they say whose journal a message must be in.
            is_header = not line[2] and line[3].type == "header"
            heappush(self._ready, (float(line[0]), not is_header, host, line))

    def hold(self, key: Key, host: int, line: Line) -> None:
        self.held.setdefault(key, []).append((host, line))
        self._deadline = min(self._deadline, float(line[0]) + PATIENCE_S)

    def release(self, key: Key) -> None:
        for host, line in self.held.pop(key):
            self.queue(host, line)

    def is_first(self, at: float) -> bool:
        return not (self.held and at >= self._deadline) and (
            not self._ready or at < self._ready[0][0]
        )

    def next(self) -> tuple[int, Line, bool] | None:
        """A host, its line, and whether that has waited in vain."""
        at = self._ready[0][0] if self._ready else inf
        if self.held and at >= self._deadline:
            since, key = min((float(lines[0][1][0]), key) for key, lines in self.held.items())
            self._deadline = since + PATIENCE_S
            if at >= self._deadline:
                host, line = self.held[key].pop(0)
                self.release(key)
                return host, line, True
        if not self._ready:
            return None
        _, _, host, line = heappop(self._ready)
        return host, line, False


def _speakers_after(entry: Entry, host: int, speakers: dict[str, int]) -> dict[str, int]:
    if entry.type == "header" and isinstance(agents := entry.data.get("agents"), list):
        return speakers | dict.fromkeys(map(str, agents), host)
    if entry.type == "over":
        return {name: other for name, other in speakers.items() if other != host}
    return speakers


def _lines(parts: Iterable[Entry | Run], on_damage: Callable[[Damage], None]) -> Iterator[Line]:
    return chain.from_iterable(
        part.rows if isinstance(part, Run) else _lines_of(part, on_damage) for part in parts
    )


def _lines_of(entry: Entry, on_damage: Callable[[Damage], None]) -> Sequence[Line]:
    itself: Line = entry.at, b"", b"", entry, b"", b""
    if entry.type not in ("sent", "received"):
        return [itself]
    try:
        topic, body = entry.data["topic"].encode(), entry.data["message"]
        who = b'%s","epoch":%d' % (body["sender"].encode(), body["epoch"])
        if route_in(topic):
            way = b"sent" if entry.type == "sent" else b""
            return [(entry.at, way, topic, orjson.dumps(body), who, b"%d" % body["seq"]), itself]
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    on_damage(Damage("the line holds no market message", entry.path, entry.line, entry.at))
    return []
