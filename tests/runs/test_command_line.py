import csv
import sys

import pytest

import gridparley
from gridparley.app.cli import main
from gridparley.inputs.scenario import load_site
from support import ROOT, at, car, summary_of

SHORT = ["--broker", "memory", "--set", "duration=1h"]
HEAD = "start: 2024-01-16T12:00\ntimezone: UTC\nduration: 2h\n"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(*args, status=0):
        monkeypatch.setattr(sys, "argv", ["gridparley", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed
        return printed.err if status else printed.out

    return command


def test_init_check_run(command, tmp_path):
    command("init")
    assert "exists already" in command("init", status=2)
    assert "is a valid scenario" in command("check", "scenario.yaml")
    printed = command("run", "scenario.yaml", *SHORT)
    (out,) = (tmp_path / "runs").iterdir()
    assert printed.endswith(f"Report: runs/{out.name}/report.html\n")
    assert load_site(out / "journal" / "scenario.json") == load_site(
        "scenario.yaml", ["duration=1h"]
    )
    with (out / "devices.csv").open() as file:
        header, first, *_ = csv.reader(file)
    assert header == ["time", "street", "home", "device", "kw", "soc", "temperature_c"]
    assert first[0].endswith("+01:00")


def test_the_built_in_day_overloads_both_baselines_and_not_the_market(command, tmp_path):
    assert "every device has a fallback share" in command("check", "neighbourhood")
    command("run", "--broker", "memory", "--out", tmp_path)
    summary, limit_kw = summary_of(tmp_path), load_site("neighbourhood").grid.limit_kw
    uncontrolled, price_only = summary["baselines"].values()
    assert summary["peak_kw"] <= limit_kw < uncontrolled["peak_kw"] < price_only["peak_kw"]
    given_up = ["overload_minutes", "ev_shortfall_kwh", "discomfort_kelvin_hours"]
    assert not any(
        summary[key] for key in [*given_up, "hot_water_kelvin_hours", "appliance_late_kwh"]
    )
    assert 0 <= summary["optimum"]["gap"] < 0.03
    assert summary["energy_cost"] < uncontrolled["energy_cost"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("grid: {limit_kW: 5, homes: [{name: a}]}", "limit_kw"),
        ("grid: {limit_kw: 5, homes: [{name: twin}, {name: twin}]}", "twin"),
        ("prices: {file: none.csv}\ngrid: {limit_kw: 5, homes: [{name: a}]}", "none.csv"),
        ("prices: {file: p.csv, column: x}\ngrid: {limit_kw: 5, homes: [{name: a}]}", "no column"),
        ("prices: {file: p.csv}\ngrid: {limit_kw: 5, homes: [{name: a}]}", "does not cover"),
        (
            "grid: {limit_kw: 5, homes: [{name: a, battery: "
            "{capacity_kwh: 5, max_kw: 2, soc: 50}}]}",
            "0.5",
        ),
        (
            "imbalance: {}\nmarket: {mode: one_shot}\ngrid: {limit_kw: 5, homes: [{name: a}]}",
            "hybrid",
        ),
    ],
)
@pytest.mark.parametrize("verb", ["check", "run"])
def test_a_wrong_scenario_exits_2_with_the_cause(command, tmp_path, verb, text, cause):
    (tmp_path / "p.csv").write_text(f"time,price_eur_per_kwh\n{at(0)},0.1\n{at(0.5)},0.2")
    (tmp_path / "s.yaml").write_text(HEAD + text)
    message = command(verb, "s.yaml", status=2)
    assert "s.yaml" in message
    assert cause in message
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["run", "--speed", "5"], "--live"),
        (["run", "--live", "--speed", "nan"], "above 0"),
        (["run", "--broker", "http://u:secret@127.0.0.1"], "mqtt://"),
        (["run", "--hosts", "0"], "--hosts"),
        (["run", "--without", "north-1.evv"], "did you mean"),
        (["run", ROOT / "configs" / "guest-bidder.yaml"], "--live"),
        (["agent", "starter", "--broker", "mqtt://127.0.0.1:1"], "name an agent"),
        (["agent", "starter", "--role", "boiler", "--broker", "mqtt://127.0.0.1:1"], "heat_pump"),
        (["study", "imbalance", "--wind", "none.csv"], "none.csv"),
        (["study", "congestion", "--prices", "p.csv"], "--preferred"),
    ],
)
def test_a_wrong_command_exits_2_with_the_mend(command, args, cause):
    message = command(*args, status=2)
    assert cause in message
    assert "secret" not in message


def test_results_are_not_overwritten_unasked_and_other_files_never(command, tmp_path):
    args = ["run", "starter", *SHORT, "--out", tmp_path]
    command(*args)
    (tmp_path / "journal" / "mine.txt").write_text("keep")
    assert "--overwrite" in command(*args, "--set", "duration=30min", status=2)
    assert summary_of(tmp_path)["intervals"] == 12
    command(*args, "--set", "duration=30min", "--overwrite")
    assert summary_of(tmp_path)["intervals"] == 6
    assert (tmp_path / "journal" / "mine.txt").read_text() == "keep"


def test_check_warns_when_no_fallback_is_safe(command):
    assert "no safe fallback" in command("check", "neighbourhood", "--set", "grid.limit_kw=20")


@pytest.mark.parametrize("broker", ["memory", "embedded"])
def test_any_name_stays_text_in_topics_and_tables(tmp_path, broker):
    names = ["=1+1", "a/b#+", 'Straße 7, "rear"', "x.ev"]
    homes = [{"name": name, "load": 1, "ev": car(1, depart=1)} for name in names]
    scenario = {"name": "../[b]#", "start": at(0), "timezone": "UTC", "duration": "1h"}
    scenario["grid"] = {"limit_kw": 9, "streets": [{"name": "@street", "homes": homes}]}
    result = gridparley.run(scenario, out=tmp_path, broker=broker)
    assert (result.summary["ev_shortfall_kwh"], result.summary["overload_minutes"]) == (0, 0)
    with (result.out / "devices.csv").open(encoding="utf-8") as file:
        places = {(row["street"], row["home"]) for row in csv.DictReader(file)}
    assert places == {("'@street", name) for name in ["'=1+1", *names[1:]]}


def test_the_python_interface(tmp_path):
    result = gridparley.run("starter", out=tmp_path, settings={"duration": "30min"})
    assert result.summary == summary_of(tmp_path)
    with pytest.raises(gridparley.InputError, match="limit_kw"):
        gridparley.run("starter", settings={"grid.limit_kw": -1})
    assert all(getattr(gridparley, name) for name in gridparley.__all__)
