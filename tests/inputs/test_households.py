import json
import statistics

import pytest

from gridparley.errors import InputError
from gridparley.inputs.draws import Draws
from gridparley.inputs.generated_series import load_forecast
from gridparley.inputs.scenario import load_site

NOON = 1705402800  # 2024-01-16T11:00Z
SCENARIO = """\
start: 2024-01-16T12:00
timezone: Europe/Amsterdam
duration: 24h
interval: 1h
supply: {points: [[0, 0.1], [100, 0.2]]}
tariff: 0.2
weather: 5
grid:
  limit_kw: 50
  homes:
    - name: plain
      load: 1
      power_factor: 0.9
      connection_kva: 8
      appliance: {name: dryer, kw: 2, duration: 1h, power_factor: 0.8}
    - {count: 2, power_factor: 0.95, connection_kva: 25}
  fleets:
    - name: block
      forecast_error: 0.03
      homes:
        - name: block-2
          load: 0.5
          power_factor: 0.85
          connection_kva: 12
          ev:
            max_kw: 4
            sessions: []
            last_stay: {arrive: 2024-01-15T18:00, depart: 2024-01-16T07:00, energy_kwh: 9}
          appliances: [{kw: 1, duration: 2h}, {name: washer, kw: 2, duration: 1h}]
        - {count: 4, ev_share: 0.75, appliance_share: 0.25, power_factor: 0.9, connection_kw: 14}
    - name: other
      forecast_error: 0.03
      homes: [{name: lone, ev: {max_kw: 3}, appliance: {kw: 1, duration: 1h}}]
"""
BLOCK = "grid.fleets.block"
FLAT = f"{BLOCK}.homes.block-2"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "day.yaml").write_text(SCENARIO)
    return lambda *overrides: load_site(tmp_path / "day.yaml", overrides)


def test_homes_and_groups_have_power_factors_and_apparent_power_limits(load):
    homes = load().grid.homes
    assert [(h.power_factor, h.connection_kva, h.connection_kw) for h in homes] == [
        (0.9, 8, None),
        *[(0.95, 25, None)] * 2,
    ]
    assert (homes[0].appliance.name, homes[0].appliance.power_factor) == ("dryer", 0.8)


def test_a_fleet_holds_written_homes(load):
    block, other = load().grid.fleets
    home = block.homes[0]
    assert (home.load_kw, home.power_factor, home.connection_kva) == ((0.5,) * 24, 0.85, 12)
    assert (home.last_stay.depart, home.last_stay.energy_kwh) == (NOON - 5 * 3600, 9)
    assert [(a.name, a.profile_kw) for a in home.appliances] == [("", (1, 1)), ("washer", (2,))]
    assert [a.profile_kw for a in other.homes[0].appliances] == [(1,)]


def test_a_fleet_generates_homes_under_names_that_are_free(load):
    group = load().grid.fleets[0].homes[1:]
    assert [home.name for home in group] == ["block-1", "block-3", "block-4", "block-5"]
    assert (sum(bool(h.ev) for h in group), sum(len(h.appliances) for h in group)) == (3, 1)
    assert {(home.power_factor, home.connection_kva) for home in group} == {(0.9, 14)}


@pytest.mark.parametrize("start", ["2024-01-16T12:00", "2024-01-16T02:00"])
def test_a_generated_cars_last_stay_is_what_an_earlier_run_would_have_held(load, start):
    def with_cars(site):
        return [h for fleet in site.grid.fleets for h in fleet.homes if h.ev and h.ev.sessions]

    site = load(f"start={start}", f"{FLAT}.ev=null")
    earlier = load("start=2024-01-13T12:00", "duration=4d", f"{FLAT}.ev=null")
    over = [[s for s in h.ev.sessions if s.depart <= site.start] for h in with_cars(earlier)]
    assert [home.last_stay for home in with_cars(site)] == [stays[-1] for stays in over]
    assert len(over) == 4


