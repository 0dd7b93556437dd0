"""Verify a journal: every host's every life, and of all that is wrong, the first in time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from importlib.metadata import version
from math import inf
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from gridparley.errors import InputError
from gridparley.inputs.site import Site
from gridparley.replay.capture import captured
from gridparley.replay.comparing import TOLERANCE
from gridparley.replay.findings import Damage, Difference, Finding
from gridparley.replay.life import Life, Tally
from gridparley.replay.reader import Entry, HostFiles, Reader
from gridparley.replay.source import SCENARIO, Source
from gridparley.replay.wording import counted, some, stamp
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime.conductor import digest
from gridparley.runtime.gate import first_problem

_MISSHAPEN = (KeyError, IndexError, TypeError, ValueError, AttributeError, AssertionError)


@dataclass
class Verdict:
    finding: Finding | None = None
    zone: tzinfo = UTC
    tally: Tally = field(default_factory=Tally)
    hosts: int = 0
    restarts: int = 0
    releases: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def lines(self) -> Iterator[str]:
        return self._failure(self.finding) if self.finding else self._success()

    def _success(self) -> Iterator[str]:
        tally = self.tally
        restarts = f", through {counted(self.restarts, 'restart')}" * bool(self.restarts)
        yield (
            f"Verified: {counted(len(tally.agents), 'fresh agent')} of "
            f"{counted(self.hosts, 'host')}{restarts}, given {counted(tally.inputs, 'input')}, "
            f"confirmed {counted(tally.messages, 'message')}, "
            f"{counted(tally.setpoints, 'set-point')} and {counted(tally.notes, 'result')}."
        )
        if tally.inexact:
            yield (
                f"{counted(tally.inexact, 'output')} agreed to within {TOLERANCE:g} but not to the "
                "last digit, as happens on another processor."
            )
        yield from self.notes

    def _failure(self, finding: Finding) -> Iterator[str]:
        is_different = isinstance(finding, Difference)
        what = "the replay differs" if is_different else "the journal is damaged"
        yield f"{what}: {finding.problem}"
        old, new = finding.values or (None, None)
        rows = {
            "agent": finding.agent,
            "host": finding.host,
            "time": stamp(finding.at, self.zone) if finding.at > -inf else None,
            "field": finding.field,
            "journal": old,
            "replay": new,
            "where": finding.place,
        }
        yield from (f"  {name:8} {value}" for name, value in rows.items() if value)
        yield from self.notes
        if is_different and not self.notes:
            ours = version("gridparley")
            if others := sorted(self.releases - {ours}):
                yield (
                    f"Gridparley {some(others)} wrote this journal, and this is {ours}. "
                    "Another release's agents may decide otherwise: verify with the same one."
                )
            else:
                yield (
                    "If the journal is as it was written: another release's agents may decide "
                    "otherwise, and another processor or numpy may round otherwise."
                )


def verify(source: Source) -> Verdict:
    if source.kind == "capture":
        # Any other file is taken for one, and refused here if it is none.
        next(captured(source.path, Counter()), None)
    if source.kind != "journal":
        raise InputError(
            f"{source.path} is a {source.kind} of a broker's traffic, which cannot be verified: it "
            "lacks the scenario, the agents' readings and timers, and the order in which each "
            "heard its messages. Verify the journal of the run's own processes"
        )
    try:
        site, file_digest = source.scenario()
    except Damage as damage:
        return Verdict(damage)
    return _Verification(source, site, file_digest).run()


class _Verification:
    def __init__(self, source: Source, site: Site, file_digest: str) -> None:
        self._source, self._digests = source, (file_digest, digest(site))
        self._roster = Roster(site)
        self._verdict = Verdict(zone=ZoneInfo(site.timezone), hosts=len(source.hosts))
        self._changed: Damage | None = None

    def run(self) -> Verdict:
        verdict = self._verdict
        try:
            fallback = Fallback(self._roster)
        except _MISSHAPEN:
            return Verdict(Damage("no agents can be made from it", self._source.path / SCENARIO))
        for files in self._source.hosts:
            try:
                self._host(files, fallback)
            except Finding as finding:
                if verdict.finding is None or _rank(finding) < _rank(verdict.finding):
                    verdict.finding = finding
        if verdict.finding and self._changed:
            verdict.notes = [f"{self._changed.path} has changed since the run."]
        elif verdict.finding or self._changed:
            verdict.finding, verdict.notes = verdict.finding or self._changed, []
        elif not verdict.tally.agents and not verdict.notes and not verdict.releases:
            raise InputError(f"{self._source.path} holds nothing to verify yet")
        else:
            verdict.notes += self._gaps()
        return verdict

    def _host(self, files: HostFiles, fallback: Fallback) -> None:
        verdict, life, lives = self._verdict, None, 0
        known_at = verdict.finding.at if verdict.finding else inf
        for entry in Reader(files, _raise):
            try:
                if entry.type == "header":
                    self._check_header(entry, files, life)
                    if life is None:
                        life = Life(self._roster, fallback, entry, verdict.tally)
                        verdict.restarts += bool(lives)
                        lives += 1
                elif entry.type == "over":
                    self._note_end(entry, files, life)
                    life = None
                elif life:
                    life.take(entry)
            except InputError:
                raise
            except _MISSHAPEN as error:
                raise _misshapen(entry, files, error) from None
            if entry.at > known_at:
                return

    def _check_header(self, entry: Entry, files: HostFiles, life: Life | None) -> None:
        header, site = entry.data, self._roster.site
        self._verdict.releases.add(str(header.get("release", version("gridparley")))[:40])
        for name, ours in (("scenario", self._digests), ("site", (site.name,))):
            if self._changed is None and header.get(name, ours[0]) not in ours:
                problem = f"the scenario is not the one that {entry.path.name} was written with"
                path, values = self._source.path / SCENARIO, (str(header[name])[:80], ours[0])
                self._changed = Damage(problem, path, field=name, values=values)
        if header["part"] and life is None:
            if files.only:
                raise InputError(
                    f"{entry.path} continues an earlier file, without which its agents cannot be "
                    "made; name the folder"
                )
            problem = "the part that this file continues is missing"
            raise Damage(problem, entry.path, 1, entry.at, files.stem)

    def _note_end(self, entry: Entry, files: HostFiles, life: Life | None) -> None:
        state, unconfirmed = entry.data, life.unconfirmed if life else 0
        flaws = [
            (state["torn"], f"its last line ({entry.line}) is torn"),
            (
                state["unsealed"],
                f"no seal covers its last {counted(state['unsealed'], 'whole line')}",
            ),
            (unconfirmed, f"it lacks {counted(unconfirmed, 'output')} of its last input"),
        ]
        found = [text for is_so, text in flaws if is_so]
        if found or not state["ended"]:
            when = f" at {stamp(entry.at, self._verdict.zone)}" if entry.at > -inf else ""
            how = "stops" if state["ended"] else "breaks off"
            why = "a crash" if state.get("restarted") else "a crash, or the host is still writing"
            why = "" if state["ended"] else f" ({why})"
            self._verdict.notes.append(
                f"Tolerated: {entry.path.name} {how}{when}{why}{''.join(f'; {f}' for f in found)}."
            )

    def _gaps(self) -> Iterator[str]:
        tally, seats = self._verdict.tally, self._roster.seats
        absent = [name for name in seats if name not in tally.agents]
        if inside := [name for name in absent if not seats[name].is_external]:
            yield f"Not covered, as their journals are not here: {some(inside)}."
        if outside := [name for name in absent if seats[name].is_external]:
            yield f"Not covered, as they are external and count as inputs: {some(outside)}."
        ahead = {
            sender
            for (sender, epoch), seq in tally.received.items()
            if sender in tally.agents and seq > tally.sent.get((sender, epoch), 0)
        }
        if ahead:
            yield (
                f"Others received messages that their senders' journals do not reach: "
                f"{some(sorted(ahead))}. Those journals are still being written, or lost their end."
            )


def _raise(damage: Damage) -> None:
    raise damage


def _rank(finding: Finding) -> tuple[float, bool]:
    return finding.at, isinstance(finding, Damage)


def _misshapen(entry: Entry, files: HostFiles, error: Exception) -> Damage:
    problem, name = f"the line is not a valid `{entry.type}` of this scenario", None
    if isinstance(error, ValidationError):
        problem += f" ({first_problem(error)})"
        name = ".".join(map(str, error.errors()[0]["loc"]))
    elif isinstance(error, KeyError):
        problem += f" ({str(error)[:80]} is missing or unknown)"
    to = entry.data.get("to")
    agent = entry.data.get("agent") or (to[0] if isinstance(to, list) and to else None)
    place = entry.path, entry.line, entry.at, files.stem
    return Damage(problem, *place, agent and str(agent)[:200], name)
