"""`gridparley init` with downloads."""

import json
import shutil
from datetime import datetime, timedelta

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.inputs.scenario import load_site
from support import command, summary_of


def series(path, first, hours, value, column="load_kw"):
    """Hourly rows, whose `value` follows from their clock time."""
    moments = (datetime.fromisoformat(first) + timedelta(hours=n) for n in range(hours))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([f"time,{column}", *(f"{m},{value(m)}" for m in moments)]))
    return path


def week_hour(moment):
    return moment.weekday() + moment.hour / 100


def init(folder, *options, **keys):
    file = folder / "plans" / "day.yaml"
    said = command("init", file, *options, **keys)
    return said, yaml.load(file.read_text(), yaml.BaseLoader), load_site(file)


def test_files_share_a_day_or_are_shifted_to_its_weekday_and_season(tmp_path):
    meters = tmp_path / "meters"
    series(meters / "a.csv", "2024-01-08", 240, week_hour)
    series(meters / "b.csv", "2024-01-01", 372, week_hour)
    series(meters / "older" / "c.csv", "2021-12-01", 2000, week_hour)
    prices = series(meters / "p.csv", "2024-01-10", 240, lambda m: m.day, "dkk_per_kwh")
    said, written, site = init(
        tmp_path, "--meters", meters, "--prices", prices, "--timezone", "CET"
    )
    assert (written["start"], site.currency) == ("2024-01-15T12:00", "DKK")  # a Monday
    assert [home["load"] for home in written["grid"]["homes"]] == [
        {"file": "../meters/a.csv"},
        {"file": "../meters/b.csv"},
        {"file": "../meters/older/c.csv", "from": "2022-01-17T12:00"},
    ]
    assert {home.load_kw[::144] for home in site.grid.homes} == {(0.12, 1)}
    assert site.grid.limit_kw == 4.2  # a quarter above three times 1.11
    assert "Skipped" not in said


def test_weather_of_another_year_is_shifted_to_the_meters_date(tmp_path):
    meter = series(tmp_path / "a.csv", "2013-01-08T12:00", 24, week_hour)
    weather = series(tmp_path / "w.csv", "2024-01-01", 480, lambda m: m.day, "temperature_c")
    _, written, site = init(tmp_path, "--meters", meter, "--weather", weather)
    assert (written["start"], site.outdoor_c[0]) == ("2013-01-08T12:00", 8)


def test_what_cannot_be_a_home_is_skipped_with_its_reason(tmp_path):
    series(tmp_path / "good.csv", "2024-01-08", 72, week_hour)
    series(tmp_path / "short.csv", "2024-01-08", 9, week_hour)
    series(tmp_path / "unitless.csv", "2024-01-08", 72, lambda m: m.hour % 5, "x")
    series(tmp_path / "prices.csv", "2024-01-08", 72, week_hour, "eur_per_mwh")
    (tmp_path / "bill.pdf").write_bytes(b"%PDF-1.4\n\0\1\2")
    (tmp_path / "car.csv").write_text("arrive,depart,kwh\n2024-01-08 18:03,2024-01-09 07:11,5")
    rows = [f"2024-01-08 {n:02}:00,{n % 3},{unit}" for n in range(24) for unit in ("m³", "kWh")]
    (tmp_path / "boiler.csv").write_text("\n".join(["time,Volume,Eenheid", *rows]))
    said, _, site = init(tmp_path, "--meters", tmp_path)
    assert "boiler.csv holds gas" in said
    assert [home.name for home in site.grid.homes] == ["good"]
    reasons = {"short": "less than 24h", "unitless": "--unit kwh", "prices": "holds prices"}
    for name, reason in (reasons | {"bill": "Skipped", "car": "charging sessions"}).items():
        assert any(f"{name}." in line and reason in line for line in said.split("\n"))


def test_a_unit_is_given_only_to_files_that_need_one(tmp_path):
    meters = tmp_path / "meters"
    series(meters / "a.csv", "2024-01-08", 48, lambda m: 1000 + m.hour % 5, "x")
    series(meters / "b.csv", "2024-01-08", 48, lambda m: f"{m.hour},,1", "b_kw,empty_kw,c_kw")
    series(meters / "c.csv", "2024-01-08", 48, lambda m: m.day * 48 + m.hour * 2, "counter")
    said, written, site = init(tmp_path, "--meters", meters, "--unit", "w")
    assert [home["load"].get("unit") for home in written["grid"]["homes"]] == ["w", None, None]
    assert [home.load_kw[0] for home in site.grid.homes] == [1.002, 12, 2]
    assert "may name `c_kw`." in said
    assert "--unit must be kw" in command("init", "--meters", meters, "--unit", "c", status=2)


