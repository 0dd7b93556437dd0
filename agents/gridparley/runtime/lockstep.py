"""A host in simulated time, which moves when the conductor finds nothing in flight."""

import time
from collections import Counter

from gridparley.errors import RunError
from gridparley.inputs.site import AUCTIONEER, UTILITY, Faults
from gridparley.messages.market import Message
from gridparley.roles.build import pace_for
from gridparley.runtime.assembly import Birth, assemble
from gridparley.runtime.conductor import Idle, Roll, Tick
from gridparley.runtime.host import Host
from gridparley.runtime.link import Packet
from gridparley.runtime.post import Post
from gridparley.runtime.station import Station


class SimulatedStation(Station):
    def _assemble(self, post: Post) -> Host:
        self._host_of = {a: host for host, agents in self._roll.hosts.items() for a in agents}
        if self._roll.hosts.get(self._name) != list(post.agents):
            raise RunError("this simulation has started already, with these agents run elsewhere")
        self._sent: Counter[str] = Counter()
        self._received: Counter[str] = Counter()
        self._held: list[tuple[Message, str]] = []
        self._idle = Idle(number=0, alarm=0.0, sent={}, received={})
        self._reported = self._active = time.monotonic()
        self._is_stale = True
        # Without faults an alarm within an auction never rings, so a host that has one set is
        # waiting for an answer, and saves the broker a report by waiting a little longer.
        self._linger_s = 0.5 if self._site.faults == Faults() else 0.001
        self._pace = pace_for(self._roster)
        birth = Birth(self._site.start, post.agents, self._pace)
        return assemble(self._roster, post.host, birth, post.journal)

    def _on_message(self, message: Message, topic: str) -> None:
        if message.sender == UTILITY:
            self.host.drop("misaddressed", "simulated time takes no orders; use --live")
            return
        self._received[self._host_of.get(message.sender, "")] += 1
        self._is_stale, self._active = True, time.monotonic()
        if self._held or self._is_ahead(message):
            self._held.append((message, topic))
        else:
            self.host.receive(message, topic)

    def _is_ahead(self, message: Message) -> bool:
        """It overtook the tick of its instant. Its stamp is rounded to the microsecond."""
        return message.sent.timestamp() > self.host.now + 2e-6

    def _on_sent(self, message: Message) -> None:
        names = [name for name in self.host.receivers(message) if name != UTILITY]
        for host in {self._host_of[name] for name in names} - {self._name}:
            self._sent[host] += 1

    def _on_signal(self, kind: str, sender: str, packet: Packet) -> None:
        if kind == "tick":
            self._advance(Tick.model_validate_json(packet.payload).now)
        elif kind == "hello" and self._conductor:
            self._signal("roll", self._conductor.roll)
        elif kind == "roll" and not self._conductor:
            if (roll := Roll.model_validate_json(packet.payload)).state == "failed":
                raise RunError(roll.reason)
        elif kind == "idle" and self._conductor:
            self._conductor.hear(sender, Idle.model_validate_json(packet.payload))
        elif kind == "presence" and packet.is_last_will:
            if self._conductor:
                self._conductor.lose(sender)
            elif sender == self._host_of[AUCTIONEER]:
                raise RunError(f"the process {sender} stopped")

    def _advance(self, now: float) -> None:
        host = self.host
        self._is_stale |= host.next_alarm <= now
        host.advance(now)
        while self._held and not self._is_ahead(self._held[0][0]):
            host.receive(*self._held.pop(0))

    def _keep_time(self) -> None:
        if self._conductor and self._conductor.roll.state == "failed":
            self._signal("roll", self._conductor.roll)
            raise RunError(self._conductor.roll.reason)
        if self._conductor and (tick := self._conductor.tick()):
            self._signal("tick", tick)
            self._advance(tick.now)

    def _rest_s(self) -> float:
        host, clock = self.host, time.monotonic()
        if self._held or host.is_finished:
            return 0.0 if host.is_finished else 0.1
        if self._is_stale:
            alarm = min(host.next_alarm, self._site.end)
            soon = min(host.now + self._pace.auction_s + 2 * self._pace.retry_s, host.next_boundary)
            if alarm < soon and clock < self._active + self._linger_s:
                return self._linger_s
            self._is_stale = False
            self._idle = Idle(
                number=self._idle.number + 1, alarm=alarm, sent=self._sent, received=self._received
            )
        elif clock < self._reported + 2.0:
            return 0.5
        elif self._conductor:
            self._signal("tick", Tick(now=self._conductor.now))
            self._conductor.watch()
        self._reported = clock
        if self._conductor:
            self._conductor.hear(self._name, self._idle)
            return 0.0
        self._signal("idle", self._idle)
        return 0.5
