"""One life of a host, lived again: fresh agents get its inputs, and must give its outputs."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import orjson
from pydantic import TypeAdapter

from gridparley.devices.interface import Reading, Setpoint, Unmanaged
from gridparley.inputs.site import AUCTIONEER, STORAGE, TRANSACTIVE, TRANSFORMER
from gridparley.messages.kinds import KINDS
from gridparley.messages.market import Direct, Message
from gridparley.messages.topics import Topics
from gridparley.replay.comparing import first_difference, shown
from gridparley.replay.findings import Damage, Difference
from gridparley.replay.reader import Entry
from gridparley.roles.agent import (
    START,
    Alarm,
    Confirmed,
    Event,
    Keep,
    News,
    Note,
    Read,
    Refused,
    SetAlarm,
)
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, make_agents
from gridparley.runtime.plant import model_for

_BIRTH = TypeAdapter(Birth)

#: Messages that wait for delivery are looked through for lost ones when there are this many.
_SWEEP_AT = 2000


@dataclass
class Tally:
    inputs: int = 0
    messages: int = 0
    setpoints: int = 0
    notes: int = 0
    inexact: int = 0  # outputs that agree in all but their last digits
    agents: set[str] = field(default_factory=set)
    # The highest number of each sender and epoch.
    sent: dict[tuple[str, int], int] = field(default_factory=dict)
    received: dict[tuple[str, int], int] = field(default_factory=dict)


class _Due(NamedTuple):
    output: Message | Setpoint | Exception
    cause: Entry


class Life:
    def __init__(self, roster: Roster, fallback: Fallback, header: Entry, tally: Tally) -> None:
        self._roster, self._topics, self._tally = roster, Topics(roster.site.name), tally
        self._host: str = header.data["host"]
        birth = _BIRTH.validate_python(header.data)
        self._agents = {agent.name: agent for agent in make_agents(roster, fallback, birth)}
        tally.agents.update(self._agents)
        self._now: float = header.at
        self._due: dict[str, deque[_Due]] = {}
        self._notes: list[Note] = []
        self._index: int | None = None
        self._alarms = {(name, START): -inf for name in self._agents}
        self._replaced: Counter[tuple[str, str]] = Counter()
        self._undelivered: dict[tuple[str, int, int], tuple[Message, set[str]]] = {}
        self._sweep_at, self._swept = _SWEEP_AT, -inf
        self._reading_types: dict[str, type[Reading]] = {}
        self._handlers = {
            "received": self._received,
            "handed": self._handed,
            "alarm": self._alarm,
            "reading": self._reading,
            "unmanaged": self._unmanaged,
            "news": self._news,
            "confirmed": self._confirmed,
            "sent": self._sent,
            "setpoint": self._setpoint,
            "record": self._record,
        }

    @property
    def unconfirmed(self) -> int:
        return sum(map(len, self._due.values()))

    def take(self, entry: Entry) -> None:
        """Raises a `Finding`; or, for a misshapen entry, whatever error that causes."""
        if handler := self._handlers.get(entry.type):
            handler(entry)
        if entry.at < self._now:
            agent = entry.data.get("agent")
            raise self._damage("time runs backwards", entry, agent, "at", entry.at, self._now)
        self._now = entry.at

    def _received(self, entry: Entry) -> None:
        self._settle(entry)
        data = entry.data
        message = KINDS[data["topic"].rsplit("/", 2)[1]].model_validate(data["message"])
        if not self._is_restamped(message):
            key, received = (message.sender, message.epoch), self._tally.received
            received[key] = max(received.get(key, 0), message.seq)
        self._await_delivery(message, data["to"])
        self._give(data["to"], message, entry)

    def _is_restamped(self, message: Message) -> bool:
        """What came over IEEE 2030.5 has the numbers that a face gave it, and not its sender's."""
        return isinstance(message, Direct) and self._roster.is_sep2(message.sender, message.to)

    def _handed(self, entry: Entry) -> None:
        self._settle(entry)
        sender, seq, to = entry.data["sender"], entry.data["seq"], entry.data["to"]
        key = sender, entry.data["epoch"], seq
        message, waiting = self._undelivered.get(key, (None, set()))
        if message is None or not waiting.issuperset(to):
            problem = f"no message {seq} of {sender} is waiting for this agent"
            raise self._damage(problem, entry, to[0], "seq")
        waiting.difference_update(to)
        if not waiting:
            del self._undelivered[key]
        self._give(to, message, entry)

    def _alarm(self, entry: Entry) -> None:
        self._settle(entry)
        key = agent, name = entry.data["agent"], entry.data["name"]
        if self._replaced[key]:
            self._replaced[key] -= 1
        elif self._alarms.get(key, inf) <= entry.at:
            del self._alarms[key]
        else:
            problem = "an alarm rings that the fresh agent has not set for this time"
            wanted = f"set for {self._alarms[key]}" if key in self._alarms else "not set"
            raise self._difference(problem, entry, agent, f"alarm {name}", str(entry.at), wanted)
        self._give([agent], Alarm(name), entry)

    def _reading(self, entry: Entry) -> None:
        agent = entry.data["agent"]
        self._settle(entry, agent)
        if agent not in self._reading_types:
            model = model_for(self._roster.site, self._roster.seats[agent])
            self._reading_types[agent] = model.reading_type
        self._give([agent], self._reading_types[agent].model_validate(entry.data["reading"]), entry)

    def _unmanaged(self, entry: Entry) -> None:
        self._settle(entry, entry.data["agent"])
        self._give([entry.data["agent"]], Unmanaged.model_validate(entry.data["unmanaged"]), entry)

    def _news(self, entry: Entry) -> None:
        self._settle(entry)
        self._give([entry.data["agent"]], News.model_validate(entry.data["news"]), entry)

    def _confirmed(self, entry: Entry) -> None:
        self._settle(entry, entry.data["agent"])
        self._give([entry.data["agent"]], Confirmed(entry.data["start"]), entry)

    def _give(self, names: Sequence[str], event: Event, entry: Entry) -> None:
        for name in names:
            agent = self._agents[name]
            self._tally.inputs += 1
            try:
                effects = agent.handle(event, entry.at)
            except Refused:
                continue
            except Exception as error:
                # If the host died of this too, its journal ends here, and that is no difference.
                self._due.setdefault(name, deque()).append(_Due(error, entry))
                continue
            for effect in effects:
                if isinstance(effect, SetAlarm):
                    self._set_alarm((name, effect.name), effect.at, entry.at)
                elif isinstance(effect, Read | Keep):
                    continue
                elif isinstance(effect, Message | Setpoint):
                    self._due.setdefault(name, deque()).append(_Due(effect, entry))
                else:
                    self._notes.append(effect)

    def _set_alarm(self, key: tuple[str, str], at: float | None, now: float) -> None:
        # One that was due may already stand in the host's queue, and then rings all the same.
        if self._alarms.pop(key, inf) <= now:
            self._replaced[key] += 1
        if at is not None:
            self._alarms[key] = at

    def _sent(self, entry: Entry) -> None:
        data = entry.data
        _, kind, sender = data["topic"].rsplit("/", 2)
        message = self._next_output(entry, sender, kind)
        assert isinstance(message, Message)
        topic = self._topics.of(message, self._roster.seats[sender].parent)
        if topic != data["topic"]:
            values = shown(data["topic"]), shown(topic)
            raise self._difference("the topic differs", entry, sender, "topic", *values)
        payload = message.model_dump_json(exclude_defaults=True)
        if not entry.raw.endswith(f'"message":{payload}}}\n'.encode()):
            self._compare(entry, sender, kind, data["message"], orjson.loads(payload))
            message = type(message).model_validate(data["message"])
        self._tally.messages += 1
        self._tally.sent[sender, message.epoch] = message.seq
        self._await_delivery(message, ())

    def _setpoint(self, entry: Entry) -> None:
        agent = entry.data["agent"]
        setpoint = self._next_output(entry, agent, "setpoint")
        fresh = setpoint.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        self._compare(entry, agent, "setpoint", entry.data["setpoint"], fresh)
        self._tally.setpoints += 1

    def _record(self, entry: Entry) -> None:
        self._settle(entry)
        record = entry.data["record"]
        index = record["index"]
        if self._index is not None and index != self._index + 1:
            problem = "an interval is missing or out of order"
            raise self._damage(problem, entry, None, "record.index", index, self._index + 1)
        self._index = index
        fresh = [note.model_dump(mode="json", exclude_none=True) for note in self._notes]
        old, new = _by_agent(record["notes"]), _by_agent(fresh)
        for agent in {**new, **old}:
            self._compare(entry, agent, "notes", old.get(agent, []), new.get(agent, []))
        self._tally.notes += len(fresh)
        self._notes = []

    def _next_output(self, entry: Entry, agent: str, kind: str) -> Message | Setpoint:
        if agent not in self._due:
            problem = "the journal has an output that the fresh agent does not give"
            raise self._difference(problem, entry, agent, kind, f"a {kind}", "nothing")
        output, cause = self._due[agent][0]
        if isinstance(output, Exception) or _kind(output) != kind:
            problem = f"the fresh agent answers line {cause.line} otherwise"
            raise self._difference(problem, entry, agent, kind, f"a {kind}", _describe(output))
        if entry.at != cause.at:
            problem = f"the output is not of the same moment as its input, in line {cause.line}"
            raise self._damage(problem, entry, agent, "at", entry.at, cause.at)
        self._due[agent].popleft()
        if not self._due[agent]:
            del self._due[agent]
        return output

    def _settle(self, entry: Entry, agent: str | None = None) -> None:
        """Before the next input, the journal must have shown every output of the last."""
        if self._due and (agent is None or agent in self._due):
            agent = agent or next(iter(self._due))
            output, cause = self._due[agent][0]
            problem = f"the fresh agent answers line {cause.line}, and the journal does not"
            entry = entry._replace(at=cause.at)
            raise self._difference(
                problem, entry, agent, _kind(output), "nothing", _describe(output)
            )

    def _compare(self, entry: Entry, agent: str, kind: str, old: Any, new: Any) -> None:
        if old == new:
            return
        if found := first_difference(old, new, kind):
            name, old, new = found
            problem = "a fresh agent decides otherwise"
            raise self._difference(problem, entry, agent, name, shown(old), shown(new))
        self._tally.inexact += 1

    def _await_delivery(self, message: Message, given: Sequence[str]) -> None:
        receivers = self._roster.receivers(message)
        if waiting := {name for name in receivers if name in self._agents}.difference(given):
            self._undelivered[message.sender, message.epoch, message.seq] = message, waiting
        if len(self._undelivered) > self._sweep_at:
            # Only what had expired by the sweep before: a frozen host delivers its queue late.
            self._undelivered = {
                key: kept
                for key, kept in self._undelivered.items()
                if kept[0].expires.timestamp() > self._swept
            }
            self._sweep_at, self._swept = len(self._undelivered) + _SWEEP_AT, self._now

    def _difference(
        self, problem: str, entry: Entry, agent: str, name: str, old: str, new: str
    ) -> Difference:
        place = entry.path, entry.line, entry.at, self._host
        return Difference(problem, *place, str(agent), name, (old, new))

    def _damage(self, problem: str, entry: Entry, agent: Any, name: str, *values: Any) -> Damage:
        both = (shown(values[0]), shown(values[1])) if values else None
        at = self._now if name == "at" else entry.at
        return Damage(
            problem, entry.path, entry.line, at, self._host, agent and str(agent), name, both
        )


def _by_agent(notes: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    grouped: dict[str, list[dict[str, Any]]] = {}
    authors = {"flowed": TRANSFORMER, "event": TRANSACTIVE, "contract": STORAGE}
    for note in notes:
        author = authors.get(note.get("note", ""), AUCTIONEER)
        grouped.setdefault(note.get("node", author), []).append(note)
    return grouped


def _kind(output: Message | Setpoint | Exception) -> str:
    if isinstance(output, Message):
        return output.kind
    return "setpoint" if isinstance(output, Setpoint) else "output"


def _describe(output: Message | Setpoint | Exception) -> str:
    if isinstance(output, Exception):
        return f"it fails ({type(output).__name__}: {str(output)[:200]})"
    return f"a {_kind(output)}, {shown(output.model_dump(mode='json', exclude_defaults=True))}"
