import json
from functools import reduce
from operator import getitem

import pytest

from gridparley.app.checking import describe
from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site

SCENARIO = """\
start: 2016-07-12T00:00
timezone: America/Los_Angeles
duration: 24h
interval: 1h
prices: 0.05
weather: 20
storage_aggregator: {type: ii, congested: {north: 0.5}}
grid:
  limit_kw: 2000
  sites:
    - name: library
      peak_kw: 200
      pv: {peak_kw: 50}
      battery: {capacity_kwh: 400, max_kw: 100}
      peaks_kw: {any time: 150}
  streets:
    - name: north
      sites:
        - name: depot
          load: {file: meter.csv, column: load_kw}
          pv: {file: meter.csv, column: pv_kw}
          battery: {capacity_kwh: 40, max_kw: 10}
          tariff: {energy: 0.1, export: 0.02}
          joins: false
"""
LIBRARY, DEPOT = "grid.sites.library", "grid.streets.north.sites.depot"


@pytest.fixture
def load(tmp_path):
    rows = [f"2016-07-{11 + n // 24}T{n % 24:02}:00,{n - 30},{n}" for n in range(48)]
    (tmp_path / "meter.csv").write_text("\n".join(["time,load_kw,pv_kw", *rows]))
    (tmp_path / "park.yaml").write_text(SCENARIO)
    return lambda *overrides: load_site(tmp_path / "park.yaml", overrides)


def sites(site):
    return [home for node in site.grid.walk() for home in node.homes]


def test_a_written_site_has_its_files_values_and_a_past_only_if_asked(load):
    depot = sites(load())[1]
    assert depot.load_kw == tuple(range(-6, 18))
    assert (depot.history_kw, depot.commerce.pv_history_kw) == ((), ())
    assert (depot.commerce.joins, depot.commerce.tariff.export_rate) == (False, 0.02)
    depot = sites(load(f"{DEPOT}.history=3h"))[1]
    assert (depot.history_kw, depot.commerce.pv_history_kw) == ((-9, -8, -7), (21, 22, 23))


def test_what_a_site_leaves_out_is_generated_and_listed(load):
    site = load()
    library = sites(site)[0]
    assert {"loads of 1 commercial site", "tariffs of 1 commercial site"} < set(site.generated)
    assert 2 * library.load_kw[3] < library.load_kw[15] <= 200
    charges = {charge.name: sum(charge.applies) for charge in library.commerce.tariff.demand}
    assert charges == {"peak": 6, "part-peak": 8, "any time": 24}
    week_before = sites(
        load("start=2016-07-05", "duration=7d", "grid.streets=[]", "storage_aggregator=no")
    )[0]
    assert library.history_kw == week_before.load_kw
    assert library.commerce.pv_history_kw == week_before.pv.available_kw
    assert sites(load(f"{LIBRARY}.kind=library"))[0] == library
    assert sites(load(f"{LIBRARY}.kind=hotel"))[0].load_kw != library.load_kw


def test_the_aggregator_trades_at_the_scenarios_prices_unless_it_has_its_own(load):
    trade = load().storage_aggregator
    assert (trade.type, trade.prices, trade.congested) == (2, (0.05,) * 24, {"north": 0.5})
    assert load("storage_aggregator.prices=-0.2").storage_aggregator.prices == (-0.2,) * 24
    assert load("storage_aggregator=true").storage_aggregator.type == 1
    assert load("storage_aggregator=false", f"{LIBRARY}.name=storage").storage_aggregator is None


def test_a_site_takes_its_place_on_a_feeder(load):
    site = load("grid.feeder=ieee37", f"{LIBRARY}.at=s701a", "grid.streets.north.at=s728")
    assert site.places["library"].load == "s701a"


