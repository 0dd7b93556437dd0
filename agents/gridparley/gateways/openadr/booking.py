"""Keep the site's events in line with the VTN's. The site holds the only lasting record."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import pairwise

from gridparley.gateways.openadr.payloads import Dispatch, Step, Unsupported
from gridparley.gateways.utility import Desk, Refusal, is_open, is_pending, site_time
from gridparley.inputs.programme import Event
from gridparley.messages.response import LONGEST_EVENT_S, Standing

#: One of the VTN's events becomes at most this many of the site's.
MAX_PARTS = 48

#: A step that touches less than this share of a site's interval does not count in it.
SLIVER = 0.02


@dataclass(frozen=True)
class Verdict:
    opts_in: bool
    why: str


class Book:
    """A site's event is named VEN/EVENT/PART, which is how a restarted gateway knows its own."""

    def __init__(self, desk: Desk, ven_name: str) -> None:
        self._desk, self._prefix = desk, f"{_short(ven_name, 24)}/"
        self._booked: dict[Dispatch, list[Event] | Verdict] = {}

    async def follow(self, dispatches: Sequence[Dispatch]) -> dict[Dispatch, Verdict]:
        """`dispatches` are all that the VTN has. One in negotiation has no verdict yet."""
        desk, verdicts = self._desk, {}
        self._booked = {d: self._booked[d] for d in dispatches if d in self._booked}
        stems, standings = tuple(map(self._stem, dispatches)), await desk.standings()
        for name in _open_names(standings, self._prefix):
            if not name.startswith(stems):
                standings = await desk.cancel(name)
        for dispatch in (d for d in dispatches if d.status != "completed"):
            booked = self._booked.get(dispatch)
            if booked is None or (isinstance(booked, list) and self._is_lost(booked, standings)):
                booked = self._booked[dispatch] = await self._book(dispatch, standings)
                standings = await desk.standings()
            if verdict := booked if isinstance(booked, Verdict) else _judge(booked, standings):
                verdicts[dispatch] = verdict
        return verdicts

    def _stem(self, dispatch: Dispatch) -> str:
        return f"{self._prefix}{_short(dispatch.id, 48)}/"

    def _coming(self, parts: Sequence[Event]) -> list[Event]:
        return [part for part in parts if part.end > self._desk.site.next_start(self._desk.now())]

    def _is_lost(self, parts: Sequence[Event], standings: Sequence[Standing]) -> bool:
        """As when the site has begun a new run."""
        names = {standing.name for standing in standings}
        return bool(self._coming(parts)) and names.isdisjoint(part.name for part in parts)

    async def _book(
        self, dispatch: Dispatch, standings: Sequence[Standing]
    ) -> list[Event] | Verdict:
        desk, stem = self._desk, self._stem(dispatch)
        try:
            if dispatch.status == "cancelled":
                verdict = Verdict(True, "it is cancelled")
            elif dispatch.objection:
                raise Unsupported(dispatch.objection)
            elif not dispatch.steps:
                verdict = Verdict(True, "it asks for no reduction")
            else:
                parts = _parts(desk, dispatch.steps, stem)
                await self._order(parts, stem, standings)
                return parts
        except (Unsupported, Refusal) as reason:
            verdict = Verdict(False, str(reason))
        for name in _open_names(await desk.standings(), stem):
            await desk.cancel(name)
        return verdict

    async def _order(self, parts: list[Event], stem: str, standings: Sequence[Standing]) -> None:
        desk, coming = self._desk, {part.name: part for part in self._coming(parts)}
        first = desk.site.next_start(desk.now())
        for old in (s for s in standings if is_open(s) and s.name.startswith(stem)):
            # One that is superseded would hold until its successor starts.
            until = coming[old.name].start if old.name in coming else desk.site.end
            if max(old.start.timestamp(), first) < min(until, old.end.timestamp()):
                await desk.cancel(old.name)
        for part in coming.values():
            await desk.raise_event(part)


def _parts(desk: Desk, steps: Sequence[Step], stem: str) -> list[Event]:
    """Each of the site's intervals gets the largest step that touches it."""
    site, spans = desk.site, []
    sliver_s = SLIVER * site.interval_s
    for step in steps:
        start, end = (site_time(desk, wall) for wall in (step.start, step.end))
        start = max(site.next_start(start + sliver_s) - site.interval_s, site.start)
        spans.append((start, min(site.next_start(end - sliver_s), site.end), step.kw))
    longest_s = LONGEST_EVENT_S // site.interval_s * site.interval_s or site.interval_s
    merged: list[tuple[float, float, float]] = []
    for start, end in pairwise(sorted({edge for span in spans for edge in span[:2]})):
        kw = max((kw for since, until, kw in spans if since <= start < until), default=0.0)
        if merged and merged[-1][1:] == (start, kw):
            start = merged.pop()[0]
        while kw and start < end:
            merged.append((start, min(start + longest_s, end), kw))
            start += longest_s
    if len(merged) > MAX_PARTS:
        raise Unsupported(f"its reduction changes over {MAX_PARTS} times")
    return [
        Event(name=f"{stem}{number}", start=start, end=end, kw=kw)
        for number, (start, end, kw) in enumerate(merged, 1)
    ]


def _judge(parts: Sequence[Event], standings: Sequence[Standing]) -> Verdict | None:
    latest = {standing.name: standing for standing in standings}
    own = [latest[part.name] for part in parts if part.name in latest]
    kept = [s for s in own if s.stage not in ("cancelled", "superseded")]
    if promised_kw := max((standing.promised_kw for standing in kept), default=0.0):
        return Verdict(True, f"the homes agreed to {promised_kw:.1f} kW")
    if any(is_pending(standing, standings) for standing in kept):
        return None
    if any(standing.stage == "scheduled" for standing in kept):
        return Verdict(True, "it is negotiated nearer to its start")
    if kept:
        return Verdict(False, "no home agreed to anything")
    return Verdict(False, "it was cancelled at the site" if own else "no interval is left for it")


def _open_names(standings: Sequence[Standing], prefix: str) -> list[str]:
    return [s.name for s in standings if is_open(s) and s.name.startswith(prefix)]


def _short(text: str, most: int) -> str:
    if re.fullmatch(rf"[\w.:-]{{1,{most}}}", text, re.ASCII):
        return text
    stem = re.sub(r"[^\w.:-]", "", text, flags=re.ASCII)[: most - 11]
    return f"{stem}~{sha256(text.encode()).hexdigest()[:10]}"
