"""A live host that is slow or flooded, on a link and a clock that the test moves."""

import json
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import pytest

from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime import link, throttle
from gridparley.runtime.conductor import Roll
from gridparley.runtime.joining import Admission
from gridparley.runtime.link import Address, Link, Packet
from gridparley.runtime.live import LiveStation
from gridparley.runtime.log import logger
from gridparley.runtime.post import Post
from gridparley.runtime.state import State
from support import small_site, until


class Over(Exception):
    pass


@pytest.mark.parametrize("empty_polls", [0, 1])
def test_a_bid_that_came_while_its_parent_was_held_up_is_counted(tmp_path, empty_polls):
    home = {"name": "home-1", "external": True, "connection_kw": 5}
    site = small_site(tmp_path, [], name="lane", grid={"homes": [home]})
    sent, now, pace = {}, [site.start], pace_for(Roster(site))

    def polls():
        yield []
        call = sent["down/call/transformer"]
        same = {key: call[key] for key in ("version", "sent", "expires", "start", "end", "round")}
        bid = same | {"sender": "home-1", "epoch": 1, "seq": 1, "points": [[0, 2]]}
        # Past the transformer's deadline, and before the auctioneer's.
        now[0] += pace.auction_s - pace.patience_s / 2
        yield from [[]] * empty_polls
        topic = "gridparley/v1/lane/up/transformer/bid/home-1"
        yield [Packet(topic, json.dumps(bid).encode(), False)]
        yield from [[]] * 3
        raise Over

    script = polls()
    wire = SimpleNamespace(
        poll=lambda _: next(script),
        publish=lambda topic, text, **_: sent.update({topic.split("/", 3)[3]: json.loads(text)}),
        batch=nullcontext,
        follow=lambda _: None,
    )
    post = Post(site, "grid", ["auctioneer", "transformer"], Address("127.0.0.1", 1))
    clock = SimpleNamespace(now=lambda: now[0], speed=1.0)
    admission = Admission(Roll(state="running", digest=""), None, [], clock, False)
    logger.cache_clear()
    station = LiveStation(post, Roster(site), wire, admission, State(None, "grid"))
    assert logger.cache_info().currsize, "a first bad message would have to load the logger"
    with suppress(Over):
        station.run([])
    assert "missing" not in sent["down/price/transformer"]


def test_one_poll_reads_a_bounded_part_of_a_flood(mosquitto, monkeypatch):
    monkeypatch.setattr(link, "POLL_BYTES", 1000)
    sizes = []
    with Link(Address("127.0.0.1", mosquitto()), [("flood", 0)]) as wire:
        with wire.batch():
            for _ in range(30):
                wire.publish("flood", "x" * 400)
        until(lambda: sizes.append(len(wire.poll(0.1))) or sum(sizes) == 30)
    assert max(sizes) <= 3


def test_a_sender_that_floods_again_at_once_waits_twice_as_long():
    limit = throttle.Throttle()

    def term():
        assert not limit.admit("liar", 2 * throttle.BURST_BYTES)
        assert (limit.admit("liar", 1), limit.admit("honest", 1)) == (False, True)
        return next(waited for waited in range(1, 100) if limit.pardon() == {"liar"})

    assert [term() for _ in range(5)] == [1, 2, 4, 8, 8]
    assert (limit.admit("liar", 1), limit.pardon()) == (True, set())
    assert term() == 1