def test_a_urdb_tariff_sets_the_currency_and_takes_peaks_without_its_date(load, shared):
    e19 = shared / "data" / "tariffs" / "pge_e19_secondary_urdb_2014_2019.json"
    setting = f"{LIBRARY}.tariff.file={e19}"
    site = load(setting)
    assert site.currency == "USD"
    assert sites(site)[0].commerce.peaks_kw == {"any time from 2016-03-01": 150}
    with pytest.raises(InputError, match="is in USD, but the scenario is in EUR"):
        load(setting, "currency=EUR")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("interval=1min", "`interval` of at least 5min"),
        ("demand_response=true", "commercial sites take no part"),
        ("storage_aggregator.type=4", "write 1, 2 or 3"),
        ("storage_aggregator.congested.nort=0.2", "did you mean `north`"),
        ("grid.homes=[{name: a, tariff: 1}]", "list this one under `sites`"),
        pytest.param(f"grid.sites={[{'name': n} for n in range(2001)]}", "2,000 comm", id="many"),
        (f"{LIBRARY}.joins=no", "needs a commercial site that joins"),
        (f"{LIBRARY}.name=storage", "needs the name `storage`"),
        (f"{LIBRARY}.name=depot", "duplicate name"),
        (f"{LIBRARY}.battery=null", "`battery` is missing"),
        (f"{LIBRARY}.ev.max_kw=11", "`ev` is for `homes`"),
        (f"{LIBRARY}.load=5", "`peak_kw` is for a generated load"),
        (f"{LIBRARY}.kind=ofice", "did you mean `office`"),
        (f"{LIBRARY}.peaks_kw.anytime=1", "did you mean `any time`"),
        (f"{LIBRARY}.tariff=e19.json", "write `tariff: {file: "),
        (f"{DEPOT}.history=2d", "`history` reads before the run"),
    ],
)
def test_a_slip_is_named(load, setting, message):
    with pytest.raises(InputError, match=message):
        load(setting)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("site battery", None, "has no battery"),
        ("site demand_response", {}, "has `demand_response`"),
        ("site name", "storage", "which is taken"),
        ("site commerce joins", False, "no commercial site that joins"),
        ("site commerce peaks_kw", {"other": 1}, "no demand charge"),
        ("site commerce forecast_kw", [1], "`forecast_kw` has 1 values"),
        ("site commerce tariff rates", [1], "`rates` has 1 values"),
        ("site commerce tariff export_rate", 0.1, "below `export_rate`"),
        ("site commerce tariff demand 0 applies", [], "`applies` has 0 values"),
        ("site commerce tariff demand 0 name", "any time", "have one name"),
        ("interval_s", 60, "under 300"),
        ("storage_aggregator prices", [1], "`prices` has 1 values"),
        ("storage_aggregator shares", [0.5], "do not rise to 1"),
        ("storage_aggregator congested", {"south": 1}, "no street or commercial site"),
    ],
)
def test_a_flaw_in_a_stored_site_is_named(load, tmp_path, path, value, message):
    site, stored = load(), tmp_path / "scenario.json"
    stored.write_text(site.model_dump_json())
    assert load_site(stored) == site
    tree, words = site.model_dump(), path.replace("site", "grid homes 0").split()
    *parents, key = (int(word) if word.isdigit() else word for word in words)
    reduce(getitem, parents, tree)[key] = value
    stored.write_text(json.dumps(tree))
    with pytest.raises(InputError, match=message):
        load_site(stored)


def test_check_describes_sites_tariffs_and_the_aggregator(load):
    text = "\n".join(describe(load(), with_agents=False))
    for words in (
        "depot: load up to 17 kW, PV up to 47 kW, a battery of 40 kWh and 10 kW; does not join.",
        "Tariff: 0.1 EUR/kWh, and 0.02 for exports.",
        "Demand `any time`: 10 EUR/kW, over 24 h of the run, 150 kW so far.",
        "type II (one share of the price for all), with 1 site",
        "at most 0.5 at north",
        "the first day's plans at `depot` rest",
    ):
        assert words in text
