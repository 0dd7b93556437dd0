"""A run's records, each once. In live time a broker may lose some, but the journals do not."""

from collections.abc import Iterator

from gridparley.inputs.site import AUCTIONEER, PLANT
from gridparley.messages.topics import encode
from gridparley.replay.reader import Reader, hosts_in
from gridparley.runtime.launcher import Launch
from gridparley.runtime.record import Record


class Collector:
    def __init__(self, launch: Launch) -> None:
        self._launch = launch
        self._seen: set[tuple[str, int]] = set()
        self._has_missed = False
        # What these note of files and real homes cannot wait for an end that may never come.
        site = launch.site
        noting = {AUCTIONEER} if site.feeds else set()
        noting |= {encode(n.name) for n in site.grid.walk() if any(h.external for h in n.homes)}
        self._witnesses = [host for host, agents in launch.hosts.items() if noting & set(agents)]

    def take(self, host: str, record: Record) -> Iterator[Record]:
        if host == PLANT and record.index > 0 and (host, record.index - 1) not in self._seen:
            self._has_missed = True
            yield from self._from_journals({PLANT, *self._witnesses})
        yield from self._if_new(host, record)

    def rest(self) -> Iterator[Record]:
        last = PLANT, self._launch.site.intervals - 1
        if PLANT in self._launch.hosts and (self._has_missed or last not in self._seen):
            yield from self._from_journals(set(self._launch.hosts))

    def _if_new(self, host: str, record: Record) -> Iterator[Record]:
        key = host, record.index
        if key not in self._seen and record.index < self._launch.site.intervals:
            self._seen.add(key)
            yield record

    def _from_journals(self, hosts: set[str]) -> Iterator[Record]:
        for files in hosts_in(self._launch.journal):
            for entry in Reader(files, lambda _: None) if files.stem in hosts else ():
                if entry.type == "record":
                    yield from self._if_new(files.stem, Record.model_validate(entry.data["record"]))
