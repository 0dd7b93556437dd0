"""A host in live time. The plant is then a process of its own, so a device outlives its agent."""

import time

from pydantic import BaseModel

from gridparley.devices.interface import Reading, Setpoint
from gridparley.inputs.site import PLANT
from gridparley.messages.topics import Topics
from gridparley.roles.build import pace_for
from gridparley.runtime.assembly import assemble
from gridparley.runtime.host import Host
from gridparley.runtime.link import Link, Packet
from gridparley.runtime.plant import model_for
from gridparley.runtime.station import Post, Station


class Request(BaseModel):
    now: float


class RemotePort:
    """An agent's end. The reading comes back on the agent's `reading` topic."""

    def __init__(self, link: Link, topics: Topics, agent: str, reading_type: type[Reading]) -> None:
        self._link, self._topics, self._agent = link, topics, agent
        self.reading_type = reading_type

    def read(self, now: float) -> None:
        request = Request(now=now).model_dump_json()
        self._link.publish(self._topics.service("read", self._agent), request)

    def apply(self, setpoint: Setpoint) -> None:
        self._link.publish(self._topics.service("set", self._agent), setpoint.model_dump_json())


class LiveStation(Station):
    def _assemble(self, post: Post) -> Host:
        assert self._roll.speed is not None
        self._speed = self._roll.speed
        seats = [self._roster.seats[name] for name in post.agents if name != PLANT]
        self._ports = {
            seat.name: RemotePort(
                self._link, self._topics, seat.name, model_for(self._site, seat).reading_type
            )
            for seat in seats
            if seat.has_device
        }
        self._link.subscribe([self._topics.service("reading", name) for name in self._ports])
        pace, epoch = pace_for(self._roster, self._speed), int(time.time() * 1000)
        now = self._now()
        host = assemble(
            self._roster, post.host, post.agents, pace, post.journal, now, epoch, self._ports
        )
        time.sleep(min(max(self._roll.origin - time.time(), 0), 1.0))
        return host

    def _now(self) -> float:
        return self._site.start + max(round((time.time() - self._roll.origin) * self._speed, 3), 0)

    def _keep_time(self) -> None:
        self.host.advance(self._now())

    def _rest_s(self) -> float:
        self.host.flush()
        due = min(self.host.next_alarm, self.host.next_boundary)
        return min(max((due - self._now()) / self._speed, 0.0), 0.5)

    def _take(self, packet: Packet) -> None:
        self._keep_time()
        if not self.host.is_finished:
            super()._take(packet)

    def _on_signal(self, kind: str, sender: str, packet: Packet) -> None:
        if kind == "reading" and (port := self._ports.get(sender)):
            self.host.report(sender, port.reading_type.model_validate_json(packet.payload))
        elif self.host.plant and (model := self.host.plant.models.get(sender)):
            if kind == "set":
                model.apply(Setpoint.model_validate_json(packet.payload))
            elif kind == "read":
                # An agent whose clock is a hair ahead must still read the interval it bids for.
                asked = Request.model_validate_json(packet.payload).now
                self.host.advance(min(asked, self.host.now + self._site.interval_s / 10))
                if not self.host.is_finished:
                    reading = model.read(self.host.now).model_dump_json()
                    self._link.publish(self._topics.service("reading", sender), reading)
