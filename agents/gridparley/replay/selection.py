"""Which messages a person asks for: by time, agent and type."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from math import inf

from gridparley.errors import InputError
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR, instants, parse_stamp
from gridparley.messages.kinds import KINDS
from gridparley.replay.archive import Archive
from gridparley.replay.items import Item

_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:\.\d{1,6})?))?|h)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.ASCII,
)


@dataclass(frozen=True)
class Selection:
    start: float = -inf
    until: float = inf
    agents: frozenset[str] = frozenset()
    kinds: frozenset[str] = frozenset()

    def of(self, archive: Archive, skip: Callable[[Item], None] | None = None) -> Iterator[Item]:
        """An agent's messages are those that it sent, and those that were meant for it.

        `skip` sees those that are left out.
        """
        return archive.items() if self == Selection() else self._filtered(archive, skip)

    def _filtered(self, archive: Archive, skip: Callable[[Item], None] | None) -> Iterator[Item]:
        agents, kinds = self.agents, self.kinds
        parents = {archive.tree.parents[name] for name in agents}
        for item in archive.items():
            if item.at >= self.until and archive.is_in_time_order:
                return
            _, parent, to, kind, sender = item.route
            receiver = parent or to
            is_theirs = not agents or sender in agents
            is_theirs = is_theirs or (receiver in agents if receiver else sender in parents)
            if is_theirs and self.start <= item.at < self.until and (not kinds or kind in kinds):
                yield item
            elif skip:
                skip(item)


def select(
    archive: Archive,
    start: str | None = None,
    until: str | None = None,
    agents: Sequence[str] = (),
    kinds: Sequence[str] = (),
) -> Selection:
    wanted = frozenset(_kind(word) for text in kinds for word in text.split(","))
    first = -inf if start is None else moment(archive, start, "--from")
    last = inf if until is None else moment(archive, until, "--until", first)
    if last <= first:
        raise InputError(f"--until {quoted(until)} is not later than --from {quoted(start)}")
    return Selection(first, last, frozenset(archive.tree.find(name) for name in agents), wanted)


def moment(archive: Archive, text: str, option: str, after: float = -inf) -> float:
    """A time of day means the first such time in the archive; for `--until`, after the start."""
    zone, clock = archive.zone, _clock(text)
    if clock is None:
        stamp = parse_stamp(text.strip())
        if stamp is None or not FIRST_YEAR <= stamp.year <= LAST_YEAR:
            raise InputError(
                f"{option} {quoted(text)} is not a time; write 19:05, or 2024-01-16T19:05"
            )
        if not (meanings := instants(stamp, zone)):
            raise InputError(f"{option} {quoted(text)} is in the hour that {zone.key} skips")
        return meanings[0]
    first, last = archive.span
    first = min(max(first, after), last)
    midnight = datetime.combine(datetime.fromtimestamp(first, zone).date(), time())
    times = [t for day in range(-1, 3) for t in instants(midnight + timedelta(day) + clock, zone)]
    is_end = option == "--until"
    later = next(t for t in times if t > first or (t == first and not is_end))
    earlier = max((t for t in times if t < later), default=-inf)
    if later < last or (is_end and later == last):
        return later
    # It never comes, so it means the nearer of the two that lie outside.
    return earlier if first - earlier < later - last else later


def _clock(text: str) -> timedelta | None:
    match = _CLOCK.fullmatch(text.strip().lower())
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p") if 1 <= hour <= 12 else 99
    clock = timedelta(
        hours=hour, minutes=int(match["minute"] or 0), seconds=float(match["second"] or 0)
    )
    return clock if clock <= timedelta(1) else None


def _kind(word: str) -> str:
    kind = word.strip().lower()
    kind = kind if kind in KINDS else kind.removesuffix("s")
    if kind not in KINDS:
        raise InputError(f"--type {quoted(word)} is no type of message; {suggest(kind, KINDS)}")
    return kind
