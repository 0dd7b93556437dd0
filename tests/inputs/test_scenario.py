import csv
import json
import re
import subprocess
import sys
from datetime import datetime, timedelta

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.errors import InputError
from gridparley.inputs.document import parse_yaml
from gridparley.inputs.scenario import load_site, site_from_mapping, starter_text
from support import ROOT

NOON = 1705402800  # 2024-01-16T11:00Z
SCENARIO = """\
start: 2024-01-16T12:00
timezone: Europe/Amsterdam
duration: 24h
interval: 15min
prices: 0.25
weather: 5
grid:
  limit_kw: 50
  streets:
    - name: north
      homes:
        - name: no-7
          load: 0.4
          heat_pump: &pump {max_kw: 2, comfort_c: [19, 21], heat_loss_kw_per_k: 0.1,
                            thermal_mass_kwh_per_k: 8}
          battery: {capacity_kwh: 10, max_kw: 4}
          ev:
            max_kw: 11
            sessions: [{arrive: 2024-01-16T18:00, depart: 2024-01-17T07:00, energy_kwh: 20}]
        - {name: no, load: 0.2, heat_pump: *pump}
        - {name: 07:00, load: 0.2, heat_pump: {<<: *pump, max_kw: 3}}
"""
HOME = "grid.streets.north.homes.no-7"


@pytest.fixture
def load(tmp_path):
    def load(*overrides, text=SCENARIO, encoding="utf-8"):
        (tmp_path / "day.yaml").write_bytes(text.encode(encoding))
        return load_site(tmp_path / "day.yaml", overrides)

    return load


def homes(site):
    return {home.name: home for node in site.grid.walk() for home in node.homes}


def test_what_a_written_device_leaves_out_imposes_nothing(load):
    site = load()
    home = homes(site)["no-7"]
    assert (site.name, site.start, site.intervals, site.generated) == ("day", NOON, 96, ())
    assert (site.grid.name, site.grid.export_limit_kw) == ("transformer", 50)
    assert (site.grid.streets[0].limit_kw, home.connection_kw) == (None, None)
    assert (home.heat_pump.min_kw, home.heat_pump.initial_c, home.heat_pump.cop) == (0, 20, None)
    assert (home.battery.soc, home.battery.efficiency, home.ev.v2g) == (0.5, 1, None)
    assert home.ev.sessions[0].arrive == NOON + 6 * 3600
    assert site.market.price_range == (-5, 5)


def test_an_override_changes_one_use_of_an_alias_and_names_stay_text(load):
    site = load(f"{HOME}.heat_pump.max_kw=5", "grid.streets.0.limit_kw=30")
    pumps = {name: home.heat_pump.max_kw for name, home in homes(site).items()}
    assert pumps == {"no-7": 5, "no": 2, "07:00": 3}
    assert site.grid.streets[0].limit_kw == 30


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(load, encoding):
    text = SCENARIO.replace("north", "café")
    saved = text.replace("\n", "\r\n").replace("  ", "\xa0 ")
    assert load(text=saved, encoding=encoding).grid == load(text=text).grid


PLAIN = """\
start: "2024-01-16T12:00"
timezone: 'UTC'
duration: 1h
grid:
  limit_kw: 9
  homes:
    - name: "Jo's: flat #1"
      load: 1
    - {name: "a, b", load: 2}
    - {name: 'the “old” mill', load: 3}
    - {name: ’t Hof, load: '4'}
"""
TYPED = {
    "curly": lambda text: re.sub(r'"(.*?)"', r"“\1”", text).replace("'UTC'", "‘UTC’"),
    "German": lambda text: re.sub(r'"(.*?)"', r"„\1“", text),
    "tabs": lambda text: text.replace("  ", "\t"),
    "tabs after": lambda text: text.replace("\n", "\t\n\t\n"),
    "dashes": lambda text: text.replace("- ", "– "),
    "wide spaces": lambda text: text.replace("  ", "\u2002\u202f"),
    "invisible": lambda text: text.replace("grid", "\ufeff\u200bgrid"),
    "fenced": lambda text: f"```yaml\n{text}```\n",
}


@settings(max_examples=30)
@given(st.sets(st.sampled_from(list(TYPED)), min_size=1))
def test_a_scenario_reads_the_same_from_a_word_processor_or_a_web_page(changes):
    text = PLAIN
    for name, change in TYPED.items():
        text = change(text) if name in changes else text
    assert parse_yaml(text, "typed") == yaml.load(PLAIN, yaml.BaseLoader)


