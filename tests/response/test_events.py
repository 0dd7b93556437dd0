"""Events through the agents, judged by the plant's true flows. Runs begin at hour 0."""

from datetime import timedelta
from itertools import count
from random import Random

import numpy as np
import pytest

import meddling
from gridparley.messages.market import Direct, Message, utc
from gridparley.messages.response import Control, Order, Receipt, Request
from gridparley.results.figures import figures
from gridparley.roles.agent import START, Alarm
from support import at, car, small_site, trace_of

# Prices rise, so a car charges from the start, and goes on for six hours.
RISING = [0.1 + 0.03 * hour for hour in range(12)]
BASELINES = ["declared", "history"]
BATTERY = {"capacity_kwh": 20, "max_kw": 3, "soc": 0.9, "wear_per_kwh": 1}


def charger(**keys):
    return {"ev": car(24, depart=12, max_kw=4), **keys}


def event(kw, start=2, hours=1, **keys):
    return {"start": at(start), "duration": f"{hours}h", "kw": kw, "notice": "1h", **keys}


@pytest.fixture
def street(tmp_path):
    def make(homes, *events, programme=(), mode="one_shot", **keys):
        keys = {"hours": 12, "prices": RISING, "market": {"mode": mode}} | keys
        response = {"events": list(events), **dict(programme)}
        return small_site(tmp_path, homes, demand_response=response, **keys)

    return make


def flow(trace, start, end, agent="transformer"):
    return trace.flow_kw(agent)[int(4 * start) : int(4 * end)].round(2).tolist()


def rewards_of(trace):
    return list(trace.events[max(trace.events)].rewards.values())


@pytest.mark.parametrize("mode", ["one_shot", "hybrid"])
def test_the_street_sheds_what_was_asked_and_every_car_is_still_charged(street, mode):
    trace = trace_of(
        street([charger(load=0.5)] * 3, event(6), programme={"history": "7d"}, mode=mode)
    )
    (case,) = trace.events.values()
    assert flow(trace, 1.75, 2) == [13.5]
    assert flow(trace, 2, 3) == [7.5] * 4
    assert (case.stage, case.promised_kw, case.metered_kw) == ("completed", 6, pytest.approx(6))
    assert trace.source_kw.sum() / 4 == pytest.approx(3 * (24 + 6)) and not trace.dropped


def test_only_totals_reach_the_transactive_agent_and_each_home_hears_only_its_own(street):
    heard = []

    def listen(host, agent, message):
        if isinstance(message, Message) and "transactive" in (agent.name, message.sender):
            heard.append((agent.name, message))
        return message

    meddling.run(street([charger(battery=BATTERY)] * 2, event(3), hours=4), listen)
    assert {m.kind for _, m in heard} == {"request", "pledge", "control", "receipt", "usage"}
    assert all(isinstance(m, Direct) and m.to == name for name, m in heard)
    said = "".join(m.model_dump_json() for _, m in heard)
    assert ".ev" not in said and "battery" not in said


@pytest.mark.parametrize(
    ("order", "kw", "ev_kw", "battery_kw"),
    [(["ev", "battery"], 3, 1, 0), (["ev", "battery"], 6, 0, -2), (["battery"], 9, 4, -2.75)],
)
def test_loads_give_way_before_the_battery_and_only_as_the_owner_allows(
    street, order, kw, ev_kw, battery_kw
):
    home = charger(battery=BATTERY, demand_response={"shed": order})
    trace = trace_of(street([home], event(kw, mandatory=kw < 9)))
    assert flow(trace, 2, 3, "home-1.ev") == [ev_kw] * 4
    assert flow(trace, 2, 3, "home-1.battery") == pytest.approx([battery_kw] * 4, abs=0.26)


@pytest.mark.parametrize("first", ["ev", "heat_pump"])
def test_the_first_load_in_the_owners_order_gives_way_and_the_room_stays_in_its_band(street, first):
    pump = {"max_kw": 2, "cop": 3, "comfort_c": [19, 24], "initial_c": 20}
    pump |= {"heat_loss_kw_per_k": 0.2, "thermal_mass_kwh_per_k": 10}
    order = [first, *({"ev", "heat_pump"} - {first})]
    trace = trace_of(street([charger(heat_pump=pump, demand_response={"shed": order})], event(1.5)))
    usual = {"ev": 4, "heat_pump": 2}
    for kind, kw in usual.items():
        assert flow(trace, 2, 3, f"home-1.{kind}") == [kw - 1.5 * (kind == first)] * 4
    assert np.nanmin(trace.temperature_c) >= 19


