"""Agents that die at the worst moment, and homes that lie, without any process or clock."""

import random
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.inputs.scenario import load_site
from gridparley.messages.market import Bid, Price, Schedule
from gridparley.results.figures import figures
from gridparley.roles.agent import START, Alarm
from meddling import restarted, run
from support import car, small_site, trace_of

HUNGRY = Path(__file__).parent.parent / "faults" / "hungry.yaml"


@pytest.mark.parametrize("victim", ["b.battery", "b.ev", "b", "north", "transformer", "depot"])
def test_no_limit_is_passed_if_an_agent_never_hears_its_price(victim):
    def meddle(host, agent, event):
        return None if agent.name == victim and isinstance(event, Price) else event

    trace = run(load_site(HUNGRY, ["duration=2h", "grid.streets.north.limit_kw=12"]), meddle)
    assert figures(trace)["overload_minutes"] == 0


def test_no_limit_is_passed_however_many_messages_are_lost():
    for loss in (0.3, 0.6, 0.85):
        site = load_site(HUNGRY, ["duration=6h", f"faults.loss={loss}"])
        trace = trace_of(site)
        assert figures(trace)["overload_minutes"] == 0
        assert trace.flow_kw("transformer").max() > 27


@pytest.mark.parametrize("victim", ["north-1.ev", "north-1.heat_pump", "north-1", "north"])
def test_an_agent_that_restarts_between_bid_and_price_keeps_its_word_and_its_plan(tmp_path, victim):
    pump = {"max_kw": 3, "comfort_c": [19, 21], "heat_loss_kw_per_k": 0.2}
    pump |= {"thermal_mass_kwh_per_k": 8, "tank": {"volume_l": 200}}
    home = {"name": "north-1", "load": 1, "ev": car(9), "heat_pump": pump}
    street = {"name": "north", "limit_kw": 9, "homes": [home, {"name": "n", "ev": car(9)}]}
    site = small_site(tmp_path, [], prices=[0.3, 0.1, 0.2, 0.15], grid={"streets": [street]})
    moment, restarts = site.start + 5 * site.interval_s, []

    def meddle(host, agent, event, remembers=True):
        if agent.name == victim and isinstance(event, Price) and host.now == moment:
            restarts.append(agent)
            host.now += 1
            memory = agent.remember() if remembers else None
            host.agents[victim] = restarted(site, agent, host.now, memory)
            return Alarm(START)
        return event

    undisturbed = trace_of(site)
    assert run(site, meddle).kw == pytest.approx(undisturbed.kw, abs=0.02)
    forgetful = run(site, lambda *args: meddle(*args, remembers=False))
    assert forgetful.kw != pytest.approx(undisturbed.kw, abs=0.02)
    assert (len(restarts), figures(forgetful)["overload_minutes"]) == (2, 0)


def test_agents_restart_at_any_moment_with_any_memory_and_no_limit_is_passed():
    site, draw = load_site(HUNGRY, ["duration=8h", "faults.loss=0.1"]), random.Random(0)
    memories, restarts = defaultdict(lambda: [None]), []

    def meddle(host, agent, event):
        if draw.random() < 0.1:
            memories[agent.name].append(agent.remember())
        if draw.random() > 0.02:
            return event
        # Its state may be fresh, out of date after a full disk, or gone.
        memory = draw.choice([agent.remember(), memories[agent.name][-1], None])
        restarts.append(agent.name)
        host.agents[agent.name] = restarted(site, agent, host.now + 0.001, memory)
        return Alarm(START)

    trace = run(site, meddle)
    assert len(set(restarts)) > 12
    assert figures(trace)["overload_minutes"] == 0


def test_a_charger_that_joins_after_a_negotiation_began_still_plans(tmp_path):
    homes = [{"ev": car(20, arrive=2)}, {"ev": car(5)}]
    site = small_site(tmp_path, homes, limit_kw=9, market={"max_rounds": 200, "replan": "2h"})
    planned = []

    def meddle(host, agent, event):
        if isinstance(event, Schedule) and event.sender == "home-1.ev":
            planned.append((event.start.timestamp(), host.now))
        return None if agent.name == "home-1.ev" and host.now < site.start + 900 else event

    run(site, meddle)
    assert planned[0][0] == site.start < planned[0][1] - 899


huge = st.floats(-1e9, 1e9) | st.sampled_from([-1e9, 1e9, 1e-300, 0.1])
amounts = st.floats(0, 1e15) | st.just(1e15)


@settings(max_examples=15)
@given(st.lists(st.tuples(huge, huge), min_size=1, max_size=8), amounts, amounts, huge)
def test_a_home_that_lies_counts_for_its_connection_at_most(points, inward, outward, number):
    site = load_site(HUNGRY, ["duration=45min", "grid.streets.north.limit_kw=29"])
    prices, kws = zip(*points, strict=True)
    curve = list(zip(sorted(prices), sorted(kws, reverse=True), strict=True))

    def meddle(host, agent, event):
        if isinstance(event, Bid) and event.sender == "a":
            lies = {"points": curve, "reserved_kw": (inward, outward), "measured_kw": number}
            return Bid(**event.model_dump() | lies | {"unplanned_kwh": outward})
        if isinstance(event, Schedule) and event.sender == "a":
            lies = {"kw": [number] * len(event.kw), "response": [inward] * len(event.kw)}
            lies["doubt_kw"] = [outward] * len(event.kw)
            return Schedule(**event.model_dump() | lies | {"mismatch_kw": outward})
        return event

    # The limit is 30 kW and its connection 17; a charger's floor may leave 1.4 unused.
    trace = run(site, meddle)
    others_kw = trace.flow_kw("transformer") - trace.flow_kw("a")
    assert (others_kw >= 30 - 17 - 1.5).all()
    assert (others_kw <= 30 + 17).all()
    assert trace.negotiations
