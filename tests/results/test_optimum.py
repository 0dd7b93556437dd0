"""The optimum, on cases whose answer has a closed form."""

import numpy as np
import pytest

from gridparley.results.foresight import solving
from gridparley.results.optimum import NoBound, perfect_foresight
from results.feeders import drawn_kw, forked, on_fork, volts_pu
from results.made import appliance, car, household, recorded, site_of


@pytest.fixture(params=["small", "large"], autouse=True)
def either_way(request, monkeypatch):
    """A large programme has another solver, and leaves more limits until they are needed."""
    if request.param == "large":
        monkeypatch.setattr(solving, "LARGE", 0)


def assert_just_under(cost, exact):
    assert exact - 5e-4 * abs(exact) <= cost <= exact + 1e-6 * abs(exact)


@pytest.mark.parametrize("points", [2, 200])
def test_cars_fill_the_valley(points):
    kws = np.linspace(0, 100, points)
    supply = list(zip(kws, (kws / 100) ** 2, strict=True))
    homes = [household("a", ev=car(30, 0, 4, 50)), household("b", ev=car(30, 1, 4, 50))]
    site = site_of([0.05] * 4, fleets={"bus": homes}, supply=supply)
    trace = recorded(site, {"bus": [[60, 20, 10, 30], [0] * 4, [30, 0, 0, 0], [0, 30, 0, 0]]})
    optimum = perfect_foresight(trace)

    level = np.array([60, 40, 40, 40])
    assert_just_under(optimum.cost, level @ (0.05 + np.interp(level, *np.transpose(supply))))
    assert optimum.flow_kw == pytest.approx(level, rel=0.03)


def test_under_a_stepped_supply_curve_the_bound_is_below_every_plan():
    supply = [(0, 0.1), (10, 0.1), (11, 0.5), (30, 0.5), (31, 0.6), (99, 0.6)]
    site = site_of([0] * 3, fleets={"bus": [household("a", ev=car(20, 0, 2, 20))]}, supply=supply)
    cost = perfect_foresight(recorded(site, {"bus": [[4, 2, 20], [20, 0, 0]]})).cost

    first = np.linspace(0, 20, 201)
    flows = np.array([4 + first, 22 - first])
    best = (flows * np.interp(flows, *np.transpose(supply))).sum(axis=0).min() + 20 * 0.5
    assert 20 * 0.5 + 26 * 0.1 < cost <= best


def test_export_earns_what_the_supply_curve_gives():
    site = site_of([0.1] * 2, fleets={"bus": [household("a", ev=car(10, 0, 2))]})
    site = site.model_copy(update={"supply": ((-50, -0.05), (50, 0.05))})
    trace = recorded(site, {"bus": [[-20, -24], [10, 0]]})

    assert_just_under(perfect_foresight(trace).cost, 2 * -17 * (0.1 - 0.017))


def test_each_appliance_of_a_home_takes_its_cheapest_start():
    devices = [appliance([2, 1], (0, 4)), appliance([1], (0, 2), (4, 6))]
    site = site_of(
        [0.5, 0.4, 0.1, 0.2, 0.3, 0.0], fleets={"bus": [household("a", appliances=devices)]}
    )
    trace = recorded(site, {"bus": [[0] * 6, [2, 1, 0, 0, 0, 0], [1, 0, 0, 0, 1, 0]]})

    assert perfect_foresight(trace).cost == pytest.approx(2 * 0.1 + 0.2 + 0.4 + 0.0)


@pytest.mark.parametrize(("run_kw", "cheap_kw"), [(0, 8), (5, 9)])
def test_a_home_keeps_its_kva_unless_the_run_passed_it(run_kw, cheap_kw):
    """Beside 6 kvar, 10 kVA leave 8 kW."""
    keys = {"power_factor": 4 / np.hypot(4, 6), "connection_kva": 10}
    home = household("a", ev=car(5, 0, 2), appliances=[appliance([1], (0, 2))], **keys)
    site = site_of([0.1, 0.3], fleets={"bus": [home]}, supply=[(0, 0), (1, 0)])
    trace = recorded(site, {"bus": [[4, 0], [run_kw, 5 - run_kw], [0, 1]]})

    assert perfect_foresight(trace).cost == pytest.approx(0.1 * cheap_kw + 0.3 * (10 - cheap_kw))


def one_car_a_side(feeder, left_kw):
    fleets = {side: [household(side, ev=car(40, 0, 2, 40))] for side in ("left", "right")}
    kw = {"left": [[0, 0], [left_kw, 40 - left_kw]], "right": [[0, 0], [40, 0]]}
    return recorded(on_fork([0.1, 0.5], fleets, feeder), kw)


def test_a_run_that_is_optimal_has_no_gap_whatever_its_losses_and_other_loads():
    shop = "new load.shop phases=1 bus1=source.1 kv=1 kw=7 kvar=0"
    optimum = perfect_foresight(one_car_a_side(forked(more=[shop]), 40))

    assert optimum.cost == pytest.approx(0.1 * 2 * drawn_kw(40) + 0.6 * 7, rel=1e-5)
    assert optimum.gap == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("run_kw", [0, 19, 20])
def test_a_lines_rating_holds_its_own_side_alone(run_kw):
    fleets = {side: [household(side, ev=car(40, 0, 3, 40))] for side in ("left", "right")}
    site = on_fork([0.1, 0.5, 0.5], fleets, forked(ratings_a={"left": drawn_kw(20)}))
    left = [run_kw, *[(40 - run_kw) / 2] * 2]
    trace = recorded(site, {"left": [[0] * 3, left], "right": [[0] * 3, [40, 0, 0]]})
    cost = perfect_foresight(trace).cost

    exact = 0.1 * (drawn_kw(20) + drawn_kw(40)) + 0.5 * 2 * drawn_kw(10)
    assert exact * (0.95 if run_kw == 0 else 0.999) < cost < exact + 1e-3


@pytest.mark.parametrize(("run_kw", "allowed_kw"), [(28, 30), (35, 35)])
def test_the_lowest_voltage_holds_unless_the_run_passed_it(run_kw, allowed_kw):
    trace = one_car_a_side(forked(voltage_pu=(volts_pu(30), 1.1)), run_kw)
    cost = perfect_foresight(trace).cost

    exact = 0.1 * (drawn_kw(allowed_kw) + drawn_kw(40)) + 0.5 * drawn_kw(40 - allowed_kw)
    assert exact * 0.998 < cost < exact + 1e-3


def test_where_the_flow_diverged_the_bound_pays_for_the_plain_sum():
    site = on_fork([0.1, 0.5], {"left": [household("a", ev=car(10, 0, 2))]})
    trace = recorded(site, {"left": [[500, 0], [10, 0]]})

    assert perfect_foresight(trace).cost == pytest.approx(51, abs=1e-3)


def test_max_size_counts_controllable_devices_times_intervals():
    site = site_of([0.1, 0.2], fleets={"bus": [household("a", ev=car(1, 0, 2))]})
    trace = recorded(site, {"bus": [[0, 0], [0, 1]]})

    assert perfect_foresight(trace, max_size=2).gap == pytest.approx(1)
    with pytest.raises(NoBound, match="2 device-intervals are over its limit of 1"):
        perfect_foresight(trace, max_size=1)