def test_loads_come_back_staggered(street):
    trace = trace_of(street([charger()] * 12, event(48, mandatory=True), hours=12))
    back = flow(trace, 2.75, 4.25)
    assert back == sorted(back) and (back[0], back[-1]) == (0, 48) and len(set(back)) >= 4


def test_a_car_that_needs_every_hour_offers_nothing(street):
    trace = trace_of(street([{"ev": car(24, depart=6, max_kw=4)}, charger()], event(8)))
    assert list(trace.events[1].homes) == ["home-2"] and trace.short_kwh.sum() < 1e-6


def test_a_poor_home_offers_less_and_a_mandatory_event_takes_all_but_for_an_opt_out(street):
    def promised(mandatory, **choices):
        homes = [charger(demand_response=choices)]
        return (
            trace_of(street(homes, event(4, mandatory=mandatory), hours=12)).events[1].promised_kw
        )

    # With everything asked and everything available, the controller gives 11/12.
    assert promised(False) == pytest.approx(4 * 11 / 12, abs=1e-3)
    assert (promised(True, cooperation="poor"), promised(True, opt_out=True)) == (4, 0)


def test_overlapping_events_add_up_and_no_kilowatt_counts_twice(street):
    trace = trace_of(street([charger()] * 2, event(3, hours=2), event(20, 3, 2, mandatory=True)))
    assert flow(trace, 2, 4) == [5] * 4 + [0] * 4 and flow(trace, 4, 5) == [5 - 2] * 4
    assert [case.metered_kw for case in trace.events.values()] == [3, 5]


def test_a_superseded_event_ends_where_the_new_one_begins(street):
    events = event(2, hours=3, name="a"), event(5, 3, replaces="a")
    trace = trace_of(street([charger()] * 2, *events, programme={"recovery": "0s"}))
    assert flow(trace, 2, 5) == [6] * 4 + [3] * 4 + [8] * 4
    assert [case.stage for case in trace.events.values()] == ["superseded", "completed"]


@pytest.mark.parametrize(("when", "kw"), [(1.9, [8] * 8), (2.8, [5] * 4 + [8] * 4)])
def test_a_cancelled_event_ends_with_the_interval(street, when, kw):
    cancelled = event(3, hours=2, cancelled=at(when))
    trace = trace_of(street([charger()] * 2, cancelled, programme={"recovery": "0s"}))
    assert (flow(trace, 2, 4), trace.events[1].stage) == (kw, "cancelled")


@pytest.mark.parametrize("auction", ["bids", "bisection"])
def test_what_homes_shed_is_not_resold_under_a_full_limit(street, auction):
    homes = [charger(), charger(demand_response={"opt_out": True})]
    homes[1]["ev"] = car(48, depart=12, max_kw=8)
    trace = trace_of(street(homes, event(2), limit_kw=9, market={"auction": auction}))
    assert flow(trace, 1.75, 3) == [9, 7, 7, 7, 7] and trace.short_kwh.sum() < 1e-6


def test_a_baseline_is_no_more_than_the_connection_lets_through(street):
    trace = trace_of(street([charger(connection_kw=3)], event(1)))
    assert flow(trace, 1.75, 3) == [3, 2, 2, 2, 2]


@pytest.mark.parametrize("limits", [{"connection_kw": 5}, {"limit_kw": 5}], ids=str)
def test_a_car_does_not_count_on_catching_up_faster_than_its_limits_allow(street, limits):
    home = {"ev": car(25, depart=6, max_kw=11), "connection_kw": limits.get("connection_kw")}
    site = street([home], event(5, hours=3), mode="hybrid", limit_kw=limits.get("limit_kw", 99))
    trace = trace_of(site)
    # Six hours at 5 kW leave 5 kWh to spare.
    assert trace.events[1].promised_kw <= 5 / 3 and trace.short_kwh.sum() < 1e-6


def test_a_battery_promises_no_more_than_it_holds(street):
    home = {"battery": {"capacity_kwh": 5, "max_kw": 5, "soc": 0.4, "wear_per_kwh": 1}}
    (case,) = trace_of(street([home], event(5, hours=2, mandatory=True))).events.values()
    assert (case.promised_kw, case.metered_kw) == (1, 1)


