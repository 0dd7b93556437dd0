"""Record a site's market messages from its broker, in the journal's format."""

import os
import signal
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from urllib.parse import unquote

from gridparley.errors import InputError, RunError
from gridparley.inputs.site import TRANSFORMER
from gridparley.inputs.text import quoted
from gridparley.messages.topics import encode
from gridparley.replay.items import Route, route_of
from gridparley.replay.reader import hosts_in
from gridparley.replay.screening import Screen
from gridparley.replay.source import SCENARIO, locate
from gridparley.replay.tree import plain
from gridparley.replay.wording import counted, some
from gridparley.roles.roster import HUB_ROLES
from gridparley.runtime.gate import Dropped
from gridparley.runtime.host import LOGGED_DROPS
from gridparley.runtime.journal import Journal, rotation_bytes
from gridparley.runtime.link import Address, Link, Packet

HOST = "recording"

#: After the first sign of a site, others have this long to show before it is taken.
DISCOVERY_S = 1.0

#: Seals are at most this far apart, by the wall clock and in bytes.
SEAL_S, SEAL_BYTES = 10.0, 1_000_000

#: What one sender may say in an interval, or in `SEAL_S` if that is over sooner.
MOST_MESSAGES, MOST_BYTES = 1000, 4_000_000
MOST_SENDERS = 200_000

#: On a feeder, each of the transformer's calls and offers may hold prices for every bus.
MOST_TRANSFORMER_BYTES = 40_000_000


