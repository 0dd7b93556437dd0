"""A fleet of homes: against an exact solver, and against homes with agents of their own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from customer import Customer, drawn, exact_cost, household, site_of, through_agents
from gridparley.devices.ev import CarsReading
from gridparley.devices.ev_strategy import CarsStrategy
from gridparley.devices.specs import EvSpec, V2gSpec
from gridparley.markets.horizon import Outlook
from gridparley.messages.market import Schedule
from gridparley.results.figures import figures
from gridparley.runtime.memory import simulate, uncontrolled
from support import at, car, small_site, trace_of

seeds = st.integers(0, 10**6)

#: A home keeps a watt of its connection free, which is worth less than this.
WATT = 1e-3


@settings(max_examples=40)
@given(seeds)
def test_charging_alone_costs_what_an_exact_solver_finds(seed):
    customer = drawn(seed)
    cost, late_kwh, kva = through_agents(customer)
    assert cost == pytest.approx(exact_cost(customer), abs=WATT)
    assert late_kwh < 1e-6 and kva <= customer.kva


@settings(max_examples=20)
@given(seeds)
def test_so_does_v2g_with_losses_and_wear(seed):
    customer = drawn(seed, v2g=True)
    cost, late_kwh, kva = through_agents(customer)
    assert cost == pytest.approx(exact_cost(customer), abs=WATT)
    assert late_kwh < 1e-6 and kva <= customer.kva


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_with_appliances_it_is_feasible_and_near_the_exact_cost(seed, v2g):
    customer = drawn(seed, appliances=2, v2g=v2g, count=12)
    cost, late_kwh, kva = through_agents(customer)
    assert -WATT < cost - exact_cost(customer) < 0.25
    assert late_kwh < 1e-6 and kva <= customer.kva


def test_the_earliest_deadline_chooses_first_where_the_connection_bears_only_one():
    prices = [0.3, 0.1, 0.2, 0.25]
    relaxed, pressed = ([2.0], 0, 4), ([2.0], 0, 2)
    customer = Customer(prices, [0] * 4, 3, 2, (0, 4), 0, appliances=[relaxed, pressed])
    trace = trace_of(site_of(prices, [household(customer)]))
    assert trace.kw[:, 2:].T.tolist() == [[0, 0, 2, 0], [0, 2, 0, 0]]


@pytest.mark.parametrize("source", [simulate, uncontrolled])
def test_reactive_power_takes_its_part_of_a_fleet_homes_connection(tmp_path, source):
    home = {"name": "a", "load": 4, "power_factor": 0.8, "connection_kva": 7.8, "ev": car(100)}
    site = small_site(tmp_path, [], hours=1, grid={"fleets": [{"name": "f", "homes": [home]}]})
    # 4 kW at 0.8 is 3 kvar, which leaves 7.2 kW of 7.8 kVA.
    assert trace_of(site, source).kw[:, 1] == pytest.approx(3.2, abs=0.002)


def test_caution_keeps_no_appliance_from_a_home_that_has_room(tmp_path):
    wash = {"kw": 2, "duration": "1h", "runs": [{"ready": at(0), "finish_by": at(3)}]}
    home = {"name": "a", "load": 1, "connection_kva": 3.5, "appliance": wash}
    trace = trace_of(small_site(tmp_path, [], grid={"fleets": [{"name": "f", "homes": [home]}]}))
    assert trace.kw[:12, 1].sum() == 8


def test_a_car_sells_only_what_an_exporting_home_leaves_of_its_connection(tmp_path):
    seller = car(1, soc=0.8, capacity_kwh=40, v2g={"max_kw": 7})
    grid = {
        "fleets": [
            {"name": "f", "homes": [{"name": "a", "load": -3, "connection_kva": 4, "ev": seller}]}
        ]
    }
    trace = trace_of(small_site(tmp_path, [], prices=[0.9, 0.1], grid=grid))
    assert trace.kw[:, 1].min() == pytest.approx(-1, abs=0.002)


def test_a_plan_counts_on_the_car_and_the_washing_of_the_day_before(tmp_path):
    wash = {"kw": 2, "duration": "30min", "runs": []}
    wash["last_run"] = {"ready": at(-23), "finish_by": at(-22.5)}
    stay = {"arrive": at(-22), "depart": at(-21), "energy_kwh": 8}
    home = {"name": "a", "load": 0, "appliance": wash}
    home["ev"] = {"max_kw": 8, "sessions": [], "last_stay": stay}
    site, said = small_site(tmp_path, [], grid={"fleets": [{"name": "f", "homes": [home]}]}), []
    trace = trace_of(site, lambda site: simulate(site, watch=said.append))
    first = next(message for message in said if isinstance(message, Schedule))
    assert first.kw == pytest.approx([0, 0, 0, 0, 2, 2, 0, 0, 8, 0]) and not trace.kw.any()


def test_reactive_power_takes_its_part_of_the_connection_that_a_hems_holds(tmp_path):
    home = {"load": 4, "power_factor": 0.8, "connection_kva": 7.8, "ev": car(100)}
    trace = trace_of(small_site(tmp_path, [home], hours=1))
    assert trace.kw[:, 1] == pytest.approx(3.2, abs=0.002)
    assert figures(trace)["overload_minutes"] == 0


@settings(max_examples=10)
@given(seeds)
def test_no_home_of_a_fleet_depends_on_another(seed):
    first, second = drawn(seed, appliances=2, v2g=True), drawn(seed + 1, appliances=1)
    homes = [household(first), household(replace(second, prices=first.prices), "other")]
    together = trace_of(site_of(first.prices, homes))
    own = [i for i, unit in enumerate(together.units) if unit.owner == "home"]
    alone = trace_of(site_of(first.prices, homes[:1]))
    assert together.kw[:, own] == pytest.approx(alone.kw, abs=1e-5)


def test_a_fleets_homes_do_what_homes_with_agents_of_their_own_do(tmp_path):
    wash = {"kw": 2, "duration": "45min", "runs": [{"ready": at(0.5), "finish_by": at(3.5)}]}
    seller = car(5, soc=0.5, capacity_kwh=40, efficiency=0.9, v2g={"max_kw": 5})
    homes = [{"load": 1, "ev": car(7), "appliance": wash}, {"load": 0.5, "ev": seller}]
    keys = {"prices": [0.3, 0.1, 0.4, 0.15, 0.12, 0.2, 0.35, 0.18], "market": {"mode": "one_shot"}}
    fleet = {"name": "f", "homes": [{"name": f"home-{n}"} | h for n, h in enumerate(homes, 1)]}
    kws = [
        {(unit.owner, unit.kind): kw for unit, kw in zip(trace.units, trace.kw.T, strict=True)}
        for trace in (
            trace_of(small_site(tmp_path, homes, **keys)),
            trace_of(small_site(tmp_path, [], grid={"fleets": [fleet]}, **keys)),
        )
    ]
    assert kws[0].keys() == kws[1].keys() and kws[0]["home-2", "ev"].min() == pytest.approx(-5)
    for unit, kw in kws[0].items():
        assert kws[1][unit] == pytest.approx(kw, abs=1e-3), unit


@settings(max_examples=40)
@given(seeds, st.booleans(), st.sampled_from([1.0, 0.5]))
def test_a_book_of_cars_holds_the_bids_of_the_single_cars(seed, planned, firmness):
    draw, count = np.random.default_rng(seed), 6
    specs = [
        EvSpec(
            max_kw=11,
            min_kw=draw.choice([0, 4.1]),
            efficiency=0.9,
            v2g=V2gSpec(max_kw=5, wear_per_kwh=draw.choice([0.01, 0.5])) if n % 2 else None,
        )
        for n in range(count)
    ]
    need = draw.uniform(0, 25, count) * (draw.random(count) > 0.2)
    reading = CarsReading(
        arrived=[-1] * count,
        depart=900 * draw.integers(0, 13, count),
        asked_kwh=need,
        need_kwh=need,
        deepest_need_kwh=need + 30,
    )
    outlook = Outlook(900.0 * np.arange(13), np.full(12, 0.25), draw.uniform(0.05, 0.3, 12), 0.2, 5)
    strategy = CarsStrategy(specs, firmness)
    if planned:
        strategy.begin_negotiation()
        strategy.schedule(reading, outlook, 0)
    book = strategy.book(strategy.needs(reading.stays(), outlook), outlook)
    curves = strategy.bids(reading, outlook)
    # A lone V2G car's ramp from its plan is drawn less finely, by up to a tenth of a typical price.
    blur = 0.02 * planned * (np.arange(count) % 2) + 1e-7
    for price in [*draw.uniform(-0.1, 1, 30), 2.6, 3.3, 4.1, 5]:
        for kw, curve, off in zip(book.at(price), curves, blur, strict=True):
            assert curve.at(price + off) - 1e-3 <= kw <= curve.at(price - off) + 1e-3