def test_a_home_in_another_zone_on_the_same_day_is_not_called_shifted(tmp_path):
    path = series(tmp_path / "a.csv", "2024-01-08T12:00", 48, week_hour)
    path.write_text(path.read_text().replace("time", "time (PST)"))
    prices = series(tmp_path / "p.csv", "2024-01-09T12:00", 24, week_hour, "eur_per_mwh")
    said, *_ = init(tmp_path, "--meters", path, "--prices", prices, "--timezone", "CET")
    assert "the same day and time on its own clock, America/Los_Angeles" in said


def test_nothing_is_written_without_a_home(tmp_path):
    series(tmp_path / "in" / "prices.csv", "2024-01-08", 72, week_hour, "eur_per_mwh")
    said = command("init", tmp_path, "--meters", tmp_path / "in", status=2)
    assert "holds prices, not meter readings" in said
    assert "there is no folder" in command("init", tmp_path, "--meters", tmp_path / "x", status=2)
    assert not (tmp_path / "scenario.yaml").exists()


def test_prices_alone_get_generated_homes_for_as_long_as_they_last(tmp_path):
    prices = series(tmp_path / "p.csv", "2024-01-08T05:00", 6, lambda m: m.hour, "eur_per_mwh")
    _, _, site = init(tmp_path, "--prices", prices)
    assert site.prices[::12] == (0.005, 0.006, 0.007, 0.008, 0.009, 0.01)
    assert len(site.grid.homes) == 10


ODD = [
    "no",
    "No",
    "null",
    "07:00",
    "plant",
    "a: b #c",
    "“x”, y",
    "'\"",
    "*é\xa0",
    "~",
    "x" * 90,
    "{",
]


@settings(max_examples=10)
@given(st.sets(st.sampled_from(ODD), min_size=4))
def test_any_file_name_becomes_a_home_of_its_own(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("names")
    for number, name in enumerate(sorted(names)):
        series(folder / "plans" / name / f"{name}.csv", "2024-01-08", 24, lambda _, n=number: n)
    _, _, site = init(folder, "--meters", folder)
    assert sorted(home.load_kw[0] for home in site.grid.homes) == list(range(len(names)))


def test_real_downloads_in_every_format_drive_one_run(shared, tmp_path):
    downloads = shared / "data" / "as-downloaded"
    (tmp_path / "meters").mkdir()
    for name in ("green_button_pge.xml", "green_button_sdge.xml", "nem12_solar_month.csv"):
        shutil.copy(downloads / name, tmp_path / "meters")
    options = ("--weather", downloads / "san_diego_tmy3.epw", "--timezone", "America/Los_Angeles")
    _, written, site = init(tmp_path, "--meters", tmp_path / "meters", *options)
    assert len(site.grid.homes) == 3
    # The Australian home's noon stays at noon, when its roof exports.
    assert written["grid"]["homes"][2]["load"]["from"].endswith("T12:00+10:00")
    assert min(site.grid.homes[2].load_kw[:36]) < 0
    out = tmp_path / "out"
    short = ("--set", "duration=1h", "--broker", "memory")
    command("run", tmp_path / "plans" / "day.yaml", "--out", out, *short)
    assert summary_of(out)["overload_minutes"] == 0


@pytest.mark.parametrize(
    ("file", "count", "without_departure", "column"),
    [
        ("acn_jpl_2019_sessions.csv", 6026, 0, "station"),
        ("norway_residential_2019_sessions.csv", 5624, 33, "user"),
    ],
)
def test_inspect_knows_a_list_of_sessions(shared, file, count, without_departure, column):
    found = json.loads(command("inspect", shared / "data" / "ev" / file, "--json"))["sessions"]
    assert (found["count"], found["without_departure"]) == (count, without_departure)
    assert found["columns"]["car"] == column


def test_inspect_takes_a_meter_with_a_second_time_for_no_such_list(tmp_path):
    rows = [f"2024-01-08 1{n}:00,2024-01-09 03:{n * n:02},{n % 3}" for n in range(7)]
    (tmp_path / "m.csv").write_text("\n".join(["time,received,load_kwh", *rows]))
    assert json.loads(command("inspect", tmp_path / "m.csv", "--json"))["series"]


@pytest.mark.parametrize("end", ["{}:59", "{}:59:59", "1{}:00"])
def test_inspect_takes_a_meter_with_starts_and_ends_for_no_such_list(tmp_path, end):
    ends = [f"{h + 1}:00" if end[0] == "1" else end.format(h) for h in range(10, 16)]
    rows = [f"2024-01-08,{10 + n}:00,{end},{n % 3},7" for n, end in enumerate(ends)]
    (tmp_path / "m.csv").write_text("\n".join(["date,start,end,kwh,charger", *rows]))
    assert "sessions" not in json.loads(command("inspect", tmp_path / "m.csv", "--json"))
