"""All that an archive holds about one interval."""

from collections.abc import Collection
from dataclasses import dataclass, field
from math import fsum, inf

from gridparley.devices.interface import Reading, Setpoint
from gridparley.errors import InputError
from gridparley.messages.market import Bid, Message
from gridparley.replay.archive import Archive
from gridparley.replay.auctions import PastAuction
from gridparley.replay.findings import Damage
from gridparley.replay.obligations import Obligations
from gridparley.replay.reader import Entry
from gridparley.replay.wording import stamp
from gridparley.roles.storage.notes import Dispatched
from gridparley.runtime.plant import model_for


@dataclass
class Evidence:
    auction: PastAuction
    # Only a journal has what follows, and only for the agents of its hosts.
    hosted: set[str] = field(default_factory=set)
    heard: set[tuple[str, str]] = field(default_factory=set)  # an agent, and its parent's kind
    readings: dict[str, Reading] = field(default_factory=dict)
    setpoints: dict[str, Setpoint] = field(default_factory=dict)
    measured_kw: dict[str, float] = field(default_factory=dict)
    dispatches: list[Dispatched] = field(default_factory=list)
    diverged: int = 0  # the operator's power flows that did not converge


def gather(archive: Archive, at: float, agents: Collection[str]) -> Evidence:
    """What only a journal has is gathered for `agents`."""
    first, last = archive.span
    if not first <= at < last:
        span = f"{stamp(first, archive.zone)} to {stamp(last, archive.zone)}"
        raise InputError(f"{stamp(at, archive.zone)} is outside this run, which is from {span}")
    gatherer = _Gatherer(archive, *_interval(archive, at), agents)
    start, end = gatherer.evidence.auction.start, gatherer.evidence.auction.end
    reached, is_within = -inf, False
    for item in archive.items(gatherer.watch):
        reached = item.at
        if item.at >= end + (end - start) * 0.9 and (is_within or archive.is_in_time_order):
            break
        if item.at < end and gatherer.obligations.matters(item.route):
            for _, message in archive.parsed([item]):
                gatherer.obligations.take(message)
        if start - (end - start) <= item.at < 2 * end - start:
            is_within = True
            if item.route.kind in ("call", "bid", "price"):
                for _, message in archive.parsed([item]):
                    gatherer.take(message)
    if max(reached, gatherer.reached) < start:
        raise InputError(f"the messages end before {stamp(at, archive.zone)}")
    gatherer.evidence.auction.drop_outdated(archive.tree)
    gatherer.evidence.auction.count_meters(archive.tree)
    return gatherer.evidence


def _interval(archive: Archive, at: float) -> tuple[float, float]:
    if archive.roster:
        site = archive.roster.site
        start = at - (at - site.start) % site.interval_s
        return round(start), round(start) + site.interval_s
    near = (item for item in archive.items() if item.route.kind in ("call", "price"))
    for _, message in archive.parsed(item for item in near if abs(item.at - at) <= 86400):
        if message.start.timestamp() <= at < message.end.timestamp():
            return message.start.timestamp(), message.end.timestamp()
    raise InputError(
        f"no call or price of {stamp(at, archive.zone)} is here: the market was down, or nothing "
        "was recorded"
    )


class _Gatherer:
    def __init__(self, archive: Archive, start: float, end: float, agents: Collection[str]) -> None:
        self._archive, self._agents = archive, set(agents)
        self._start, self._end = start, end
        self.evidence = Evidence(PastAuction(start, end))
        self.obligations = Obligations(agents)
        self.reached = -inf
        self._kinds: dict[tuple[str, int], str] = {}

    def take(self, message: Message) -> None:
        start = message.start.timestamp()
        if start == self._start:
            self.evidence.auction.add(message, self.obligations)
            if not message.upward:
                self._kinds[message.sender, message.seq] = message.kind
        elif start == self._end and isinstance(message, Bid) and message.measured_kw is not None:
            self.evidence.measured_kw.setdefault(message.sender, message.measured_kw)

    def watch(self, entry: Entry) -> None:
        self.reached = max(self.reached, entry.at)
        try:
            if entry.type == "header":
                self.evidence.hosted.update(entry.data.get("agents", ()))
            elif entry.at >= 2 * self._start - self._end:
                self._note(entry)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError):
            problem = f"the line is not a valid `{entry.type}`"
            self._archive.on_damage(Damage(problem, entry.path, entry.line))

    def _note(self, entry: Entry) -> None:
        data, evidence, roster = entry.data, self.evidence, self._archive.roster
        if entry.type in ("received", "handed"):
            which = data.get("message", data)
            kind = self._kinds.get((which["sender"], which["seq"]))
            for agent in self._agents.intersection(data["to"]):
                if kind and (entry.at < self._end or kind == "call"):
                    evidence.heard.add((agent, kind))
        elif entry.type == "record" and roster:
            record, site = data["record"], roster.site
            for note in record["notes"]:
                if note["note"] == "flowed" and note["start"] == self._start:
                    evidence.diverged += note.get("diverged", 0)
                elif note["note"] == "dispatched" and note["start"] == self._start:
                    evidence.dispatches.append(Dispatched.model_validate(note))
            if site.start + record["index"] * site.interval_s == self._start:
                for name in self._agents & record["devices"].keys():
                    # A home's own model is only its base load.
                    if roster.seats[name].role != "hems":
                        evidence.measured_kw[name] = fsum(record["devices"][name]["kw"])
        elif data.get("agent") in self._agents:
            self._note_device(entry, data["agent"])

    def _note_device(self, entry: Entry, agent: str) -> None:
        data, evidence, roster = entry.data, self.evidence, self._archive.roster
        is_asked = (agent, "call") in evidence.heard and agent not in evidence.readings
        if entry.type == "setpoint" and data["setpoint"]["start"] == self._start:
            evidence.setpoints[agent] = Setpoint.model_validate(data["setpoint"])
        elif entry.type == "reading" and roster and is_asked and entry.at < self._end:
            reading_type = model_for(roster.site, roster.seats[agent]).reading_type
            evidence.readings[agent] = reading_type.model_validate(data["reading"])
