"""Supply curves, bisection and bus prices, through the agents."""

import json
import random
from collections import Counter

import numpy as np
import pytest

from gridparley.inputs.scenario import site_from_mapping
from gridparley.messages.market import Bid, Call, Offer, Price
from gridparley.results.figures import figures
from gridparley.roles.agent import START, Alarm
from gridparley.runtime.memory import price_only, simulate, uncontrolled
from meddling import restarted, run
from support import at, car, finished, gridparley, small_site, summary_of, trace_of

BISECTION = {"auction": "bisection"}
SUPPLY = {"polynomial": [0.04, 0, 2e-6]}
NIGHT = {"start": "2024-01-16T22:00", "timezone": "UTC", "duration": "10h", "interval": "30min"}
ONLY_CARS = {f"{kind}_share": 0 for kind in ("heat_pump", "battery", "pv", "appliance")}

#: The loads beyond the line from node 734 to node 710, by the IEEE's diagram.
LATERAL = {"s735c", "s736b"}


def town(rating_a=None, **keys):
    """Homes in fleets, a street and a lone home, with the cheapest hours from 01:00."""

    def fleet(load):
        homes = [{"count": 8, "ev_share": 1, "appliance_share": 0.5, "power_factor": 0.9}]
        return {"name": load, "at": load, "forecast_error": 0.03, "homes": homes}

    grid = {
        "feeder": {"name": "ieee37", "ratings_a": {"734-710": rating_a} if rating_a else {}},
        "fleets": [fleet(load) for load in ("s701a", "s735c", "s737a")],
        "streets": [
            {"name": "lane", "at": "s736b", "homes": [{"count": 2, "ev_share": 1} | ONLY_CARS]}
        ],
        "homes": [{"name": "farm", "at": "s740c", "ev": {"max_kw": 11}}],
    }
    prices = {"time_of_use": {"01:00": 0.04, "05:00": 0.17}}
    return NIGHT | {"name": "town", "seed": 3, "prices": prices, "grid": grid} | keys


def lateral_a(trace):
    phases = [i for i, name in enumerate(trace.flows.branches) if "734-710" in name]
    return (trace.flows.loading * trace.network.ratings_a)[:, phases].max()


def test_a_supply_curve_fills_the_valley_to_one_level(tmp_path):
    (tmp_path / "load.csv").write_text(
        "\n".join(["time,kw", *(f"{at(hour)},{kw}" for hour, kw in enumerate([30, 10, 4, 16]))])
    )
    homes = [{"name": "a", "load": {"file": "load.csv"}, "ev": car(15, max_kw=20)}]
    homes.append({"name": "b", "load": 0, "ev": car(15, max_kw=20)})
    grid = {"fleets": [{"name": "f", "forecast_error": 0, "homes": homes}]}
    supply = {"points": [[0, 0.05], [100, 0.55]]}
    trace = trace_of(small_site(tmp_path, [], prices=0, supply=supply, grid=grid))
    # 30 kWh raise 10, 4 and 16 kW to 20.
    assert trace.source_kw == pytest.approx(np.repeat([30, 20, 20, 20], 4), abs=1)
    assert trace.prices["auctioneer"] == pytest.approx(0.05 + 0.005 * trace.source_kw)


def test_a_negotiation_can_be_spread_over_intervals(tmp_path):
    keys = {
        "supply": {"points": [[0, 0], [100, 1]]},
        "grid": {"fleets": [{"name": "f", "cars": [car(20)] * 8}]},
    }
    site, said = small_site(tmp_path, [], market={"rounds_per_interval": 2}, **keys), []
    trace = trace_of(site, lambda site: simulate(site, watch=said.append))
    offers = [
        m for m in said if isinstance(m, Offer) and m.sender == "auctioneer" and not m.outcome
    ]
    assert max(Counter(offer.sent for offer in offers).values()) == 2
    assert [offer.round for offer in offers[:6]] == list(range(6))
    assert figures(trace)["ev_shortfall_kwh"] == 0