@pytest.mark.parametrize("duration", ["90 min", "1h30m", "1.5h", "PT1H30M", "1 hour 30 minutes"])
def test_durations_are_read_as_people_write_them(load, duration):
    assert load(f"duration={duration}").intervals == 6


def test_duration_is_elapsed_time_across_a_clock_change(load):
    site = load("start=2024-03-30T12:00")
    assert site.end == datetime.fromisoformat("2024-03-31T13:00+02:00").timestamp()
    assert site.notes == ("street north, home no-7, ev: dropped 1 session outside the run.",)


def test_market_durations_round_up_to_whole_intervals(load):
    market = load("market={mode: one-shot, slot: 20min, replan: 1min}", "prices=-2").market
    assert (market.mode, market.slot_s, market.replan_s) == ("one_shot", 1800, 900)
    assert market.price_range == (-20, 20)


@pytest.mark.parametrize(("setting", "min_kw"), [("on_off=true", 2), ("min_on=10min", 0.5)])
def test_a_heat_pump_that_switches_has_a_floor(load, setting, min_kw):
    assert homes(load(f"{HOME}.heat_pump.{setting}"))["no-7"].heat_pump.min_kw == min_kw


def test_any_measured_state_is_accepted(load):
    states = ("battery.min_soc=0.9", "heat_pump.initial_c=-4", "ev.sessions.0.energy_kwh=500")
    home = homes(load(*(f"{HOME}.{state}" for state in states)))["no-7"]
    assert (home.battery.soc, home.heat_pump.initial_c) == (0.5, -4)
    assert home.ev.sessions[0].energy_kwh == 500


def test_an_appliance_keeps_its_energy_on_the_intervals(load):
    profile = "[{kw: 3, duration: 20min}, {kw: 0.6, duration: 15min}]"
    appliance = homes(load(f"{HOME}.appliance.profile={profile}"))["no-7"].appliance
    assert appliance.profile_kw == (3, 1.4, 0.2)


def test_a_fleet_repeats_and_generates_its_cars(load):
    cars = "[{max_kw: 3, count: 2, sessions: []}, {count: 3}]"
    site = load(f"grid.fleets=[{{name: f, cars: {cars}, preference: {{weight: 1, kw: 4}}}}]")
    (fleet,) = site.grid.fleets
    assert [len(car.sessions) for car in fleet.cars] == [0, 0, 1, 1, 1]
    assert (fleet.preference.kw, site.generated) == ((4,) * 96, ("3 fleet cars",))


def test_files_give_the_currency_and_the_imbalance(load, tmp_path):
    (tmp_path / "a.csv").write_text(
        "time,p_dkk_per_mwh,real_mw,told_mw\n2024-01-16T12:00,500,3,2\n2024-01-16T13:00,700,1,5\n"
    )
    settings = (
        *("duration=2h", "interval=1h", "prices={file: a.csv, column: p_dkk_per_mwh}"),
        "imbalance={actual: {file: a.csv, column: real_mw}, scale_kw: 8}",
        "imbalance.forecast={file: a.csv, column: told_mw}",
    )
    site = load(*settings)
    assert (site.currency, site.prices, site.imbalance.error_kw) == ("DKK", (0.5, 0.7), (2, -8))
    with pytest.raises(InputError, match="`currency` is EUR, but the prices are in DKK"):
        load(*settings, "currency=EUR")


def test_an_error_names_the_file_the_line_the_home_and_the_mend(load, tmp_path):
    with pytest.raises(InputError) as caught:
        load(text=SCENARIO.replace("[19, 21]", "[21, 19]"))
    assert str(caught.value) == (
        f"{tmp_path / 'day.yaml'}, line 14: street north, home no-7, heat_pump: "
        "`comfort_c` runs from high to low; write [19, 21]"
    )


