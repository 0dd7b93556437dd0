"""Run some of a site's agents on a broker: connect, answer the roll, and follow the clock."""

import json
import time
from collections.abc import Callable, Sequence

from pydantic import ValidationError

from gridparley.errors import RunError
from gridparley.inputs.site import AUCTIONEER, PLANT
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster
from gridparley.runtime.conductor import Conductor, Hello, Roll, digest
from gridparley.runtime.link import Link, Packet
from gridparley.runtime.live import LiveStation
from gridparley.runtime.lockstep import SimulatedStation
from gridparley.runtime.station import Post


def serve(post: Post, say: Callable[[str], None] = lambda _: None) -> None:
    """Run some agents of a site to the end of the scenario."""
    roster, topics = Roster(post.site), Topics(post.site.name)
    conductor = Conductor(roster, post.speed) if AUCTIONEER in post.agents else None
    presence = topics.service("presence", post.host), json.dumps({"online": True})
    with Link(post.broker, _subscriptions(roster, topics, post.agents), presence) as link:
        say(f"{post.host}: connected to {post.broker}, waiting for the other agents")
        roll, early = _join(post, topics, link, conductor)
        say(f"{post.host}: trading in {'live' if roll.speed else 'simulated'} time")
        kind = LiveStation if roll.speed else SimulatedStation
        kind(post, roster, link, roll, conductor).run(early)


def _subscriptions(roster: Roster, topics: Topics, agents: Sequence[str]) -> list[tuple[str, int]]:
    # The market repeats what is lost, so it needs no more than QoS 0.
    here = set(agents)
    filters = [topics.service("roll", "+"), topics.service("presence", "+")]
    if AUCTIONEER in here:
        filters += [topics.service("hello", "+"), topics.service("idle", "+")]
    else:
        filters.append(topics.service("tick", "+"))
    if PLANT in here:
        filters += [topics.service("read", "+"), topics.service("set", "+")]
    for seat in (roster.seats[name] for name in agents if name != PLANT):
        if seat.parent and seat.parent not in here:
            filters.append(topics.from_parent(seat.parent))
        if not here.issuperset(seat.children):
            filters.append(topics.from_children(seat.name))
    return [(topic, 0) for topic in dict.fromkeys(filters)]


def _join(
    post: Post, topics: Topics, link: Link, conductor: Conductor | None
) -> tuple[Roll, list[Packet]]:
    """Wait until every agent is there. Returns the roll, and the packets that overtook it."""
    hello = Hello(digest=digest(post.site), agents=list(post.agents))
    if conductor:
        conductor.greet(post.host, hello)
    roll: Roll | None = None
    early: list[Packet] = []
    next_call = 0.0
    while True:
        roll = conductor.roll if conductor else roll
        is_over = roll is not None and roll.state != "waiting"
        if time.monotonic() >= next_call or (conductor and is_over):
            next_call = time.monotonic() + 0.25
            kind, signal = ("roll", conductor.roll) if conductor else ("hello", hello)
            link.publish(topics.service(kind, post.host), signal.model_dump_json())
        if roll and roll.digest != hello.digest:
            raise RunError("the auctioneer on this broker runs another scenario, or other settings")
        if roll and roll.state == "failed":
            raise RunError(roll.reason)
        if roll and is_over:
            return roll, early
        for packet in link.poll(0.05):
            kind, *_, sender = topics.levels(packet.topic)
            try:
                if kind == "hello" and conductor:
                    conductor.greet(sender, Hello.model_validate_json(packet.payload))
                elif kind == "roll" and not conductor:
                    roll = Roll.model_validate_json(packet.payload)
                elif kind == "presence" and conductor and packet.is_last_will:
                    conductor.lose(sender)
                elif kind in ("up", "down", "tick", "idle"):
                    early = [*early[-9999:], packet]
            except ValidationError:
                continue
