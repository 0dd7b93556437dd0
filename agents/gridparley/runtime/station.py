"""A host on a broker: the loop between its link and its agents."""

import time
from abc import ABC, abstractmethod

from pydantic import ValidationError

from gridparley.messages.market import Message
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster
from gridparley.runtime.conductor import Signal
from gridparley.runtime.gate import Dropped, Gate, first_problem
from gridparley.runtime.host import Host
from gridparley.runtime.joining import Admission
from gridparley.runtime.link import Link, Packet
from gridparley.runtime.post import Post

#: Events handled between looks at the link, so that keep-alives and other hosts never wait long.
BATCH = 16


class Station(ABC):
    host: Host

    def __init__(self, post: Post, roster: Roster, link: Link, admission: Admission) -> None:
        self._name, self._site, self._roster = post.host, post.site, roster
        self._link, self._roll, self._conductor = link, admission.roll, admission.conductor
        self._topics, self._gate = Topics(post.site.name), Gate(roster)
        self.host = self._assemble(post)

    def run(self, packets: list[Packet]) -> None:
        host = self.host
        try:
            while not host.is_finished:
                for packet in packets:
                    self._take(packet)
                self._keep_time()
                host.work(BATCH)
                self._send()
                packets = self._link.poll(0.0 if host.is_busy else self._rest_s())
            self._leave()
        finally:
            host.close()

    def _leave(self) -> None:
        """A broker may drop what a client sent just before it left."""
        leave_at = time.monotonic() + 0.5
        while time.monotonic() < leave_at:
            self._link.poll(0.1)

    @abstractmethod
    def _assemble(self, post: Post) -> Host: ...

    @abstractmethod
    def _keep_time(self) -> None: ...

    @abstractmethod
    def _rest_s(self) -> float:
        """Called when nothing is left to do: how long to wait for the link."""

    @abstractmethod
    def _on_signal(self, kind: str, sender: str, packet: Packet) -> None: ...

    def _on_message(self, message: Message, topic: str) -> None:
        self.host.receive(message, topic)

    def _on_sent(self, message: Message) -> None:  # noqa: B027
        pass

    def _take(self, packet: Packet) -> None:
        kind, *_, sender = self._topics.levels(packet.topic)
        try:
            if kind in ("up", "down", "to"):
                message = self._gate.admit(packet.topic, packet.payload, self.host.now)
                # The broker echoes a sender that has some children here and some elsewhere.
                if message.sender not in self.host.agents:
                    self._on_message(message, packet.topic)
            else:
                self._on_signal(kind, sender, packet)
        except Dropped as dropped:
            self.host.drop(dropped.reason, dropped.detail)
        except ValidationError as error:
            self.host.drop("malformed", f"{packet.topic}: {first_problem(error)}")

    def _send(self) -> None:
        if self.host.outbox or self.host.records:
            with self._link.batch():
                self._publish(self.host)

    def _publish(self, host: Host) -> None:
        for record in host.records:
            is_last = record.index == self._site.intervals - 1
            if record.devices or record.notes or record.dropped or is_last:
                payload = record.model_dump_json(exclude_none=True)
                self._link.publish(self._topics.service("record", self._name), payload, qos=1)
        host.records.clear()
        for message, topic, payload in host.outbox:
            self._link.publish(topic, payload)
            self._on_sent(message)
        host.outbox.clear()

    def _signal(self, kind: str, signal: Signal) -> None:
        self._link.publish(self._topics.service(kind, self._name), signal.model_dump_json())