STAY = "{arrive: 2024-01-16T18:00, depart: 2024-01-16T20:00, energy_kwh: 1}"
WRONG = {
    "grid.limit=3": "unknown key `limit`; did you mean `limit_kw`?",
    "grid.limit_kw": "write KEY=VALUE",
    "grid.limit_kw=": "has no value",
    "grid.limit_kw=null": "`limit_kw` is missing",
    "grid.limit_kw=.nan": "write a plain number",
    "grid.limit_kw=1e300": "write a number from 0.001 to 10,000,000",
    "grid.limit_kw=7,5": "decimals with a point",
    "grid.limit_kw=50 kW": "without its unit",
    "grid.streets.nort.limit_kw=3": "did you mean `north`?",
    "grid.streets=[]": "no homes, sites or fleets",
    "grid.homes=[{count: 1000000000}]": "from 0 to 100,000",
    "grid.homes=[{count: 60000}, {count: 60000}]": "limit of 100,000 homes",
    "grid.homes=[{count: 2, pv: {peak_kw: 3}}]": "does not go with `count`",
    "grid.homes=[{name: north}]": "duplicate name `north`",
    "grid.homes=[{name: auctioneer}]": "which the market uses",
    'grid.homes=[{name: "a\\nb"}]': "control character",
    "grid.homes=[{name: guest, external: true}]": "add `connection_kw`",
    "grid.fleets=[{name: f}]": "either `cars` or `heat_pumps`",
    "grid.fleets=[{name: f, cars: [&c {count: 60000}, {<<: *c}]}]": "limit of 100,000 homes",
    "grid.homes=12": "as in `- {count: 10}`",
    f"{HOME}.pv=4": "as in `pv: {peak_kw: 4}`",
    "version=2": "upgrade Gridparley",
    "timezone=Amsterdam": "did you mean `Europe/Amsterdam`?",
    "start=2024-03-31T02:30": "does not exist",
    "start=2024-10-27T02:30": "write 2024-10-27T02:30+02:00 or 2024-10-27T02:30+01:00",
    "start=01/02/2024 12:00": "day and month could be either",
    "duration=24": "with its unit",
    "duration=100min": "write 1h30min or 1h45min",
    "duration=3000d": "limit of 110,000",
    "interval=2h": "from 1min to 1h",
    "prices=prices.csv": "write `prices: {file: prices.csv}`",
    "prices={file: gone.csv}": "there is no file",
    "market.horizon=3d": "to 48h",
    "market.price_range=[0, 9]": "from below 0 to above 0",
    "market.price_range=[-1, 0.4]": "within half of each bound",
    "faults.silent=[no-8]": "did you mean `no-7`?",
    "imbalance.actual=3": "`forecast` is missing",
    f"{HOME}.external=true": "`load` is not for an external home",
    f"{HOME}.battery.soc=50": "write 0.5",
    f"{HOME}.ev.v2g=true": "add `capacity_kwh`",
    f"{HOME}.ev.capacity_kwh=15": "15 kWh at the meter fills the battery",
    f"{HOME}.ev.min_kw=12": "above `max_kw`",
    f"{HOME}.ev.sessions.0.depart=07:00": "`07:00`, not a date and time",
    f"{HOME}.ev.sessions.0.depart=2024-01-16T07:00": "is not after `arrive`",
    f"{HOME}.ev.sessions=[{STAY}, {STAY}]": "overlaps session 1",
    f"{HOME}.heat_pump.heat_loss_kw_per_k=150": "a room needs 2 h",
    f"{HOME}.pv={{}}": "either `file` or `peak_kw`",
}


