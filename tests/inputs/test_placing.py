"""Three single-phase cables of 0.5 ohm from a stiff 230 V source, so that P = V (230 - V) / R."""

import numpy as np
import pytest

from gridparley.devices.specs import ApplianceSpec, BatterySpec, EvSpec, PvSpec
from gridparley.grid.feeder import Feeder
from gridparley.grid.flow import Network
from gridparley.grid.ieee37 import ieee37
from gridparley.grid.layout import describe
from gridparley.inputs.placing import settle_places
from gridparley.inputs.site import Home, Node, Place

SCRIPT = (
    "new circuit.x bus1=s phases=1 basekv=0.23 pu=1 r1=1e-7 x1=1e-7 r0=1e-7 x0=1e-7",
    *(
        command
        for end in "abc"
        for command in (
            f"new line.to-{end} phases=1 bus1=s bus2={end} rmatrix=[0.5] xmatrix=[0] cmatrix=[0]",
            f"new load.{end} phases=1 bus1={end} kv=0.23 kw=2 kvar=0",
        )
    ),
)
AT_LOW_KW = 207 * 23 / 0.5 / 1000
AT_HIGH_KW = 253 * 23 / 0.5 / 1000


def settle(*homes, **limits):
    """Each home is at the load that its name begins with."""
    feeder = Feeder(name="x", script=SCRIPT, **limits)
    return settle_places(feeder, Node(name="t", homes=homes), {h.name: h.name[0] for h in homes})


def home(name, *load_kw, car_kw=None, **more):
    return Home(name=name, load_kw=load_kw, ev=car_kw and EvSpec(max_kw=car_kw), **more)


def just_under(found, bound):
    return 0.98 * bound < found <= bound


@pytest.mark.parametrize("car_kw", [11, 500])  # with the second, there is no flow at first
def test_a_car_may_take_what_the_voltage_leaves_at_the_worst_interval(car_kw):
    places, warnings = settle(home("a", 1, 3, 2, car_kw=car_kw), home("b", 6, 1, 1, car_kw=3))
    assert just_under(places["a"].unpriced_kw, AT_LOW_KW - 3)
    assert (places["b"], places["a"].unpriced_export_kw, warnings) == (Place(load="b"), None, [])


@pytest.mark.parametrize("kws", [{"connection_kw": 1.5}, {"connection_kw": 9, "fallback_kw": 1.5}])
def test_members_at_one_load_share_what_appliances_and_external_homes_leave(kws):
    places, _ = settle(
        home("a1", 1, car_kw=10, appliance=ApplianceSpec(profile_kw=(0.5, 2))),
        home("a2", 0, car_kw=5),
        Home(name="a3", external=True, **kws),
    )
    assert just_under(places["a1"].unpriced_kw, (AT_LOW_KW - 4.5) * 2 / 3)
    assert just_under(places["a2"].unpriced_kw, (AT_LOW_KW - 4.5) / 3)
    assert places["a3"] == Place(load="a")


def test_a_rating_counts_reactive_power():
    places, _ = settle(home("a", 2, car_kw=11, power_factor=0.8), ratings_a={"to-a": 20})
    # At 20 A the cable loses 200 W of what 230 V sends, and the load takes 1.5 kvar.
    assert just_under(places["a"].unpriced_kw, (4.6**2 - 1.5**2) ** 0.5 - 0.2 - 2)


def test_a_battery_may_give_what_fixed_pv_leaves():
    roof = PvSpec(available_kw=(0, 6), curtailable=False)
    battery = BatterySpec(capacity_kwh=50, max_kw=20, soc=0.5)
    places, _ = settle(home("a", 0.5, 1, pv=roof, battery=battery))
    assert just_under(places["a"].unpriced_export_kw, AT_HIGH_KW - 5)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"load_kw": (1, 12)}, "base load alone, the voltage at a falls to 0.870 pu"),
        ({"load_kw": (1, 40)}, "base load alone, the power flow does not converge"),
        ({"appliance": ApplianceSpec(profile_kw=(11,))}, "peak at once, the voltage at a falls"),
    ],
)
def test_base_load_that_passes_a_limit_is_a_warning_and_leaves_nothing(changes, warning):
    places, warnings = settle(home("a", 1, 1, car_kw=3).model_copy(update=changes))
    assert places["a"].unpriced_kw == 0
    assert [warning in text for text in warnings] == [True]


def on_ieee37(ratings_a, car_kw, loads):
    feeder = ieee37().model_copy(update={"ratings_a": ratings_a})
    homes = tuple(home(load, 5, 10, car_kw=car_kw) for load in loads)
    return feeder, *settle_places(feeder, Node(name="t", homes=homes), {n: n for n in loads})


def test_a_tight_lateral_restricts_only_the_homes_on_it():
    feeder, places, warnings = on_ieee37({"713-704": 15}, 20, describe(ieee37()).loads)
    restricted = {name for name, place in places.items() if place.unpriced_kw is not None}
    assert restricted <= set(describe(feeder).downstream("713-704"))
    assert (len(restricted) > 2, warnings) == (True, [])


def test_a_lateral_that_the_files_own_load_overloads_restricts_nobody_elsewhere():
    _, places, warnings = on_ieee37({"720-707": 10}, 20, ["s701a", "s741c", "s718a"])
    assert {place.unpriced_kw for place in places.values()} == {None}
    assert ["line 720-707 carries" in text for text in warnings] == [True]


def test_the_limits_hold_whichever_cars_charge():
    loads = list(describe(ieee37()).loads)
    feeder, places, _ = on_ieee37({}, 400, loads)
    allowed = np.array([400 if (kw := places[n].unpriced_kw) is None else kw for n in loads])
    network = Network(feeder, loads)
    phases = [[load[-1] in some for load in loads] for some in ("a", "b", "c", "ab", "bc", "ca")]
    patterns = [np.ones(len(loads)), *phases, *(np.random.default_rng(1).random((30, 30)) < 0.8)]
    flows = [network.solve(10 + allowed * on, np.zeros(len(loads))) for on in patterns]
    assert min(flow.voltage_pu.min() for flow in flows) >= 0.95
    assert max(flow.voltage_pu.max() for flow in flows) <= 1.05
    assert just_under(max(flow.loading.max() for flow in flows), 1)
