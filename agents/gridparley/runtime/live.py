"""A host in live time. The plant is then a process of its own, so a device outlives its agent.

Nothing leaves a host before its journal and its state hold it, as far as the disk allows.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf

from gridparley.devices.interface import Setpoint
from gridparley.gateways.sep2.endpoints import is_needed
from gridparley.inputs.site import PLANT, WARNING
from gridparley.messages.market import Direct, Message
from gridparley.roles.agent import LASTING, Agent, Pace
from gridparley.roles.build import pace_for
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, make_agents, open_journal
from gridparley.runtime.bridge import REST_S, Bridge
from gridparley.runtime.clock import Clock
from gridparley.runtime.conductor import Hello, Notice, Roll, Signal
from gridparley.runtime.feeds import Feeds
from gridparley.runtime.gate import Dropped
from gridparley.runtime.host import Host, Port
from gridparley.runtime.joining import Admission
from gridparley.runtime.journal import Journal, run_folder
from gridparley.runtime.link import Link, Packet
from gridparley.runtime.log import logger
from gridparley.runtime.plant import Plant, model_for
from gridparley.runtime.post import Post
from gridparley.runtime.remote import PlantDesk, RemotePort, Request
from gridparley.runtime.state import State
from gridparley.runtime.station import Station
from gridparley.runtime.terms import terms_of
from gridparley.runtime.throttle import Throttle
from gridparley.runtime.ticker import Ticker

#: The auctioneer's host says the time this often, by the wall clock.
BEACON_S = 0.25


#: A host that is half an interval ahead of every beacon for this long has a clock that leapt.
ADRIFT_S = 2.0

#: On a fast clock, the journal and the state are forced to disk no more often than this.
SYNC_S = 30.0


class Superseded(Exception):
    """The auctioneer has begun another run."""


class Adrift(Exception):
    """A host's time never runs backwards, so it has to join the run anew."""