def test_bisection_and_whole_bids_agree_and_the_price_is_on_the_curve_with_losses():
    keys = {"prices": 0, "supply": {"points": [[1900, 0.05], [2500, 0.35]]}}
    whole, said = trace_of(site_from_mapping(town(**keys))), []
    site = site_from_mapping(town(market=BISECTION, **keys))
    halved = trace_of(site, lambda site: simulate(site, watch=said.append))
    assert halved.prices["transformer"] == pytest.approx(whole.prices["transformer"], abs=5e-4)
    # The two see the losses a little differently, which can tip a charger at its floor.
    assert np.mean(np.abs(halved.kw - whole.kw) < 0.2) > 0.98
    assert halved.kw.sum(axis=0) == pytest.approx(whole.kw.sum(axis=0), rel=0.01)
    assert np.ptp(whole.flow_kw("transformer")) > 20 and whole.flows.loss_kw.min() > 20
    for trace in (whole, halved):
        on_curve = 0.05 + 0.0005 * (trace.source_kw - 1900)
        assert trace.prices["auctioneer"] == pytest.approx(on_curve, abs=0.003)
    rounds = [m.round for m in said if isinstance(m, Price) and m.sender == "auctioneer"]
    assert 4 < np.median(rounds) <= max(rounds) < 20
    answers = [m for m in said if isinstance(m, Bid) and m.sender in ("s701a", "lane", "farm")]
    assert max(len(bid.points) for bid in answers) == 2
    assert sum(isinstance(m, Call) and m.sender == "lane" for m in said) == site.intervals


def test_without_floors_or_losses_every_device_does_the_same_in_both(tmp_path):
    homes = [
        {"name": f"h{n}", "load": n / 4, "ev": car(3 + n, depart=2 + n % 3)} for n in range(12)
    ]
    fleets = [{"name": f"f{n}", "homes": homes[n::3]} for n in range(3)]
    keys = {"supply": {"points": [[0, 0], [100, 0.5]]}, "grid": {"fleets": fleets}}
    whole, halved = (
        trace_of(small_site(tmp_path, [{"ev": car(9)}], market=market, **keys))
        for market in ({}, BISECTION)
    )
    assert halved.prices["auctioneer"] == pytest.approx(whole.prices["auctioneer"], abs=1e-4)
    assert halved.kw == pytest.approx(whole.kw, abs=0.02)


@pytest.mark.parametrize("auction", ["bids", "bisection"])
def test_the_residual_is_shared_when_all_switch_at_one_price(tmp_path, auction):
    wash = {"kw": 2, "duration": "15min", "runs": [{"ready": at(0), "finish_by": at(0.5)}]}
    homes = [{"name": f"h{n}", "load": 0, "appliance": wash} for n in range(20)]
    (tmp_path / "p.csv").write_text(f"time,eur_per_kwh\n{at(0)},0.1\n{at(0.25)},0.25\n")
    keys = {"prices": {"file": "p.csv"}, "supply": {"points": [[0, 0], [100, 1]]}}
    keys |= {"market": {"mode": "one_shot", "auction": auction}}
    site = small_site(
        tmp_path, [], hours=0.5, grid={"fleets": [{"name": "f", "homes": homes}]}, **keys
    )
    trace = trace_of(site)
    # All would start under 0.25, which the supply reaches at 15 kW: room for seven.
    assert trace.prices["auctioneer"][0] == pytest.approx(0.25, abs=1e-3)
    assert trace.source_kw.tolist() == [14, 26]


@pytest.fixture(scope="module")
def loose():
    return trace_of(site_from_mapping(town()))


@pytest.mark.parametrize("market", [{}, BISECTION], ids=["bids", "bisection"])
def test_bus_prices_hold_a_tight_lateral_and_nobody_else_pays(loose, market):
    trace = trace_of(site_from_mapping(town(5, market=market)))
    assert lateral_a(loose) > 7 and not any(map(np.any, loose.surcharges.values()))
    assert 4.6 < lateral_a(trace) <= 5
    for name, place in trace.site.places.items():
        assert (trace.surcharges[name].max() > 0.001) == (place.load in LATERAL), name
        assert place.load in LATERAL or not trace.surcharges[name].any()
    got = figures(trace)
    assert (got["ev_shortfall_kwh"], got["appliance_late_kwh"], got["overload_minutes"]) == (
        0,
        0,
        0,
    )


