"""Our clients and our server, between the real agents."""

import pytest
from lxml import etree

from gridparley.gateways.sep2 import session
from gridparley.messages.response import Control, Pledge, Receipt, Request
from sep2.rig import SEP2, event, home, hour
from support import at


def street(transports):
    choices = [{"cooperation": "poor"}, {"cooperation": "poor"}, {}, {"opt_out": True}]
    powers = [3.217, 1.9, 2.503, 3.0]
    homes = [
        home(kw, **own, **way) for kw, own, way in zip(powers, choices, transports, strict=True)
    ]
    homes[0]["pv"] = {"peak_kw": 4}
    return homes


EVENTS = {
    "one event of many rounds": [event(1, 1, kw=7)],
    "at short notice": [event(0.25, 0.5, kw=4.001)],
    "overlapping and mandatory": [
        event(0.5, 1, kw=2),
        event(1, 1, kw=2.5, mandatory=True, notice="30min"),
    ],
    "cancelled under way, and superseded": [
        event(0.5, 1, kw=3, cancelled=at(0.8), generation_limit=0.05),
        event(1.25, 1, kw=2, name="first"),
        event(1.75, 0.5, kw=4, replaces="first", notice="15min"),
    ],
}


@pytest.mark.parametrize("events", EVENTS.values(), ids=EVENTS)
def test_both_transports_give_the_same_allocation_and_the_same_power(rig, events):
    plain = rig(street([{}] * 4), *events, name="plain", hours=2.5).run()
    mixed = rig(street([SEP2, {}, SEP2, SEP2]), *events, hours=2.5).run()
    assert len(plain.cases) == len(events)
    assert all("home-1" in case.homes and case.metered_kw for case in plain.cases)
    assert mixed.heard("home-1", Pledge) and not mixed.heard("home-2", Pledge)
    assert mixed.cases == plain.cases
    assert [r.devices for r in mixed.records] == [r.devices for r in plain.records]


def responses(emitted):
    """What our clients have said of each event, in order."""
    said = {}
    for root in map(etree.fromstring, emitted):
        if root.tag.endswith("Response"):
            said.setdefault(root.findtext("{*}subject"), []).append(int(root.findtext("{*}status")))
    return list(said.values())


def test_a_client_responds_at_each_stage_and_passes_the_reward_on(rig, emitted, monkeypatch):
    monkeypatch.setattr(session, "PAGE", 1)
    site = rig([home(**SEP2)], event(1, 0.5, kw=1))
    site.run(1.1).wait(lambda: [1, 5, 2] in responses(emitted))
    site.run(1.6).wait(lambda: [1, 5, 2, 3] in responses(emitted))
    assert responses(emitted) == [[1, 5, 6], [1, 5, 2, 3]]
    (asked,), (told,) = site.heard("transactive", Request), site.heard("transactive", Control)
    assert (asked.kw, asked.reward_per_kwh, told.reward_per_kwh) == (1, 0.1, 0.1)
    assert [(p.start.timestamp(), p.end.timestamp()) for p in told.periods] == [
        (hour(1), hour(1.5))
    ]


def test_a_home_that_opts_out_declines_a_limit_on_its_generation(rig):
    site = rig([home(opt_out=True, **SEP2)], event(1, 0.5, generation_limit=0.5)).run(0.5)
    assert [receipt.declined for receipt in site.heard("home-1", Receipt)] == [True]


def test_a_restart_keeps_the_events_and_loses_no_reading(rig):
    terms = event(0.5, 1.5, kw=2, cancelled=at(1.3))
    plain = rig([home()], terms, name="plain", hours=2).run()
    site = rig([home(**SEP2)], terms, hours=2).run(0.9)
    own = site.context(site.keyring.of("home-1"))
    before = site.ask("GET", "/dr/1/edc?l=9", context=own)
    site.restart()
    assert site.ask("GET", "/dr/1/edc?l=9", context=own) == before
    assert site.run().cases == plain.cases
    assert [r.devices for r in site.records] == [r.devices for r in plain.records]
