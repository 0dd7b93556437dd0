"""The journals of several hosts as one stream, in which each message stands once."""

from collections import Counter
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

#: A message that a face has numbered anew may have no original, so it waits only for the instant.
INSTANT_S = 1e-4

#: A `skimming.Row`; or, with no topic, an `Entry` in the place of the payload.
Line = tuple[Any, bytes, bytes, Any, bytes, bytes]

#: The sender with its epoch, and the message's number; or a direct message's topic, and nothing.
Key = tuple[bytes, bytes]

#: For each agent, its host's place among the streams, and its name with its epoch.
Speakers = dict[str, tuple[int, bytes]]


def merged(
    hosts: Iterable[Iterable[Entry | Run]],
    on_damage: Callable[[Damage], None],
    watch: Callable[[Entry], None],
) -> Iterator[Item]:
    """In order of time, and never an answer before its question. `watch` sees every `Entry`.

    Time alone does not give that order: a simulated auction happens in one instant, and live
    hosts' clocks differ a little. So a host is held at a message until its sender has sent it.
    A message that crossed another protocol arrives under other numbers, and is known by its topic.
    """
    streams = [_lines(host, on_damage) for host in hosts]
    turns = _Turns()
    speakers: Speakers = {}
    under_way: Counter[bytes] = Counter()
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
            if route is None or (has_overheard and (topic, key) in overheard):
                continue
            if not is_sent:
                origin, speaker = speakers.get(route.sender, (host, who))
                is_restamped = route.to is not None and speaker != who
                if is_restamped and under_way[topic]:
                    under_way[topic] -= 1
                    continue
                if origin != host and not (is_overdue and line is first):
                    wait = ((topic, b""), INSTANT_S) if is_restamped else (key, PATIENCE_S)
                    turns.hold(*wait, host, line)
                    break
                if not is_restamped:
                    overheard.add((topic, key))
                    has_overheard = True
            elif route.to:
                under_way[topic] += 1
                if (topic, b"") in held:
                    turns.release((topic, b""))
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
        self._deadlines: dict[Key, float] = {}
        self._deadline = inf  # no held line is overdue before this

    def queue(self, host: int, line: Line | None) -> None:
        if line:
            # Headers go first, as they say whose journal a message must be in.
            is_header = not line[2] and line[3].type == "header"
            heappush(self._ready, (float(line[0]), not is_header, host, line))

    def hold(self, key: Key, patience_s: float, host: int, line: Line) -> None:
        self.held.setdefault(key, []).append((host, line))
        deadline = self._deadlines.setdefault(key, float(line[0]) + patience_s)
        self._deadline = min(self._deadline, deadline)

    def release(self, key: Key) -> None:
        del self._deadlines[key]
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
            self._deadline, key = min((due, key) for key, due in self._deadlines.items())
            if at >= self._deadline:
                host, line = self.held[key].pop(0)
                self.release(key)
                return host, line, True
        if not self._ready:
            return None
        _, _, host, line = heappop(self._ready)
        return host, line, False


def _speakers_after(entry: Entry, host: int, speakers: Speakers) -> Speakers:
    if entry.type == "header" and isinstance(agents := entry.data.get("agents"), list):
        epoch = entry.data.get("epoch")
        return speakers | {
            str(name): (host, f'{name}","epoch":{epoch}'.encode(errors="replace"))
            for name in agents
        }
    if entry.type == "over":
        return {name: other for name, other in speakers.items() if other[0] != host}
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
