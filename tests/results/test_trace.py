"""Fleets of homes, reactive power and supply curves, in a trace and its figures."""

import pytest

from gridparley.inputs.site import Home, Place
from gridparley.results.figures import figures
from gridparley.results.trace import Trace
from gridparley.roles.agent import Flowed
from gridparley.runtime.record import Record, Truth
from results.made import HOUR, START, appliance, car, household, recorded, site_of


def test_a_fleet_of_homes_reports_loads_then_cars_then_appliances():
    washer, dryer = appliance([1], name="washer"), appliance([2], power_factor=0.6, name="dryer")
    homes = [
        household("a", power_factor=0.8, appliances=[washer, dryer]),
        household("b", power_factor=0.8, ev=car(9, 0, 1), appliances=[washer]),
    ]
    trace = Trace(site_of([0.1], fleets={"bus": homes}))
    truth = Truth(kw=[4, -4, 7, 1, 3, 0], short_kwh=[0, 0, 2, 0, 0, 1], soc=[None] * 6)
    trace.add(Record(index=0, devices={"bus": truth}))

    assert [(u.owner, u.appliance.name if u.appliance else u.kind) for u in trace.units] == [
        ("a", "load"),
        ("b", "load"),
        ("b", "ev"),
        ("a", "washer"),
        ("a", "dryer"),
        ("b", "washer"),
    ]
    assert trace.kvar[0] == pytest.approx([3, 0, 0, 0, 4, 0])
    shown = figures(trace)
    assert (shown["peak_kw"], shown["ev_shortfall_kwh"], shown["appliance_late_kwh"]) == (11, 2, 1)
    assert "min_voltage_pu" not in shown


@pytest.mark.parametrize("in_fleet", [True, False])
def test_a_home_is_over_its_connection_by_its_apparent_power(in_fleet):
    keys = {"name": "a", "power_factor": 0.8, "connection_kva": 5, "ev": car(1, 0, 3)}
    load, charge = [4, 4, 0], [0, 0.5, 5]  # 5, 5.4 and 5 kVA
    if in_fleet:
        site = site_of([0.1] * 3, fleets={"bus": [household("free"), household(**keys)]})
        trace = recorded(site, {"bus": [[99] * 3, load, charge]})
    else:
        site = site_of([0.1] * 3, homes=[Home(**keys)])
        names = [name for name, seat in Trace(site).roster.seats.items() if seat.has_device]
        trace = recorded(site, dict(zip(names, ([load], [charge]), strict=True)))

    assert figures(trace)["overload_minutes"] == 60


def test_all_energy_pays_the_supply_curve_and_none_the_tariff():
    keys = {"supply": [(10, 0.0), (20, 0.1)], "tariff": [9, 9, 9]}
    site = site_of([0.1, 0.2, 0.1], fleets={"bus": [household("a")]}, **keys)
    trace = recorded(site, {"bus": [[5, 15, 30]]})

    assert trace.energy_prices == pytest.approx([0.1, 0.25, 0.3])
    assert figures(trace)["energy_cost"] == 0.5 + 3.75 + 9


def test_a_surcharge_that_is_not_named_is_zero():
    fleets = {"near": [household("a")], "far": [household("b")]}
    site = site_of([0.1, 0.1], fleets=fleets, places={name: Place(load="x") for name in fleets})
    notes = [Flowed(start=START + HOUR, surcharges={"far": 0.3})]
    trace = recorded(site, {"near": [[1, 1]], "far": [[1, 1]]}, notes)

    assert {name: list(values) for name, values in trace.surcharges.items()} == {
        "near": [0, 0],
        "far": [0, 0.3],
    }
