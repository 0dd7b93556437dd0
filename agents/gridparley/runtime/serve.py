"""Run some of a site's agents on a broker: connect, answer the roll, and follow the clock."""

import json
import signal
from collections.abc import Callable
from contextlib import closing

from gridparley.errors import RunError
from gridparley.gateways.sep2.endpoints import is_needed
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster
from gridparley.runtime import bridge
from gridparley.runtime.joining import join, subscriptions
from gridparley.runtime.link import Link
from gridparley.runtime.live import Adrift, LiveStation, Superseded
from gridparley.runtime.lockstep import SimulatedStation
from gridparley.runtime.log import logger
from gridparley.runtime.post import Post
from gridparley.runtime.state import State


class Stopped(RunError):
    """By a signal."""


def serve(post: Post) -> None:
    """Run some agents of a site to the end of the scenario; a service, until it is stopped."""
    roster, topics = Roster(post.site), Topics(post.site.name)
    uses_sep2 = is_needed(roster, post.agents)
    if uses_sep2 and post.speed:
        bridge.check(roster, post.agents, post.sep2)
    if uses_sep2 and post.sep2:
        bridge.preload()
    presence = topics.service("presence", post.host), json.dumps({"online": True})
    filters = subscriptions(roster, post)
    link = Link(post.broker, [(topic, 0) for topic in filters], presence)
    link.waits_for_broker, link.pulse = post.waits_for_broker, stoppable(post.pulse)
    with closing(State(post.state, post.host)) as state, link:
        post.say(f"{post.host}: connected to {post.broker}, waiting for the other agents")
        while True:
            admission = join(post, roster, link, state)
            doing = "rejoining" if admission.is_late else "trading"
            post.say(f"{post.host}: {doing} in {'live' if admission.clock else 'simulated'} time")
            if uses_sep2 and not admission.clock:
                post.say(bridge.UNUSED)
            try:
                if admission.clock:
                    LiveStation(post, roster, link, admission, state).run(admission.early)
                else:
                    SimulatedStation(post, roster, link, admission).run(admission.early)
            except Adrift:
                logger().warning("this host's clock is ahead of the auctioneer's")
            except Superseded:
                if not post.is_service:
                    raise RunError("the auctioneer has begun another run") from None
            else:
                if not post.is_service:
                    return
                post.say(
                    f"{post.host}: the scenario is over; restart the auctioneer to run it again"
                )
                while admission.conductor:
                    link.poll(0.5)
            link.follow(filters)


def stoppable(pulse: Callable[[bool], None]) -> Callable[[bool], None]:
    """A signal ends the process at its next pulse: between events, so the journal stays whole."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))

    def checked(is_connected: bool) -> None:
        if signals:
            raise Stopped(f"stopped by {signal.Signals(signals[0]).name}")
        pulse(is_connected)

    return checked