class LiveStation(Station):
    def __init__(
        self, post: Post, roster: Roster, link: Link, admission: Admission, state: State
    ) -> None:
        assert admission.clock is not None
        self._clock: Clock = admission.clock
        self._state, self._is_late = state, admission.is_late
        self._begins, self._say = admission.roll.begins(post.site), post.say
        self._throttle, self._middle, self._synced = Throttle(), 0, time.monotonic()
        self._replies: list[tuple[str, str]] = []
        self._next_beacon, self._ahead_since = 0.0, inf
        super().__init__(post, roster, link, admission)
        self._ticker = Ticker(self._site, post.say) if self._conductor else None
        self._hello = Hello(digest=self._roll.digest, agents=list(post.agents))
        roles = {roster.seats[name].role for name in post.agents if name != PLANT}
        # A home must not be able to move the site's clock.
        self._vouches_for_time = "concentrator" in roles or PLANT in post.agents
        # Or the first bad message would load the logger, in the middle of an auction.
        logger()
        self._listen()
        terms = terms_of(roster, self._roll.origin, self._pace) if self._conductor else {}
        self._terms = {n: own.model_dump_json(exclude_defaults=True) for n, own in terms.items()}
        self._post_terms()
        self._bridge: Bridge | None = None
        if is_needed(roster, post.agents):
            clock = self._now, self._clock.speed
            self._bridge = Bridge(roster, self.host, post.sep2, state, *clock, self._epoch + 1)
        link.patience_s = min(max(self._site.interval_s / self._clock.speed / 4, 1.0), 10.0)
        self._feeds: Feeds | None = None
        if self._conductor and self._site.feeds:
            self._feeds = Feeds(self._site, state, self._now, self._clock.speed, self._notify)
        time.sleep(max(self._begins - self._clock.now(), 0) / self._clock.speed)

    def run(self, packets: list[Packet]) -> None:
        try:
            super().run(packets)
        finally:
            if self._bridge:
                self._bridge.close()
            if self._feeds:
                self._feeds.close()

    def _notify(self, text: str) -> None:
        self._say(text)
        log = logger().warning if text.startswith(WARNING) else logger().info
        log("followed file", notice=text.removeprefix(WARNING))
        self._signal("notice", Notice(text=text[:1000]))

    def _assemble(self, post: Post) -> Host:
        site, roster, state = self._site, self._roster, self._state
        ports, self._pace = self._devices(post), self._site_pace()
        self._ports = {name: port for name, port in ports.items() if isinstance(port, RemotePort)}
        known, run = state.load("host"), [self._roll.digest, self._roll.origin]
        kept = state.load("agent").items()
        legacies = {n: m[LASTING] for n, m in kept if LASTING in m and n in post.agents}
        if known.get("run") != run:
            state.forget()
        self._epoch = epoch = max(int(time.time() * 1000), known.get("epoch", 0) + 1)
        birth = Birth(self._now(), post.agents, self._pace, epoch, legacies=legacies or None)
        fallback = Fallback(roster)
        if self._is_late or known.get("run") == run:
            birth, agents = self._rejoin(birth, fallback)
        else:
            agents = make_agents(roster, fallback, birth)
        for agent in (agent for agent in agents if agent.name in legacies):
            state.put("agent", agent.name, agent.remember())
        state.put("host", "run", run)
        state.put("host", "epoch", epoch)
        self._note_time()
        state.commit()
        folder = post.journal
        if folder and post.is_service:
            folder = run_folder(folder, self._roll.origin)
        plant = Plant(roster, roster.simulated, fallback) if PLANT in post.agents else None
        # `run` needs every interval's record for its results, and so has no past to speak of.
        first = int((self._begins - site.start) // site.interval_s) if post.is_service else 0
        self._desk = PlantDesk(site, plant, state, first) if plant else None
        journal = open_journal(roster, post.host, birth, folder, patient=True)
        return Host(roster, agents, ports, plant, journal, birth.at)

    def _devices(self, post: Post) -> Mapping[str, Port]:
        seats = (self._roster.seats[name] for name in post.agents if name != PLANT)
        return {
            seat.name: RemotePort(model_for(self._site, seat).reading_type, self._site.interval_s)
            for seat in seats
            if seat.has_device
        }

    def _site_pace(self) -> Pace:
        return pace_for(self._roster, self._clock.speed)

    def _post_terms(self, withdraw: bool = False) -> None:
        """Each interval anew, as a broker that restarts forgets what it retained."""
        for name, terms in self._terms.items():
            topic = self._topics.service("terms", name)
            self._link.publish(topic, "" if withdraw else terms, retain=True)

    def _rejoin(self, birth: Birth, fallback: Fallback) -> tuple[Birth, list[Agent]]:
        """The agents with their memories, or with none if any is damaged."""
        memories = self._state.load("agent")
        birth = replace(birth, memories={n: memories[n] for n in birth.agents if n in memories})
        try:
            return birth, make_agents(self._roster, fallback, birth)
        except (KeyError, TypeError, ValueError) as error:
            self._state.set_aside(error)
            birth = replace(birth, memories={}, legacies=None)
            return birth, make_agents(self._roster, fallback, birth)

    def _listen(self) -> None:
        """Each sender from below has filters of its own, so that a flood can be turned off."""
        topics, seats, here = self._topics, self._roster.seats, self.host.agents
        filters = [topics.service("clock" if self._conductor else "roll", "+")]
        self._senders: dict[str, list[str]] = {}
        for seat in (seats[name] for name in here):
            if seat.parent and seat.parent not in here:
                filters.append(topics.from_parent(seat.parent))
            for child in (child for child in seat.children if child not in here):
                self._senders[child] = [topics.from_child(seat.name, child)]
        for name in here:
            for peer in (peer for peer in self._roster.peers.get(name, ()) if peer not in here):
                if self._roster.is_sep2(name, peer):
                    continue
                own = filters if peer in self._roster.hubs else self._senders.setdefault(peer, [])
                own.append(topics.from_peer(name, peer))
        for name in self._ports:
            filters += [topics.service("reading", name), topics.service("done", name)]
        for name in self.host.plant.models if self.host.plant else ():
            requests = [topics.service("read", name), topics.service("set", name)]
            self._senders[name] = self._senders.get(name, []) + requests
        self._link.follow([*filters, *(f for own in self._senders.values() for f in own)])

    def _now(self) -> float:
        return max(round(self._clock.now(), 3), self._begins)

    def _keep_time(self) -> None:
        if self.host.next_alarm <= self._now():
            # An answer that has arrived counts, even if this host is late in reading it.
            for packet in self._link.poll(0.0):
                self._take(packet)
        if self._bridge:
            self._bridge.take()
        if self._conductor and self._roll.is_real_time:
            # A machine that slept, or whose clock was set, must not leave the site behind.
            self._clock.follow(time.time())
        self.host.advance(self._now())
        for news in self._feeds.news(self.host.now) if self._feeds else ():
            self.host.tell(news)
        middle = round((self.host.now - self._site.start) / self._site.interval_s)
        if middle > self._middle:
            self._middle = middle
            self._keep_house()
        is_due = time.monotonic() >= self._next_beacon and not self.host.is_finished
        if self._conductor and is_due:
            self._next_beacon = time.monotonic() + BEACON_S
            self._signal("roll", self._present_roll())

    def _keep_house(self) -> None:
        """In mid-interval, where neither a flood that goes on nor a slow disk delays an auction."""
        self._post_terms()
        if time.monotonic() > self._synced + SYNC_S:
            self._synced = time.monotonic()
            self._state.sync()
            if self.host.journal:
                self.host.journal.sync()
        # Last, because a flood would pile up in the broker while this host waits for its disk.
        self._link.subscribe([f for name in self._throttle.pardon() for f in self._senders[name]])

    def _present_roll(self) -> Roll:
        return self._roll.model_copy(update={"now": self._clock.now()})

    def _note_time(self) -> None:
        if self._conductor:
            self._state.put("host", "clock", [self._present_roll().model_dump(), time.time()])

    def _rest_s(self) -> float:
        due = min(self.host.next_alarm, self.host.next_boundary)
        longest_s = min(BEACON_S, self._pace.retry_s / self._clock.speed / 2)
        longest_s = min(longest_s, REST_S) if self._bridge else longest_s
        return min(max((due - self._now()) / self._clock.speed, 0.0), longest_s)

    def _take(self, packet: Packet) -> None:
        kind, *_, sender = self._topics.levels(packet.topic)
        is_to_hub = kind == "to" and sender not in self._roster.hubs
        is_from_below = is_to_hub or kind in ("up", "read", "set")
        if is_from_below and not self._is_heard(sender, packet):
            return
        # Within an interval, an alarm waits for the packets that are in hand.
        if not self.host.next_alarm <= (now := self._now()) < self.host.next_boundary:
            self.host.advance(now)
        if not self.host.is_finished:
            super()._take(packet)

    def _is_heard(self, sender: str, packet: Packet) -> bool:
        if sender not in self._senders or sender in self._throttle.muted:
            return False
        is_trusted = (seat := self._roster.seats.get(sender)) and seat.role == "concentrator"
        if is_trusted or self._throttle.admit(sender, len(packet.payload)):
            return True
        self._link.unsubscribe(self._senders[sender])
        self.host.drop("flood", f"{sender} says too much, and is not listened to for a while")
        return False

    def _on_message(self, message: Message, topic: str) -> None:
        if isinstance(message, Direct) and self._roster.is_sep2(message.sender, message.to):
            raise Dropped("misaddressed", f"{topic} belongs on IEEE 2030.5, not on the broker")
        super()._on_message(message, topic)
        if self._ticker:
            self._ticker.see(message)

    def _on_signal(self, kind: str, sender: str, packet: Packet) -> None:
        if kind in ("reading", "done") and (port := self._ports.get(sender)):
            if answer := port.take(kind, packet.payload):
                self.host.report(sender, answer)
        elif kind in ("read", "set") and self._desk:
            self._serve(self._desk, kind, sender, packet.payload)
        elif kind == "roll" and not self._conductor:
            self._on_roll(Roll.model_validate_json(packet.payload))
        elif kind == "clock" and self._conductor:
            roll = Roll.model_validate_json(packet.payload)
            if roll.origin == self._roll.origin:
                self._clock.catch_up(roll.now)

    def _on_roll(self, roll: Roll) -> None:
        if roll.state != "running":
            if self._vouches_for_time:
                self._signal("clock", self._present_roll())
            self._signal("hello", self._hello)
            return
        if roll.origin != self._roll.origin:
            raise Superseded
        self._clock.follow(roll.now)
        ahead_s = self._clock.now() - roll.now
        if self._desk:
            # What the plant has done cannot be undone, so the site has to catch up with it.
            if ahead_s > self._pace.patience_s:
                self._signal("clock", self._present_roll())
        elif ahead_s > self._site.interval_s / 2:
            self._ahead_since = min(self._ahead_since, time.monotonic())
            if time.monotonic() > self._ahead_since + ADRIFT_S:
                raise Adrift
        else:
            self._ahead_since = inf

    def _serve(self, desk: PlantDesk, kind: str, agent: str, payload: bytes) -> None:
        answer: Signal | None
        if kind == "set":
            answer = desk.apply(agent, Setpoint.model_validate_json(payload))
        else:
            request = Request.model_validate_json(payload)
            # An agent whose clock is a hair ahead must still read the interval that it bids for.
            if request.start <= self._now() + self._site.interval_s / 20:
                self.host.advance(request.start)
            answer = desk.read(agent, request)
        if answer:
            topic = self._topics.service("done" if kind == "set" else "reading", agent)
            self._replies.append((topic, answer.model_dump_json()))

    def _send(self) -> None:
        host, state = self.host, self._state
        if host.journal:
            host.journal.flush()
        for name in host.changed if state.is_kept else ():
            state.put("agent", name, host.agents[name].remember())
        host.changed.clear()
        if host.records:
            self._note_time()
            if self._desk:
                self._desk.note_progress()
        state.commit()
        if self._bridge:
            self._bridge.send()
        for name, port in self._ports.items():
            for kind, payload in port.due(host.now, self._pace.retry_s / 2):
                self._replies.append((self._topics.service(kind, name), payload))
        if self._replies:
            with self._link.batch():
                for topic, payload in self._replies:
                    self._link.publish(topic, payload)
            self._replies.clear()
        super()._send()
        self._await_room(lambda journal: not journal.is_choked)

    def _on_sent(self, message: Message) -> None:
        if self._ticker:
            self._ticker.see(message)

    def _leave(self) -> None:
        self._post_terms(withdraw=True)
        self._await_room(lambda journal: journal.is_written)
        super()._leave()

    def _await_room(self, is_enough: Callable[[Journal], bool]) -> None:
        """Rather than lose lines of its journal, a host falls silent, and its devices fall back."""
        while self.host.journal and not is_enough(self.host.journal):
            self._link.poll(0.2)
            self.host.journal.flush()