def test_a_transformers_limit_is_one_price_for_all():
    scenario = town(duration="5h")
    scenario["grid"]["limit_kw"] = 90
    trace = trace_of(site_from_mapping(scenario))
    assert 85 < trace.flow_kw("transformer").max() <= 90
    assert (trace.prices["transformer"] > trace.prices["auctioneer"] + 0.001).any()
    assert not any(map(np.any, trace.surcharges.values()))


@pytest.mark.parametrize("faults", [{"loss": 0.5}, {"silent": ["s735c"]}], ids=str)
def test_the_lateral_holds_when_messages_fail(faults):
    trace = trace_of(site_from_mapping(town(5, duration="5h", market=BISECTION, faults=faults)))
    assert 2 < lateral_a(trace) <= 5


def test_and_when_agents_restart_at_any_moment():
    site = site_from_mapping(town(5, duration="5h", market=BISECTION, supply=SUPPLY))
    draw, restarts = random.Random(0), set()

    def meddle(host, agent, event):
        if draw.random() > (0.002 if agent.name == "transformer" else 0.01):
            return event
        memory = draw.choice([agent.remember(), agent.remember(), None])
        restarts.add(agent.name)
        host.agents[agent.name] = restarted(site, agent, host.now + 0.001, memory)
        return Alarm(START)

    assert 2 < lateral_a(run(site, meddle)) <= 5
    assert {"auctioneer", "transformer", "s735c"} <= restarts


@pytest.mark.parametrize(
    "points",
    [
        [(-1e9, 11), (-1e9 + 1e-6, 0.01), (1e9, 0)],
        [(n / 5000, 1e9 - n * 1e-9) for n in range(1000)],
        [(n / 5000, 5 - n * 1e-7) for n in range(1000)],
    ],
    ids=["far-off prices", "huge", "slivers"],
)
def test_one_homes_odd_bid_moves_neither_the_lateral_nor_the_others(points):
    def meddle(host, agent, event):
        if isinstance(event, Bid) and event.sender == "farm":
            return Bid(**event.model_dump() | {"points": points, "kvar": 1e9})
        return event

    site = site_from_mapping(town(5, start="2024-01-17T01:00", duration="2h"))
    trace, honest = run(site, meddle), trace_of(site)
    assert lateral_a(trace) <= 5
    for fleet in ("s701a", "s735c"):
        assert trace.flow_kw(fleet).sum() == pytest.approx(honest.flow_kw(fleet).sum(), rel=0.03)
    assert honest.surcharges["s735c"].any()


def test_the_european_feeder_keeps_its_voltages_with_a_car_at_every_home(shared):
    feeder = {"file": str(shared / "data/feeders/european-lv/Master.dss"), "load_shapes": True}
    homes = [{"count": 55, "ev_share": 1} | ONLY_CARS]
    keys = {"start": "2024-01-16T12:00", "duration": "22h", "interval": "1h", "seed": 1}
    site = site_from_mapping(NIGHT | keys | {"grid": {"feeder": feeder, "homes": homes}})
    assert len({place.load for place in site.places.values()}) == 55
    market, *baselines = (trace_of(site, how) for how in (simulate, uncontrolled, price_only))
    assert 0.9 <= market.flows.voltage_pu.min() <= market.flows.voltage_pu.max() <= 1.1
    assert figures(market)["ev_shortfall_kwh"] == 0
    assert all(trace.flows.voltage_pu.min() < 0.89 for trace in baselines)


def test_regulators_that_act_mislead_neither_the_plan_nor_the_auction(shared):
    feeder = {"file": str(shared / "data/feeders/ieee37/ieee37.dss"), "voltage_pu": [0.985, 1.02]}
    fleets = [{"name": "town", "homes": [{"count": 150, "ev_share": 0, "appliance_share": 0}]}]
    fleets.append({"name": "cars", "at": "s741c", "cars": [{"count": 90}]})
    keys = {"start": "2024-01-16T18:00", "duration": "15h", "interval": "1h", "seed": 0}
    trace = trace_of(
        site_from_mapping(NIGHT | keys | {"grid": {"feeder": feeder, "fleets": fleets}})
    )
    assert 0.985 <= trace.flows.voltage_pu.min() < 0.99 and trace.flows.voltage_pu.max() <= 1.02
    assert figures(trace)["ev_shortfall_kwh"] == 0


