import json
import subprocess
import sys
from collections import Counter

import pytest

from gridparley.app.checking import describe
from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site

FEEDER = """\
New Circuit.Lane basekv=0.4 pu=1
New Line.Main bus1=sourcebus bus2=end r1=0.02 x1=0.01 r0=0.02 x0=0.01 normamps=400
New Loadshape.Day npts=3 interval=8 mult=(1 2 4)
New Load.Big phases=1 bus1=end.1 kv=0.23 kw=5 pf=0.8 daily=Day
New Load.Mid phases=1 bus1=end.2 kv=0.23 kw=3 pf=0.9
New Load.Small phases=1 bus1=end.3 kv=0.23 kw=2 pf=0.9
Set voltagebases=[0.4]
Calcvoltagebases
"""
SCENARIO = """\
start: 2024-01-16T12:30
timezone: Europe/Amsterdam
duration: 24h
interval: 1h
prices: 0.1
weather: 5
grid:
  feeder: {file: lane.dss}
  homes: [{name: shop, at: BIG, load: 1}]
  streets: [{name: row, at: big, homes: [{name: a}, {name: b, power_factor: 0.95}]}]
"""
BARE = "ev_share: 0, heat_pump_share: 0, battery_share: 0, pv_share: 0, appliance_share: 0"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "lane.dss").write_text(FEEDER)
    (tmp_path / "day.yaml").write_text(SCENARIO)
    return lambda *overrides: load_site(tmp_path / "day.yaml", overrides)


def test_members_sit_at_the_loads_they_name_and_the_rest_keep_their_power(load):
    site = load("grid.feeder.ratings_a={MAIN: 300}", "grid.feeder.voltage_pu=[0.92, 1.08]")
    assert {name: place.load for name, place in site.places.items()} == {
        "shop": "big",
        "row": "big",
    }
    assert (site.feeder.ratings_a, site.feeder.voltage_pu) == ({"main": 300}, (0.92, 1.08))
    assert site.grid.limit_kw is None
    assert any("2 of its 3 loads, so its own 5 kW" in note for note in site.notes)


@pytest.mark.parametrize(
    ("groups", "homes"),
    [
        (["count: 7"], {"big": 4, "mid": 2, "small": 1}),  # of 3.5, 2.1 and 1.4
        (["count: 1"] * 10, {"big": 5, "mid": 3, "small": 2}),
        (["count: 3, at: small"], {"small": 3}),
    ],
)
def test_groups_are_dealt_in_proportion_to_the_loads(load, groups, homes):
    items = ", ".join(f"{{{group}, {BARE}}}" for group in groups)
    site = load(f"grid.homes=[{items}]", "grid.streets=null")
    assert Counter(place.load for place in site.places.values()) == homes


def test_a_fleet_of_homes_becomes_one_for_each_load(load):
    site = load("grid.fleets=[{name: f, forecast_error: 0.1, homes: [{count: 10}]}]")
    fleets = [(f.name, site.places[f.name].load, len(f.homes)) for f in site.grid.fleets]
    assert fleets == [("f-big", "big", 5), ("f-mid", "mid", 3), ("f-small", "small", 2)]
    assert {fleet.forecast.error for fleet in site.grid.fleets} == {0.1}


def test_homes_without_a_load_share_the_shape_of_theirs(load):
    fleet = "grid.fleets=[{name: f, at: mid, homes: [{count: 1}]}]"
    site = load("grid.feeder.load_shapes=true", fleet)
    a, b = site.grid.streets[0].homes
    # Half of 5 kW times 2 from 08:00, times 4 from 16:00 and times 1 from midnight.
    assert a.load_kw == b.load_kw == (*[5] * 3, 7.5, *[10] * 7, 6.25, *[2.5] * 7, 3.75, *[5] * 4)
    assert (a.power_factor, b.power_factor) == (0.8, 0.95)
    assert (set(site.grid.homes[0].load_kw), site.generated[0]) == ({1}, "loads of 1 home")
    assert any("no shape for load mid" in note for note in site.notes)


def test_a_shape_of_several_days_counts_from_new_year(load, tmp_path):
    (tmp_path / "lane.dss").write_text(FEEDER.replace("interval=8", "interval=24"))
    site = load("grid.feeder.load_shapes=true", "start=2024-01-02T23:00", "duration=26h")
    assert site.grid.streets[0].homes[0].load_kw == (5, *[10] * 24, 2.5)


def test_a_supply_curve_reaches_past_the_feeders_own_load(load):
    assert load("grid.streets=null", "supply.polynomial=[0, 1]").supply == ((0, 0), (11, 11))


