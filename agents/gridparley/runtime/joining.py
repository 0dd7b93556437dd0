"""Before a run: answer the roll, or call it, until the run is on."""

import time
from dataclasses import dataclass

from pydantic import ValidationError

from gridparley.errors import RunError
from gridparley.inputs.site import AUCTIONEER, PLANT, UTILITY
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster
from gridparley.runtime.clock import Clock
from gridparley.runtime.conductor import Conductor, Hello, Roll, digest
from gridparley.runtime.link import Link, Packet
from gridparley.runtime.post import Post
from gridparley.runtime.state import State
from gridparley.runtime.throttle import Throttle


@dataclass(frozen=True)
class Admission:
    roll: Roll
    conductor: Conductor | None
    early: list[Packet]  # those that overtook the roll
    clock: Clock | None  # in live time
    is_late: bool  # the run was already under way


def subscriptions(roster: Roster, post: Post) -> list[str]:
    """The market repeats what is lost, so it needs no more than QoS 0."""
    topics, here = Topics(roster.site.name), set(post.agents)
    kinds = ["roll", *(["hello", "clock"] if AUCTIONEER in here else [])]
    if post.is_service:
        # Its run is live, and until that begins it listens to as little from homes as it can.
        return [topics.service(kind, "+") for kind in kinds]
    kinds += ["presence", "idle" if AUCTIONEER in here else "tick"]
    filters = [topics.service(kind, "+") for kind in kinds]
    for seat in (roster.seats[name] for name in post.agents if name != PLANT):
        if seat.parent and seat.parent not in here:
            filters.append(topics.from_parent(seat.parent))
        if not here.issuperset(seat.children):
            filters.append(topics.from_child(seat.name, "+"))
        if roster.peers.get(seat.name, {}).keys() - here - {UTILITY}:
            filters.append(topics.from_peer(seat.name, "+"))
    return list(dict.fromkeys(filters))


def join(post: Post, roster: Roster, link: Link, state: State) -> Admission:
    topics = Topics(post.site.name)
    hello = Hello(digest=digest(post.site), agents=list(post.agents))
    conductor = _conductor(post, roster, state, hello) if AUCTIONEER in post.agents else None
    roll: Roll | None = None
    early: list[Packet] = []
    next_call, throttle = 0.0, Throttle()
    while True:
        roll = conductor.present_roll() if conductor else roll
        is_over = roll is not None and roll.state != "waiting"
        if time.monotonic() >= next_call or (conductor and is_over):
            next_call = time.monotonic() + 0.25
            kind, signal = ("roll", conductor.roll) if conductor else ("hello", hello)
            link.publish(topics.service(kind, post.host), signal.model_dump_json())
        if roll and roll.digest != hello.digest:
            raise RunError(
                "the auctioneer on this broker runs another scenario, or other settings; with "
                "`start: now`, or files that change, give every process the scenario.json that "
                "`run` or `provision` stored"
            )
        if roll and roll.state == "failed":
            raise RunError(roll.reason)
        if roll and is_over:
            clock = Clock(roll.now, roll.speed) if roll.speed else None
            if clock and conductor and roll.is_real_time:
                clock.follow(time.time())
            return Admission(roll, conductor, early, clock, roll.now >= roll.begins(post.site))
        for packet in link.poll(0.05):
            kind, *_, sender = topics.levels(packet.topic)
            try:
                if kind == "hello" and post.is_service and not throttle.admit(sender, 0):
                    # The market then starts when its wait for stragglers is over.
                    link.unsubscribe([topics.service("hello", "+")])
                elif kind == "hello" and conductor:
                    conductor.greet(sender, Hello.model_validate_json(packet.payload))
                elif kind == "clock" and conductor:
                    conductor.resume(Roll.model_validate_json(packet.payload))
                elif kind == "roll" and not conductor:
                    roll = Roll.model_validate_json(packet.payload)
                elif kind == "presence" and conductor and packet.is_last_will:
                    conductor.lose(sender)
                elif kind in ("up", "down", "to", "tick", "idle"):
                    early.append(packet)
                    del early[:-10_000]
            except ValidationError:
                continue


def _conductor(post: Post, roster: Roster, state: State, hello: Hello) -> Conductor:
    conductor = Conductor(roster, post.speed, post.is_service)
    if post.speed and (kept := state.load("host").get("clock")):
        roll, wall = Roll.model_validate(kept[0]), kept[1]
        since_s = max(time.time() - wall, 0.0) * (roll.speed or 0.0)
        conductor.recall(roll.model_copy(update={"now": roll.now + since_s}))
    conductor.greet(post.host, hello)
    return conductor