def test_nobody_is_paid_to_burn_down_a_voltage_that_is_too_high_with_no_load(tmp_path):
    grid = {"feeder": {"name": "ieee37", "voltage_pu": [0.95, 1.03]}}
    trace = trace_of(
        small_site(tmp_path, [{"at": "s701a", "ev": car(8)}], prices=[0.3, 0.1], grid=grid)
    )
    assert trace.flows.highest_pu.min() > 1.03 and not trace.kw[:8].any()


def test_a_silent_fleet_does_not_rush_the_others_along_a_supply_curve(tmp_path):
    fleets = [{"name": name, "cars": [car(8)] * 5} for name in ("quiet", "heard")]
    keys = {"supply": {"points": [[0, 0], [100, 0.5]]}, "faults": {"silent": ["quiet"]}}
    trace = trace_of(small_site(tmp_path, [], grid={"fleets": fleets}, **keys))
    assert trace.flow_kw("heard")[1:] == pytest.approx(40 / 3.75, rel=0.15)


WEAK = """
new circuit.weak basekv=0.4 pu=1 mvasc3=1000
new line.long bus1=sourcebus bus2=end phases=3 r1=1 x1=0.1 r0=1 x0=0.1 c1=0 c0=0 length=1
new load.end bus1=end kv=0.4 kw=1 pf=1
set voltagebases=[0.4]
calcvoltagebases
"""


def weak_line(tmp_path, home, **keys):
    """One ohm at 400 V: V(400 − V) watts, so 14.4 kW at 0.9, and 40 kW at most."""
    (tmp_path / "weak.dss").write_text(WEAK)
    grid = {"feeder": {"file": "weak.dss"}}
    return small_site(tmp_path, [home | {"at": "end"}], hours=1, grid=grid, **keys)


def test_a_flow_that_does_not_converge_is_reported_and_never_used(tmp_path):
    site = weak_line(tmp_path, {"ev": car(100, max_kw=100)})
    trace, baseline = trace_of(site), trace_of(site, uncontrolled)
    assert trace.kw[:, 1] == pytest.approx(14.4, abs=0.15) and trace.flows.lowest_pu.min() >= 0.9
    assert trace.diverged_trials >= 4 and figures(trace)["diverged_flows"] == 0
    assert figures(baseline)["diverged_flows"] == 4 and np.isnan(baseline.flows.voltage_pu).all()


def test_where_no_flow_converges_nothing_is_added_to_the_load(tmp_path):
    trace = trace_of(weak_line(tmp_path, {"load": 60, "ev": car(5)}))
    assert not trace.kw[:, 1].any() and figures(trace)["diverged_flows"] == 4


def test_a_lower_price_holds_the_voltage_down_under_pv(tmp_path):
    (tmp_path / "pv.csv").write_text(f"time,kw\n{at(0)},30\n{at(1)},30\n")
    trace = trace_of(weak_line(tmp_path, {"pv": {"file": "pv.csv"}}))
    # At 1.1 per unit the line takes 440 times 40 watts.
    assert trace.kw[:, 1] == pytest.approx(-17.6, abs=0.15) and trace.flows.highest_pu.max() <= 1.1
    assert trace.surcharges["home-1"] == pytest.approx(-0.1, abs=1e-3)


def test_a_feeder_gives_the_same_over_mosquitto_and_its_journal_verifies(needs_mosquitto, tmp_path):
    scenario = town(5, start="2024-01-17T00:00", duration="2h", market=BISECTION, supply=SUPPLY)
    (tmp_path / "town.yaml").write_text(json.dumps(scenario))
    runs = {
        broker: gridparley(
            "run", tmp_path / "town.yaml", "--broker", broker, "--out", tmp_path / broker
        )
        for broker in ("memory", "mosquitto")
    }
    for process in runs.values():
        finished(process)
    for name in ("devices.csv", "buses.csv"):
        assert (tmp_path / "memory" / name).read_text() == (
            tmp_path / "mosquitto" / name
        ).read_text()
    assert 0.9 < summary_of(tmp_path / "mosquitto")["max_loading"] <= 1
    finished(gridparley("replay", tmp_path / "mosquitto", "--verify"))