def test_a_home_does_not_promise_the_same_slack_to_two_events(street):
    home = {"ev": car(24, depart=7, max_kw=4)}  # it can spare one hour
    events = event(4, 3, mandatory=True, notice="2h"), event(4, 2, mandatory=True, notice="30min")
    trace = trace_of(street([home], *events))
    assert [case.promised_kw for case in trace.events.values()] == [4, 0]


def test_pv_is_held_to_its_share(street, tmp_path):
    (tmp_path / "pv.csv").write_text(f"time,pv_kw\n{at(0)},5\n{at(6)},5\n")
    limit = {"start": at(2), "duration": "1h", "generation_limit": 0.6}
    trace = trace_of(street([{"pv": {"file": "pv.csv"}}], limit))
    assert flow(trace, 1.75, 3.25) == [-5, -3, -3, -3, -3, -5]


def test_with_a_baseline_from_history_a_home_goes_under_its_usual_load(street):
    programme = {"history": "2d", "baseline": "history"}
    trace = trace_of(street([charger(load=2, battery=BATTERY)], event(1), programme=programme))
    assert trace.events[1].homes["home-1"].baseline_kw == [2] * 4
    assert flow(trace, 2, 3) == [1] * 4


def test_a_hot_transformer_raises_events_that_cool_it(street):
    def hottest(trace):
        """By IEC 60076-7's difference equation, from the oil of half load."""
        oil, spots = 55 * (2.25 / 6) ** 0.8, []
        for load in np.repeat(trace.source_kw / 12, 15):
            oil += (55 * ((1 + 5 * load**2) / 6) ** 0.8 - oil) / 180
            spots.append(20 + oil + 23 * load**1.6)
        return max(spots)

    homes, watch = [charger()] * 4, {"transformer": {"rating_kw": 12}}
    unwatched, watched = (trace_of(street(homes, programme=p, weather=20)) for p in ({}, watch))
    assert hottest(unwatched) > 130 and hottest(watched) < 103
    assert figures(watched)["hot_spot_c"] == pytest.approx(hottest(watched), abs=0.1)
    assert watched.short_kwh.sum() < 1e-6


def test_a_home_that_is_silent_throughout_is_left_out(street):
    trace = trace_of(street([charger()] * 3, event(6), faults={"silent": ["home-1"]}))
    case = trace.events[1]
    assert (case.silent, case.promised_kw, case.metered_kw) == (["home-1"], 6, 6)
    assert rewards_of(trace)[0] < 1000 < min(rewards_of(trace)[1:])


@pytest.mark.parametrize("failure", ["unheard control", "silence", "a kettle"])
def test_a_home_that_does_not_deliver_is_replaced_and_its_reward_falls(street, tmp_path, failure):
    rows = [f"{at(hour)},{9 * (failure == 'a kettle' and 2 <= hour < 4)}" for hour in range(12)]
    (tmp_path / "load.csv").write_text("\n".join(["time,load_kw", *rows]))
    site = street([charger(load={"file": "load.csv"}), charger(), charger()], event(6, hours=2))

    def meddle(host, agent, message):
        if not isinstance(message, Direct) or "home-1" not in (message.to, message.sender):
            return message
        if failure == "silence" and host.now > site.start + 2 * 3600:
            return None
        return None if failure == "unheard control" and isinstance(message, Control) else message

    trace = meddling.run(site, meddle)
    for home in ("home-2", "home-3"):
        assert flow(trace, 2.75, 4, home) == [1] * 5
    assert flow(trace, 2, 2.25, "home-2") == [1 if failure == "unheard control" else 2]
    assert rewards_of(trace)[0] < 950 < 1000 < min(rewards_of(trace)[1:])


def order(now, number, **terms):
    stamp = {"version": 1, "sender": "utility", "to": "transactive", "epoch": 0, "round": 0}
    times = {"sent": utc(now), "expires": utc(now + 60), "start": utc(now), "end": utc(now)}
    return Order(seq=number, **stamp | times | terms)


def test_an_event_that_is_cancelled_before_its_notice_is_never_negotiated(street):
    site = street([charger()], hours=6)
    period = {"start": utc(site.start + 4 * 3600), "end": utc(site.start + 5 * 3600)}
    orders = [{"action": "cancel"}, {"action": "raise", "kw": 2, **period}]

    def meddle(host, agent, message):
        if orders and agent.name == "auctioneer":
            host.receive(order(host.now, len(orders), name="a", **orders.pop()), "orders")
        return message

    (case,) = meddling.run(site, meddle).events.values()
    assert (case.stage, case.rounds) == ("cancelled", [])