def test_check_names_what_the_scenario_has_and_warns_of_base_load(load):
    site = load(
        "grid.feeder.ratings_a={main: 5}",
        "supply.points=[[0, 0.1], [100, 0.3]]",
        "grid.fleets=[{name: f, at: mid, homes: [{count: 4}]}]",
    )
    lines = list(describe(site, with_agents=False))
    (features,) = [line for line in lines if line.startswith("It has the feeder lane")]
    assert "from 0.1000 to 0.3000 EUR/kWh at 100 kW; 4 homes with 2 cars in 1 fleet." in features
    assert any(line.startswith("Warning: on feeder lane, with base load alone") for line in lines)


def test_the_european_feeder_gets_a_home_with_its_own_shape_at_each_load(load, shared):
    folder = shared / "data" / "feeders" / "european-lv"
    site = load(
        f"grid.feeder={{file: '{folder / 'Master.dss'}', load_shapes: true}}",
        f"grid.homes=[{{count: 55, {BARE}}}]",
        "grid.streets=null",
    )
    assert [place.load for place in site.places.values()] == [f"load{n}" for n in range(1, 56)]
    minutes_kw = (folder / "Daily_1min_100profiles" / "load_profile_7.txt").read_text().split()
    home = site.grid.homes[6]
    assert sum(home.load_kw) == pytest.approx(sum(map(float, minutes_kw)) / 60, rel=1e-5)
    assert home.power_factor == 0.95


WRONG = {
    ("feeder=ieee37",): "belongs under `grid`",
    ("grid.feeder=ieee-37",): "write ieee37",
    ("grid.feeder=lane.dss",): "write `feeder: {file: lane.dss}`",
    ("grid.feeder.name=ieee37",): "give either `name: ieee37` or `file",
    ("grid.feeder.file=lame.dss",): "lame.dss",
    ("grid.feeder={name: ieee37, load_shapes: true}",): "no load of the feeder has one",
    ("grid.feeder={name: ieee37, ratings_a: {733-708: 9}}",): "did you mean `708-733`?",
    ("grid.feeder.ratings_a={mains: 9}",): "did you mean `main`?",
    ("grid.feeder.voltage_pu=[207, 253]",): "from 0.5 to 1.5",
    ("grid.feeder=null", "grid.limit_kw=9"): "add one to `grid`",
    ("grid.homes.shop.at=smal",): "did you mean `small`?",
    ("grid.homes.shop.at=null",): "home shop: it has no place on the feeder",
    ("grid.fleets=[{name: f, cars: [{count: 1}]}]",): "as in `at: big`",
    ("grid.streets.row.homes.a.at=mid",): "give it to street row",
    ("grid.fleets=[{name: f, homes: [{count: 1, at: mid}]}]",): "give it to fleet f",
    ("grid.fleets=[{name: f, homes: [{count: 1}]}]", "grid.homes.0.name=f-big"): "fleet f needs",
    ("grid.homes=[{count: 251}]",): "limit of 250; group homes into fleets or streets",
}


@pytest.mark.parametrize("settings", WRONG, ids=lambda settings: settings[-1])
def test_a_wrong_feeder_or_place_is_refused_with_its_mend(load, settings):
    with pytest.raises(InputError) as caught:
        load(*settings)
    assert WRONG[settings] in str(caught.value)


def test_prices_that_change_often_leave_room_for_fewer_places(load):
    times = ", ".join(f"{n // 6}:{n % 6}0: {n / 1000}" for n in range(144))
    crowd = f"grid.homes=[{{count: 139, {BARE}}}]", "interval=10min"
    assert len(load(*crowd).places) == 140
    with pytest.raises(InputError, match=r"has 140 .* 144 slots .* shorten `market.horizon`"):
        load(*crowd, f"prices={{time_of_use: {{{times}}}}}")


def test_a_stored_site_has_its_places_checked(load, tmp_path):
    site, stored = load(), tmp_path / "scenario.json"
    whole = site.model_dump(mode="json")
    places, feeder = whole["places"], whole["feeder"]
    for change, message in [
        ({"feeder": None}, "`places` but no `feeder`"),
        ({"places": {"shop": places["shop"]}}, "none for `row`"),
        ({"places": places | {"a": places["shop"]}}, "`a`, which does not hang"),
        ({"places": places | {"row": {"load": "huge"}}}, "`huge`, no load"),
        ({"feeder": feeder | {"ratings_a": {"big": 1}}}, "`big`, no line"),
        ({"feeder": feeder | {"voltage_pu": [1.1, 0.9]}}, "from low to high"),
    ]:
        stored.write_text(json.dumps(whole | change))
        with pytest.raises(InputError, match=message):
            load_site(stored)


def test_opendss_is_not_imported_without_a_feeder_or_for_a_stored_site(load, tmp_path):
    site, stored = load(), tmp_path / "scenario.json"
    stored.write_text(site.model_dump_json())
    code = (
        "import sys; from gridparley.inputs.scenario import load_site;"
        "load_site('starter'); load_site(sys.argv[1]);"
        "print([m for m in sys.modules if 'dss' in m])"
    )
    assert subprocess.check_output([sys.executable, "-c", code, stored], text=True) == "[]\n"
    assert load_site(stored) == site
