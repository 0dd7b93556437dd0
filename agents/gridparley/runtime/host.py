"""The host: runs one agent or many, and carries out their effects.

It has no link and no clock of its own. Whoever drives it passes in the time and the messages of
other hosts, and takes the messages for other hosts from `outbox`.
"""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Protocol

from gridparley.devices.interface import Reading, Setpoint, Unmanaged
from gridparley.inputs.site import AUCTIONEER, Faults
from gridparley.messages.market import Direct, Message
from gridparley.messages.topics import Topics
from gridparley.roles.agent import (
    START,
    Agent,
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
from gridparley.roles.roster import Roster
from gridparley.runtime.faults import Injector
from gridparley.runtime.journal import Journal
from gridparley.runtime.log import logger
from gridparley.runtime.plant import Plant
from gridparley.runtime.record import Record, Truth

#: For each reason, this many dropped messages are logged, and then one in a thousand.
LOGGED_DROPS = 20


class Port(Protocol):
    """A device. One that answers later returns None or False, and then calls `Host.report`."""

    def read(self, now: float) -> Reading | Unmanaged | None: ...

    def apply(self, setpoint: Setpoint) -> bool: ...


class Host:
    def __init__(
        self,
        roster: Roster,
        agents: Sequence[Agent],
        ports: Mapping[str, Port],
        plant: Plant | None,
        journal: Journal | None,
        now: float,
    ) -> None:
        site = roster.site
        self.now = now
        self.agents = {agent.name: agent for agent in agents}
        self.outbox: list[tuple[Message, str, str]] = []  # with its topic and payload
        self.records: list[Record] = []
        self.changed: set[str] = set()  # agents that have spoken or commanded
        self.watch: Callable[[Message], None] | None = None
        #: Takes the messages that leave by another way than the broker, and says if it did.
        self.divert: Callable[[Direct], bool] | None = None
        self.receivers = roster.receivers
        self._site, self._seats, self._topics = site, roster.seats, Topics(site.name)
        self._ports, self.plant, self.journal = ports, plant, journal
        self._injector = Injector(roster) if site.faults != Faults() else None
        # In live time the utility, which is no agent, listens too.
        self._is_whole = len(self.agents) == len(roster.seats) and plant is not None
        self._queue: deque[tuple[Sequence[str], Event, str | None]] = deque()
        self._alarms: dict[tuple[str, str], float] = {}
        self._delayed: list[tuple[float, int, str, Message]] = []
        self._order = count()
        self._index = int((now - site.start) // site.interval_s)
        self._index = plant.index if plant and plant.models else self._index
        self._notes: list[Note] = []
        self._dropped: Counter[str] = Counter()
        self._ever_dropped: Counter[str] = Counter()
        self._queue.extend(([name], Alarm(START), None) for name in self.agents)

    @property
    def is_finished(self) -> bool:
        return self._index >= self._site.intervals

    @property
    def is_busy(self) -> bool:
        return bool(self._queue)

    @property
    def next_alarm(self) -> float:
        """When something next happens here unprompted."""
        return min(
            min(self._alarms.values(), default=inf), self._delayed[0][0] if self._delayed else inf
        )

    @property
    def next_boundary(self) -> float:
        return self._site.start + (self._index + 1) * self._site.interval_s

    def advance(self, now: float) -> None:
        """Move the clock: close the intervals that have ended, and ring the alarms that are due."""
        self.now = now = max(now, self.now)
        while not self.is_finished and self.next_boundary <= now:
            self._close_interval()
        if self.is_finished:
            self._queue.clear()
            return
        for key in sorted(key for key, at in self._alarms.items() if at <= now):
            del self._alarms[key]
            self._queue.append(([key[0]], Alarm(key[1]), None))
        while self._delayed and self._delayed[0][0] <= now:
            _, _, receiver, message = heappop(self._delayed)
            if message.expires.timestamp() <= now:
                self.drop("expired", f"a delayed {message.kind} from {message.sender}")
            else:
                self._queue.append(([receiver], message, None))

    def receive(self, message: Message, topic: str) -> None:
        """Take a checked message from another host."""
        self._route(message, topic)

    def report(self, agent: str, answer: Reading | Confirmed) -> None:
        self._queue.append(([agent], answer, None))

    def tell(self, news: News) -> None:
        """Ahead of the alarm that opens the interval's auction."""
        self._queue.appendleft(([AUCTIONEER], news, None))

    def drop(self, reason: str, detail: str) -> None:
        self._dropped[reason] += 1
        self._ever_dropped[reason] += 1
        total = self._ever_dropped[reason]
        if total <= LOGGED_DROPS or total % 1000 == 0:
            logger().warning("message dropped", reason=reason, detail=detail[:300], count=total)
            if self.journal:
                self.journal.entry(self.now, "dropped", reason=reason, detail=detail[:300])

    def work(self, most: float = inf) -> None:
        """Handle waiting events, up to `most` of them."""
        while self._queue and most > 0:
            receivers, event, topic = self._queue.popleft()
            if self.journal:
                self._journal_event(self.journal, receivers, event, topic)
            for name in receivers:
                self._handle(self.agents[name], event)
            most -= 1

    def close(self) -> None:
        if self.journal:
            self.journal.close(self.now)

    def _handle(self, agent: Agent, event: Event) -> None:
        try:
            effects = agent.handle(event, self.now)
        except Refused as refusal:
            self.drop("malformed", f"to {agent.name}: {refusal}")
            return
        answers: list[Event] = []
        for effect in effects:
            if isinstance(effect, SetAlarm):
                if effect.at is None:
                    self._alarms.pop((agent.name, effect.name), None)
                else:
                    self._alarms[agent.name, effect.name] = effect.at
            elif isinstance(effect, Read):
                if (reading := self._ports[agent.name].read(effect.start)) is not None:
                    answers.append(reading)
            elif isinstance(effect, Keep):
                self.changed.add(agent.name)
            elif isinstance(effect, Message):
                self.changed.add(agent.name)
                self._send(effect)
            elif isinstance(effect, Setpoint):
                if self.journal:
                    self.journal.model(self.now, "setpoint", agent.name, effect)
                self.changed.add(agent.name)
                if self._ports[agent.name].apply(effect) and effect.provisional:
                    answers.append(Confirmed(effect.start))
            else:
                self._notes.append(effect)
        # At once where the device can answer so, and no other event comes between.
        for answer in answers:
            if self.journal:
                self._journal_event(self.journal, [agent.name], answer, None)
            self._handle(agent, answer)

    def _send(self, message: Message) -> None:
        if self.watch:
            self.watch(message)
        is_diverted = self.divert and isinstance(message, Direct) and self.divert(message)
        if not is_diverted:
            self._route(message, None)
        if self._is_whole and not self.journal:
            return
        seat = self._seats[message.sender]
        topic = self._topics.of(message, seat.parent)
        payload = message.model_dump_json(exclude_defaults=True)
        if self.journal:
            self.journal.message(self.now, topic, payload)
        if is_diverted:
            return
        # The grid's own agents are always heard on the broker; homes only where they must be.
        is_public = seat.role in ("auctioneer", "concentrator")
        if is_public or any(name not in self.agents for name in self.receivers(message)):
            self.outbox.append((message, topic, payload))

    def _route(self, message: Message, topic: str | None) -> None:
        receivers = [name for name in self.receivers(message) if name in self.agents]
        if self._injector:
            delays = {name: self._injector.delay_s(message, name) for name in receivers}
            receivers = [name for name, delay in delays.items() if delay == 0]
            for name, delay in delays.items():
                if delay:
                    heappush(self._delayed, (self.now + delay, next(self._order), name, message))
        if receivers or topic:
            self._queue.append((receivers, message, topic))

    def _journal_event(
        self, journal: Journal, receivers: Sequence[str], event: Event, topic: str | None
    ) -> None:
        if isinstance(event, Alarm):
            journal.entry(self.now, "alarm", agent=receivers[0], name=event.name)
        elif isinstance(event, Reading):
            journal.model(self.now, "reading", receivers[0], event)
        elif isinstance(event, Unmanaged):
            journal.model(self.now, "unmanaged", receivers[0], event)
        elif isinstance(event, News):
            journal.model(self.now, "news", receivers[0], event)
        elif isinstance(event, Confirmed):
            journal.entry(self.now, "confirmed", agent=receivers[0], start=event.start)
        elif topic:
            payload = event.model_dump_json(exclude_defaults=True)
            journal.message(self.now, topic, payload, receivers)
        else:
            journal.handed(self.now, event, receivers)

    def _close_interval(self) -> None:
        plant = self.plant
        devices = {name: Truth.of(plant.advance(name)) for name in plant.models} if plant else {}
        record = Record(
            index=self._index, devices=devices, notes=self._notes, dropped=self._dropped
        )
        self._index += 1
        self._notes, self._dropped = [], Counter()
        self.records.append(record)
        if self.journal:
            self.journal.model(self.now, "record", None, record)
            self.journal.seal(self.now)