def test_all_fleets_share_one_draw_of_forecast_errors(load):
    site = load()
    block, other = site.grid.fleets
    assert block.forecast == other.forecast != load("seed=1").grid.fleets[0].forecast
    assert "errors in load forecasts, one draw for all fleets" in site.generated
    assert load(f"{BLOCK}.forecast_error=0").grid.fleets[0].forecast.factors == (1,) * 24


def test_forecast_errors_have_the_stated_size_and_no_memory():
    factors = load_forecast(3, 10_000, 0.03).factors
    assert statistics.mean(factors) == pytest.approx(1, abs=0.001)
    assert statistics.stdev(factors) == pytest.approx(0.03, rel=0.03)
    assert abs(statistics.correlation(factors[1:], factors[:-1])) < 0.03


def test_normal_draws_have_the_quantiles_of_a_normal_distribution():
    draws = Draws(1, "test")
    deciles = statistics.quantiles((draws.normal(5, 2) for _ in range(20_000)), n=10)
    assert deciles == pytest.approx(statistics.NormalDist(5, 2).quantiles(10), abs=0.08)


WRONG = {
    "grid.homes.plain.power_factor=90": "write 0.9",
    "grid.homes.plain.appliances=[]": "give this home one `appliance`",
    "grid.homes.plain.ev={max_kw: 3, last_stay: {}}": "is for a car of a fleet's `homes`",
    f"{BLOCK}.cars=[{{count: 1}}]": "a fleet holds one kind",
    f"{BLOCK}.homes=[]": "the fleet is empty",
    f"{BLOCK}.homes=[{{count: 99999}}]": "limit of 100,000 homes",
    f"{BLOCK}.homes.1.pv_share=0.5": "make it an ordinary home",
    f"{BLOCK}.forecast_error=3%": "write 0.03",
    f"{BLOCK}={{name: f, cars: [{{count: 1}}], forecast_error: 0}}": "for a fleet of homes",
    f"{FLAT}.name=plain": "duplicate name `plain`",
    f"{FLAT}.battery={{}}": "fleet block, home block-2: `battery` is not for a fleet's home",
    f"{FLAT}.appliance={{}}": "move it into that list",
    f"{FLAT}.ev.laststay={{}}": "did you mean `last_stay`?",
    f"{FLAT}.ev.last_stay.depart=2024-01-16T13:00": "is after the run starts",
    "faults.silent=lone": "for which a fleet speaks; write `other`",
}


@pytest.mark.parametrize("setting", WRONG)
def test_a_wrong_home_is_refused_with_its_mend(load, setting):
    with pytest.raises(InputError) as caught:
        load(setting)
    assert WRONG[setting] in str(caught.value)


DAMAGE = [
    ("tariff", [1], "`tariff` has 1 values"),
    ("supply", [[0, 1]], "only one point"),
    ("supply", [[0, 1], [5, 0]], "out of order at 5 kW"),
    ("grid.fleets.0.forecast.factors", [], "`factors` has 0 values"),
    ("grid.fleets.0.cars", [{"max_kw": 3}], "must hold one of"),
    ("grid.fleets.0.homes.0.load_kw", [1], "block-2: `load_kw` has 1 values"),
    ("grid.fleets.0.homes.0.name", "plain", "`plain` is used twice"),
    ("grid.fleets.0.homes.0.last_stay.depart", NOON + 1, "before the run"),
    ("grid.fleets.0.homes.0.appliances.0.profile_kw", [], "is empty"),
]


@pytest.mark.parametrize(("path", "value", "message"), DAMAGE)
def test_a_stored_site_is_checked(load, tmp_path, path, value, message):
    site, stored = load(), tmp_path / "scenario.json"
    stored.write_text(site.model_dump_json())
    assert load_site(stored) == site
    part = whole = site.model_dump(mode="json")
    *parents, key = path.split(".")
    for parent in parents:
        part = part[int(parent) if parent.isdigit() else parent]
    part[key] = value
    stored.write_text(json.dumps(whole))
    with pytest.raises(InputError, match=message):
        load_site(stored)
