"""Publish past market messages again, under a site name that no device listens to."""

import re
import time
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from math import inf
from typing import Any
from urllib.parse import unquote

from gridparley.errors import InputError, RunError
from gridparley.inputs.site import AUCTIONEER
from gridparley.inputs.text import quoted
from gridparley.messages.topics import Topics, encode
from gridparley.replay.archive import Archive
from gridparley.replay.items import Item, Route
from gridparley.replay.wording import counted
from gridparley.runtime.link import Address, Link, Packet

SUFFIX = "-replay"
LONGEST_NAME = 80

#: A live site is listened for this long. Its auctioneer says the time four times a second.
LISTEN_S = 1.0

#: At most twice this many messages are on their way, so a slow broker cannot fill the memory.
WINDOW = 500
ANSWER_S = 10.0


def speed_in(text: str) -> float:
    word = text.strip().lower()
    try:
        speed = inf if word == "max" else float(word.removesuffix("x"))
    except ValueError:
        speed = 0.0
    if not speed >= 1e-6:
        raise InputError(f"--speed {quoted(text)} must be a number above zero, or max")
    return speed


def other_name(archive: Archive, wanted: str | None) -> str:
    name = (
        unquote(archive.site)[: LONGEST_NAME - len(SUFFIX)] + SUFFIX if wanted is None else wanted
    )
    if wanted is not None and not (
        name.strip() and name.isprintable() and len(name) <= LONGEST_NAME
    ):
        raise InputError(f"--as takes a name of 1 to {LONGEST_NAME} printable characters")
    # A recording of a replay must not find its way back to the site that it began at.
    originals = [*archive.sites, *(site.removesuffix(SUFFIX) for site in archive.sites)]
    if _skeleton(name) in map(_skeleton, originals):
        raise InputError(
            f"{quoted(name)} is the recorded site's own name, on which real devices may listen; "
            "give --as another"
        )
    return name


def _skeleton(name: str) -> str:
    while (decoded := unquote(name)) != name:
        name = decoded
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold()) or name.strip()


def republish(
    items: Iterable[Item], address: Address, name: str, speed: float, say: Callable[[str], None]
) -> int:
    """Returns how many messages were published."""
    items = iter(items)
    first = next(items, None)
    if first is None:
        return 0
    site = encode(name)
    with _Outlet(address, name) as outlet:
        outlet.claim(first.route.topic(site), first.payload.decode(errors="replace"))
        say(f"Republishing to {address}, under {Topics(name).root}/")
        began, latest, elapsed_s = time.monotonic(), first.at, 0.0
        for at, route, payload in items:
            if at > latest or route.sender == AUCTIONEER:
                latest, elapsed_s = at, elapsed_s + max(at - latest, 0.0)
                outlet.rest_until(began + elapsed_s / speed)
            outlet.send(_topic_field(route, site), payload)
        outlet.drain()
        return outlet.count


class _Outlet(Link):
    def __init__(self, address: Address, name: str) -> None:
        self._name, self._topics = name, Topics(name)
        super().__init__(address, [(f"{self._topics.root}/#", 0)])
        self.count = self._unanswered = 0
        self._batch: list[bytes] = []
        self._is_lost = False
        self._probe: int | None = None
        self._client.on_unsubscribe = self._on_answer

    def claim(self, topic: str, payload: str) -> None:
        """Publish the first message, if no site has this name and the broker lets it through."""
        until = time.monotonic() + LISTEN_S
        while time.monotonic() < until:
            if any(map(_shows_life, self.poll(0.1))):
                raise InputError(
                    f"a site named {quoted(self._name)} is live on {self._address}; "
                    "give --as another name"
                )
        self.publish(topic, payload)
        until = time.monotonic() + ANSWER_S / 3
        while not any(packet.topic == topic for packet in self.poll(0.1)):
            if time.monotonic() > until:
                raise RunError(
                    f"{self._address} does not let this login read and write under "
                    f"{self._topics.root}/; a site's own broker allows only that site, so use "
                    "another broker"
                )
        self.count = 1
        self.follow([self._topics.service(kind, "+") for kind in ("presence", "roll", "hello")])
        self._client.on_disconnect = self._on_lost

    def send(self, topic: bytes, payload: bytes) -> None:
        self._batch.append(_publish_packet(topic, payload))
        if len(self._batch) >= WINDOW:
            self._flush()

    def rest_until(self, due: float) -> None:
        if due > time.monotonic():
            self._flush()
            while (left_s := due - time.monotonic()) > 0:
                self._watch(min(left_s, 0.25))

    def drain(self) -> None:
        self._flush()
        self._await_answers()
        self._client.on_disconnect = None

    def _flush(self) -> None:
        self._await_answers()
        while self._client.want_write():
            self._watch(0.1)
        self._watch(0.0)
        sock: Any = self._client.socket()
        try:
            # One write for them all: paho's own way costs more than reading the journal does.
            sock.settimeout(ANSWER_S)
            sock.sendall(b"".join(self._batch))
            sock.setblocking(False)
        except OSError:
            raise self._stopped(f"the connection to {self._address} was lost") from None
        # A broker answers in order, so its answer to this vouches for all before it.
        _, self._probe = self._client.unsubscribe("gridparley/probe")
        self._unanswered, self._batch = len(self._batch), []

    def _await_answers(self) -> None:
        until = time.monotonic() + ANSWER_S
        while self._probe is not None:
            self._watch(0.1)
            if time.monotonic() > until:
                raise self._stopped(f"{self._address} does not answer")

    def _watch(self, timeout_s: float) -> None:
        for packet in self.poll(timeout_s):
            is_ours = self._topics.levels(packet.topic)[0] in ("up", "down", "to")
            if _shows_life(packet) and not is_ours:
                raise self._stopped(f"a site named {quoted(self._name)} has started on the broker")
        if self._is_lost:
            raise self._stopped(f"the connection to {self._address} was lost")

    def _stopped(self, why: str) -> RunError:
        return RunError(f"stopped after {counted(self.count, 'message')}: {why}")

    def _on_answer(self, _: Any, __: Any, number: int, *___: Any) -> None:
        if number == self._probe:
            self.count, self._probe = self.count + self._unanswered, None

    def _on_lost(self, *_: Any) -> None:
        self._is_lost = True


@lru_cache(maxsize=1 << 16)
def _topic_field(route: Route, site: str) -> bytes:
    topic = route.topic(site).encode()
    return len(topic).to_bytes(2) + topic


def _publish_packet(topic: bytes, payload: bytes) -> bytes:
    """MQTT 3.1.1, section 3.3: at QoS 0, and not retained."""
    head, left = [0x30], len(topic) + len(payload)
    while left > 127:
        head.append(left & 127 | 128)
        left >>= 7
    return b"".join((bytes([*head, left]), topic, payload))


def _shows_life(packet: Packet) -> bool:
    if packet.topic.split("/")[3:4] == ["presence"]:
        return b"true" in packet.payload
    return not packet.retained