def test_a_home_that_opts_out_after_it_has_agreed_is_replaced_before_the_start(street):
    site, receipts = street([charger()] * 2, event(3)), []

    def meddle(host, agent, message):
        if isinstance(message, Receipt) and message.sender == "home-1" and not receipts:
            receipts.append(message.model_copy(update={"declined": True, "seq": 10**6}))
            host.receive(receipts[0], "receipts")
        return message

    assert flow(meddling.run(site, meddle), 2, 3, "home-2") == [1] * 4


def test_lost_messages_change_no_promise(street):
    trace = trace_of(street([charger()] * 3, event(6), faults={"loss": 0.1}))
    assert trace.events[1].promised_kw == 6 and flow(trace, 2, 3) == [6] * 4


@pytest.mark.parametrize("name", ["transactive", "home-1", "transformer"])
def test_an_agent_that_restarts_all_the_time_keeps_its_commitments_and_rewards(street, name):
    homes = [charger(), charger(load=1), charger(demand_response={"opt_out": True})]
    site = street(homes, event(3), event(2, 4), hours=12, programme={"history": "1d"})
    restarts = set()

    def restart(host, agent, message):
        if agent.name == "auctioneer" and host.now not in restarts:
            restarts.add(host.now)
            old = host.agents[name]
            host.agents[name] = meddling.restarted(site, old, host.now, old.remember())
        return message

    steady, shaken = trace_of(site), meddling.run(site, restart)
    assert shaken.events == steady.events and rewards_of(steady)[2] < 950
    assert flow(shaken, 0, 12) == flow(steady, 0, 12)


def test_a_home_with_a_higher_reward_is_offered_more_for_each_kwh(street):
    homes = [charger(), charger(demand_response={"opt_out": True})]
    site, rates = street(homes, event(1), event(1, 5), programme={"reward_per_kwh": 0.2}), {}

    def listen(host, agent, message):
        if isinstance(message, Request):
            rates[message.to] = message.reward_per_kwh
        return message

    earned = meddling.run(site, listen).events[1].rewards
    assert rates == pytest.approx({home: 0.2 * r / 1000 for home, r in earned.items()}, abs=1e-6)
    assert rates["home-1"] > 0.2 > rates["home-2"]


def test_any_mix_of_orders_losses_and_restarts_keeps_the_books_and_the_cars(street):
    for seed in range(2):
        dice, sent = Random(seed), count()
        homes = [charger(), charger(battery=BATTERY), charger(load=None)]
        programme = {"transformer": {"rating_kw": 11}, "baseline": dice.choice(BASELINES)}
        site = street(homes, programme=programme, faults={"loss": 0.15}, seed=seed)

        def meddle(host, agent, message, dice=dice, sent=sent, site=site):
            if dice.random() < 0.02:
                start = utc(host.now + dice.uniform(-1800, 7200))
                raised = order(
                    host.now,
                    next(sent),
                    start=start,
                    end=start + timedelta(seconds=dice.uniform(-600, 9000)),
                    action=dice.choice(["raise", "raise", "cancel"]),
                    name=dice.choice("abcd"),
                    replaces=dice.choice([None, None, "a"]),
                    kw=dice.choice([0, 0.001, 2, 5, 99]),
                    mandatory=dice.random() < 0.3,
                    generation_limit=dice.choice([None, 0.5]),
                )
                host.receive(raised, "orders")
            if agent.name == "transactive" and dice.random() < 0.02:
                host.agents[agent.name] = meddling.restarted(
                    site, agent, host.now, agent.remember()
                )
                host._handle(host.agents[agent.name], Alarm(START))
            return message

        trace = meddling.run(site, meddle)
        assert trace.short_kwh.sum() < 1e-6 and any(case.homes for case in trace.events.values())
        for case in trace.events.values():
            assert case.promised_kw <= case.event.kw + 1e-9
        # However events overlap, the reductions that they book for a home are what its meter shows.
        booked = {}
        for case in trace.events.values():
            for home, share in case.homes.items():
                rows = zip(case.starts(900), share.metered_kw, share.baseline_kw, strict=False)
                for start, kw, baseline_kw in rows:
                    if kw is not None:
                        booked[home, start] = booked.get((home, start), baseline_kw) - kw
        for (home, start), kw in booked.items():
            assert trace.flow_kw(home)[int(start - site.start) // 900] <= kw + 0.002, seed
