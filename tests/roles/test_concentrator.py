"""One agent at a time, fed events by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids import curves, prices
from gridparley import Curve
from gridparley.devices.forecast import Forecaster
from gridparley.devices.meter import MeterReading
from gridparley.devices.power_factor import Reactive
from gridparley.messages.market import Bid, Call, Offer, Price, Schedule, utc
from gridparley.roles.agent import Alarm, Pace, Refused
from gridparley.roles.concentrator import Concentrator, Limits
from gridparley.roles.hems import Hems
from gridparley.roles.poll import Child

PACE = Pace(retry_s=1, patience_s=10, levels=2)
OUTLOOK = {"slots_s": [300], "prices": [0.1], "typical_price": 0.1, "price_range": (-5, 5)}
HEATER = Curve([(0.0, 10), (1.0, 0)])


def message(kind, sender, start=0, round=0, **fields):
    times = {"sent": utc(start), "start": utc(start), "end": utc(start + 300)}
    times["expires"] = times["end"]
    return kind(version=1, sender=sender, epoch=0, seq=1, round=round, **times, **fields)


def street(count, limits, **child):
    children = [Child(f"home-{n}", lambda _: (3.0, 1.0), **child) for n in range(count)]
    return Concentrator("street", children, 1, limits, PACE)


def said(effects, kind):
    (found,) = [effect for effect in effects if isinstance(effect, kind)]
    return found


def gather(agent, bids, start=0, **fields):
    agent.handle(message(Call, "parent", start, **OUTLOOK), start)
    effects = []
    for n, bid in enumerate(bids):
        effects = agent.handle(message(Bid, f"home-{n}", start, points=bid.points, **fields), start)
    return effects


def price_down(agent, price, share=0.0, start=0, now=None, **fields):
    final = message(Price, "parent", start, price=price, share=share, **fields)
    return said(agent.handle(final, now or start), Price)


@given(
    st.lists(curves(), min_size=1, max_size=6),
    st.floats(1, 30),
    st.floats(1, 30),
    prices,
    st.floats(0, 1),
)
def test_it_never_promises_past_a_limit_and_keeps_its_promise(bids, inward, outward, price, share):
    agent = street(len(bids), Limits(inward, outward))
    promise = said(gather(agent, bids), Bid)
    assert all(-outward <= kw <= inward for _, kw in promise.points)
    local = price_down(agent, price, share)
    flow = sum(bid.at(local.price, local.share) for bid in bids)
    beyond_control = promise.reserved_kw[0] - promise.reserved_kw[1]
    assert flow == pytest.approx(promise.curve.at(price, share) + beyond_control, abs=1e-5)


def test_a_limit_adds_its_price_only_when_it_binds():
    for limit_kw, expected in [(100, 0.1), (12, 0.4)]:
        agent = street(2, Limits(limit_kw, limit_kw))
        gather(agent, [HEATER, HEATER])
        assert price_down(agent, 0.1).price == pytest.approx(expected, abs=1e-4)


def test_a_silent_child_is_asked_again_and_then_has_its_share_reserved():
    agent = street(2, Limits(8, 8))
    gather(agent, [HEATER])
    assert said(agent.handle(Alarm("bids_due"), 1), Call).waiting_for == ("home-1",)
    promise = said(agent.handle(Alarm("bids_due"), 10), Bid)
    assert promise.curve.at(0.1) == pytest.approx(8 - 3, abs=0.01)
    assert promise.reserved_kw == (3, 1)
    assert price_down(agent, 0.1, now=10).missing == ("home-1",)


def test_a_second_bid_changes_nothing_and_is_answered_with_the_price():
    agent = street(1, Limits(5, 5))
    gather(agent, [HEATER])
    greedy = message(Bid, "home-0", points=[(0, 99)])
    assert agent.handle(greedy, 0) == []
    first = price_down(agent, 0.1)
    assert (
        said(agent.handle(greedy, 50), Price).price == first.price == pytest.approx(0.5, abs=1e-3)
    )


def test_when_its_own_bid_is_not_counted_all_its_children_fall_back():
    agent = street(2, Limits())
    gather(agent, [HEATER, HEATER])
    assert price_down(agent, 0.1, missing=["street"]).missing == ("home-0", "home-1")


@pytest.mark.parametrize(("later_s", "most_kw"), [(300, 3), (600, 5)], ids=["fresh", "stale"])
def test_it_corrects_for_measured_minus_allocated_flow_while_that_is_fresh(later_s, most_kw):
    agent = street(1, Limits(5, 5))
    gather(agent, [HEATER])
    price_down(agent, 0.1)
    promise = said(gather(agent, [HEATER], start=later_s, measured_kw=7.0), Bid)
    assert promise.curve.at(0.0) == pytest.approx(most_kw, abs=0.01)


def test_an_outside_bidder_counts_for_no_more_than_its_connection():
    agent = street(1, Limits(), bound_kw=11)
    promise = said(gather(agent, [Curve([(0, 1e6)])], reserved_kw=(1e6, 0)), Bid)
    assert (promise.curve.at(0.1), promise.reserved_kw) == (11, (0, 0))


def test_a_silent_child_never_counts_as_agreeing():
    agent = street(2, Limits(100, 100))
    agent.handle(message(Offer, "parent", **OUTLOOK), 0)
    agent.handle(message(Schedule, "home-0", kw=[5.0]), 0)
    schedule = said(agent.handle(Alarm("schedules_due"), 10), Schedule)
    assert (schedule.state, schedule.kw) == ("silent", (5 + 3,))


def test_a_schedule_of_the_wrong_length_is_refused():
    agent = street(1, Limits())
    agent.handle(message(Offer, "parent", **OUTLOOK), 0)
    with pytest.raises(Refused, match="each of the offer's 1 slots"):
        agent.handle(message(Schedule, "home-0", kw=[1.0, 2.0]), 0)


def test_a_hems_holds_the_connection_and_shows_only_the_total():
    devices = [Child(name, lambda _: (0.0, 0.0)) for name in ("no-1.ev", "no-1.heat_pump")]
    hems = Hems("no-1", devices, Limits(9, 9), Forecaster(300), Reactive(), PACE)
    hems.handle(message(Call, "street", **OUTLOOK), 0)
    hems.handle(MeterReading(kw=2.0), 0)
    hems.handle(message(Bid, "no-1.ev", points=[(0.3, 7.4), (0.3, 0)], min_kw=6), 0)
    up = said(hems.handle(message(Bid, "no-1.heat_pump", points=[(0, 2.0)]), 0), Bid)
    assert "no-1." not in up.model_dump_json()
    assert (up.curve.at(0.1), up.curve.at(0.4), up.min_kw) == (pytest.approx(9, abs=0.01), 4, 0)
    assert price_down(hems, 0.1).allocations_kw == {"no-1.ev": 0, "no-1.heat_pump": 2}


TWO_SLOTS = OUTLOOK | {"slots_s": [7200, 3600], "prices": [0.1, 0.1]}


def planned(agent, kw, *doubts_kw):
    agent.handle(message(Offer, "parent", **TWO_SLOTS), 0)
    for n, doubt_kw in enumerate(doubts_kw):
        fields = {"kw": [kw, kw], "response": [1000.0, 1000.0], "doubt_kw": [0.0, doubt_kw]}
        effects = agent.handle(message(Schedule, f"home-{n}", **fields), 0)
    return said(effects, Schedule)


def test_doubt_counts_for_no_more_than_a_homes_bound_or_the_largest_headroom():
    limits = Limits(100, 100, headroom=0.25)
    assert planned(street(1, limits), 95.0, 1e6).kw == pytest.approx((95, 75), abs=0.01)
    assert planned(street(1, limits, bound_kw=10), 7.0, 1e6).doubt_kw == (0, 2)


def test_a_plan_keeps_headroom_only_where_its_children_are_in_doubt():
    agent = street(2, Limits(100, 100, headroom=0.25))
    schedule = planned(agent, 48.0, 3.0, 4.0)
    assert schedule.doubt_kw == (0, 5)
    assert schedule.kw == pytest.approx((96, 92.5), abs=0.01)
    soon, later = said(
        agent.handle(message(Offer, "parent", round=1, **TWO_SLOTS), 0), Offer
    ).prices
    assert soon == 0.1 < later