@pytest.mark.parametrize("setting", WRONG)
def test_a_wrong_value_is_refused_with_its_mend(load, setting):
    with pytest.raises(InputError) as caught:
        load(setting)
    assert WRONG[setting] in str(caught.value)


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))
BROKEN = {
    "is not a scenario": "",
    r"line 22: `weather` is given twice \(first: line 6\)": SCENARIO + "weather: 3\n",
    "line 8: .* spaces, not tabs": SCENARIO.replace("  limit_kw", "\tlimit_kw"),
    "a second document": SCENARIO + "---\nseed: 2\n",
    "line 2: a control character": "a: 1\nb: \x07\n",
    "the tag": "a: !include other.yaml",
    "limit of 5,000,000 values": BOMB,
    "with its aliases written out": f"a: [&a {'x' * 64_000}{', *a' * 5000}]",
    "limit of 2,000,000 sessions": SCENARIO
    + f"  fleets: {{name: f, cars: {{count: 90000, sessions: [{f'{STAY},' * 30}]}}}}",
    "rich text": "{\\rtf1\\ansi start: 2024-01-16}",
    "limit of 64": "a: " + "[" * 70 + "]" * 70,
    "needs a finished `&a`": "a: &a [*a]",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_yaml_is_refused_with_its_cause(load, message):
    with pytest.raises(InputError, match=rf"day\.yaml.*{message}"):
        load(text=BROKEN[message])


def test_a_mapping_may_hold_python_values(load):
    mapping = yaml.safe_load(SCENARIO.replace("name: no,", "name: 'no',").replace(" 07:00", " x"))
    mapping |= {"start": datetime.fromisoformat("2024-01-16T11:00Z"), "duration": timedelta(days=1)}
    assert homes(site_from_mapping(mapping, "."))["no-7"] == homes(load())["no-7"]


def slots(tree):
    for key in range(len(tree)) if isinstance(tree, list) else tree:
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from slots(tree[key])


EXAMPLES = [json.dumps(yaml.safe_load(p.read_text())) for p in sorted(ROOT.glob("configs/*.yaml"))]
ODD = [None, "", "x", -1, 0, 1e-300, 10**400, float("nan"), True, [], [1], [{}], {}, {1: 2}]


@given(st.sampled_from(EXAMPLES), st.integers(0, 999), st.sampled_from(ODD))
def test_any_odd_value_gives_a_site_or_one_line(example, slot, value):
    mapping = json.loads(example)
    places = list(slots(mapping))
    tree, key = places[slot % len(places)]
    tree[key] = value
    try:
        site = site_from_mapping(mapping, ".")
    except InputError as error:
        assert str(error).startswith("scenario: ")
        assert "\n" not in str(error)
    else:
        assert len(site.outdoor_c) == site.intervals


def test_a_stored_site_reads_back_unchanged(tmp_path):
    site = load_site(ROOT / "configs" / "every-device.yaml")
    stored = tmp_path / "scenario.json"
    stored.write_text(site.model_dump_json())
    assert load_site(stored) == site
    with pytest.raises(InputError, match="already resolved"):
        load_site(stored, ["seed=2"])
    for change, message in [({"version": 2}, "upgrade"), ({"outdoor_c": [1]}, "1 values for 288")]:
        stored.write_text(json.dumps(site.model_dump() | change))
        with pytest.raises(InputError, match=message):
            load_site(stored)


def test_a_file_wins_over_a_built_in_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "starter").write_text(SCENARIO)
    (tmp_path / "neighbourhood").mkdir()
    assert len(homes(load_site("starter"))) == 3
    assert load_site("neighbourhood").name == "neighbourhood"
    with pytest.raises(InputError, match="did you mean `neighbourhood`"):
        load_site("neighborhood")


def test_the_starter_needs_no_other_file_and_shows_every_device(load):
    written = [homes(load(text=starter_text()))[name] for name in ("no-1", "no-2")]
    for device in ("ev", "heat_pump", "battery", "pv", "appliance"):
        assert any(getattr(home, device) for home in written)


@pytest.mark.parametrize(
    "name", ["every-device", "nested-streets", "guest-bidder", "business-park"]
)
def test_the_examples_load_with_nothing_to_mend(name):
    site = load_site(ROOT / "configs" / f"{name}.yaml")
    assert (site.name, site.notes) == (name, ())


def test_loading_imports_no_heavy_library():
    code = (
        "import sys; from gridparley.inputs.scenario import load_site; load_site('starter');"
        "print(sorted({'pandas', 'scipy', 'cvxpy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_canal_street_holds_the_values_of_its_files(shared):
    def column(file, name, first, count):
        with (shared / "data" / file).open() as lines:
            rows = [row for row in csv.DictReader(lines) if row["time"] >= first]
        return pytest.approx([float(row[name]) for row in rows[:count]])

    site = load_site(shared / "scenarios" / "canal-street.yaml")
    prices = "prices/europe_day_ahead_2024_hourly.csv", "nl_price_eur_per_mwh"
    assert [price * 1000 for price in site.prices[::12]] == column(*prices, "2024-01-16T12", 24)
    loads = "homes/london_2013_30min.csv", "home12_kw"
    assert list(homes(site)["no-24"].load_kw[5::6]) == column(*loads, "2013-01-08T12", 48)
    assert (len(homes(site)), site.generated, site.notes) == (24, (), ())