def record(address: Address, out: Path, site: str | None, say: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM."""
    rotation_bytes()
    folder = out / "journal"
    with _signals() as signals, _claimed(folder):
        name = _site_to_continue(folder, site)
        root = f"gridparley/v1/{name or '+'}"
        filters = [f"{root}/{rest}" for rest in ("down/+/+", "up/+/+/+", "to/+/+/+", "presence/+")]
        with Link(address, [(topic, 0) for topic in filters]) as link:
            link.patience_s = SEAL_S
            say(f"Connected to {address}, listening for {plain(name) if name else 'a site'}.")
            packets: list[Packet] = []
            if name is None:
                name, packets = _discover(link, address, signals)
            tape = _Tape(folder, name or "", say)
            try:
                tape.take(packets)
                while not signals:
                    tape.take(link.poll(0.2))
                # What the broker had already sent belongs to the recording.
                until = time.monotonic() + 2.0
                while time.monotonic() < until and (packets := link.poll(0.1)):
                    tape.take(packets)
                if packets:
                    say("Messages were still coming; those that were not yet read are left out.")
            finally:
                tape.close()
    say(tape.summary(out))


class _Tape:
    def __init__(self, folder: Path, site: str, say: Callable[[str], None]) -> None:
        self._folder, self._site, self._say = folder, site, say
        self._journal: Journal | None = None
        self._screen = Screen()
        self._at, self._kept = 0.0, 0
        self._dropped: Counter[str] = Counter()
        self._messages: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()
        self._interval, self._turn_ends = -inf, 0.0
        self._unsealed, self._seal_due = 0, inf
        self._seal_bytes = min(SEAL_BYTES, rotation_bytes())

    def take(self, packets: list[Packet]) -> None:
        for packet in packets:
            route = route_of(packet.topic)
            if route and route.site == self._site:
                try:
                    self._keep(route, packet)
                except Dropped as dropped:
                    self._drop(dropped)
            if self._unsealed > self._seal_bytes:
                self._seal()
        if time.monotonic() >= self._seal_due:
            self._seal()
        if self._journal:
            self._journal.flush()

    def close(self) -> None:
        if self._journal:
            self._journal.close(self._at)
            if not self._journal.is_written:
                raise RunError(f"the end of the recording could not be written to {self._folder}")

    def summary(self, out: Path) -> str:
        left_out = ", ".join(f"{number:,} {why}" for why, number in self._dropped.items())
        text = f"Recorded {counted(self._kept, 'message')} in {out}."
        if not self._kept:
            text = "Recorded nothing: no site was trading that this login may read."
        return text + f" Left out: {left_out}." * bool(left_out)

    def _keep(self, route: Route, packet: Packet) -> None:
        if packet.retained:
            raise Dropped("retained", f"{packet.topic} is of unknown age")
        # A hub speaks to each home by itself.
        is_each = route.sender in HUB_ROLES and route.to
        self._ration(
            f"{route.sender} to {route.to}" if is_each else route.sender, len(packet.payload)
        )
        self._at, _, payload = self._screen.admit(route, packet.payload)
        if self._journal is None:
            header = {"epoch": int(time.time() * 1000), "at": self._at, "recording": True}
            self._journal = Journal(self._folder, unquote(self._site), HOST, header, patient=True)
            self._say(f"Recording {plain(self._site)}; Ctrl-C stops it.")
        if self._journal.is_choked:
            raise Dropped("unwritten", "the disk is full")
        self._journal.message(self._at, packet.topic, payload.decode(), to=())
        self._kept, self._unsealed = self._kept + 1, self._unsealed + len(payload)
        self._seal_due = min(self._seal_due, time.monotonic() + SEAL_S)

    def _ration(self, sender: str, size: int) -> None:
        if self._screen.interval != self._interval or time.monotonic() >= self._turn_ends:
            self._interval, self._turn_ends = self._screen.interval, time.monotonic() + SEAL_S
            self._messages, self._bytes = Counter(), Counter()
        if sender not in self._messages and len(self._messages) >= MOST_SENDERS:
            raise Dropped("flood", "there are too many senders")
        self._messages[sender] += 1
        self._bytes[sender] += size
        most_bytes = MOST_TRANSFORMER_BYTES if sender == TRANSFORMER else MOST_BYTES
        if self._messages[sender] > MOST_MESSAGES or self._bytes[sender] > most_bytes:
            raise Dropped("flood", f"{sender} says too much")

    def _drop(self, dropped: Dropped) -> None:
        self._dropped[dropped.reason] += 1
        if self._journal and self._dropped[dropped.reason] <= LOGGED_DROPS:
            detail = dropped.detail[:300]
            self._journal.entry(self._at, "dropped", reason=dropped.reason, detail=detail)

    def _seal(self) -> None:
        self._unsealed, self._seal_due = 0, inf
        if self._journal:
            self._journal.seal(self._at)


def _discover(link: Link, address: Address, signals: list[int]) -> tuple[str | None, list[Packet]]:
    sites: dict[str, None] = {}
    kept: list[Packet] = []
    until, size = inf, 0
    while time.monotonic() < until and size < 20 * SEAL_BYTES and not signals:
        for packet in link.poll(0.1):
            site, kind = packet.topic.split("/")[2:4]
            is_online = kind == "presence" and b"true" in packet.payload
            if (is_online and site and site == encode(unquote(site))) or (
                not packet.retained and route_of(packet.topic)
            ):
                sites[site], until = None, min(until, time.monotonic() + DISCOVERY_S)
                kept.append(packet)
                size += len(packet.payload) + len(packet.topic)
    if len(sites) > 1:
        names = some(sorted(map(plain, sites)))
        raise InputError(f"{address} carries the sites {names}; choose with --site")
    return next(iter(sites), None), kept


def _site_to_continue(folder: Path, wanted: str | None) -> str | None:
    """As in topics. A recording goes on in the folder of an earlier one of the same site."""
    if wanted is not None and not (wanted.isprintable() and 0 < len(encode(wanted)) <= 800):
        raise InputError("--site takes the scenario's name")
    if not hosts_in(folder) and not (folder / SCENARIO).exists():
        return wanted and encode(wanted)
    earlier = locate(folder)
    if earlier.kind != "recording":
        raise InputError(f"{folder} holds a run's journal; name another --out")
    site: str = earlier.header["site"]
    if wanted not in (None, site):
        raise InputError(f"{folder} holds a recording of {quoted(site)}; name another --out")
    return encode(site)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}; name another --out"
        ) from None
    try:
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot write to {folder}; name another --out")
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another process is recording in {folder}; name another --out"
            ) from None
        yield
    finally:
        os.close(handle)


@contextmanager
def _signals() -> Iterator[list[int]]:
    heard: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, lambda n, _: heard.append(n)) for number in numbers]
    try:
        yield heard
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
