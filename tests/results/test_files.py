"""What a run on a feeder writes and prints."""

import csv

import pytest

from gridparley.app.folder import prepare
from gridparley.app.terminal import show_run
from gridparley.inputs.site import Node
from gridparley.results.comparison import Comparison
from gridparley.results.tables import write_tables
from gridparley.roles.agent import Cleared, Flowed
from results.feeders import on_fork
from results.made import START, household, recorded, site_of


def compared(trace):
    return Comparison(trace, trace, trace, "skipped")


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def run():
    """80 kW at the left load, and then more than its line can carry."""
    fleets = {name: [household(name[-1])] for name in ("left-a", "left-b")}
    site = on_fork([0.1, 0.1], fleets, supply=[(0, 0), (100, 0.2)], tariff=[0.04, 0.17])
    notes = [
        Cleared(node="transformer", start=START, price=0.3),
        Flowed(start=START, surcharges={"left-a": 0.02, "left-b": 0.05}),
    ]
    return compared(recorded(site, {"left-a": [[50, 500]], "left-b": [[30, 0]]}, notes))


def test_intervals_and_buses_give_the_flow_and_leave_out_one_that_diverged(run, tmp_path):
    write_tables(run, tmp_path)

    first, second = rows_of(tmp_path / "intervals.csv")
    expected = {"energy_price": 0.3, "tariff": 0.04, "transformer_kw": 80, "source_kw": 100}
    expected |= {"source_kvar": 0, "loss_kw": 20, "min_voltage_pu": 0.8, "max_voltage_pu": 1}
    expected |= {"max_loading": 0.1}
    assert {key: float(first[key]) for key in expected} == pytest.approx(expected, abs=1e-3)
    assert [second[key] for key in ("source_kw", "loss_kw", "min_voltage_pu")] == ["500", "", ""]

    first, second = rows_of(tmp_path / "buses.csv")
    assert float(first.pop("voltage_pu")) == pytest.approx(0.8, abs=1e-5)
    assert first == {
        "time": "2024-01-16T12:00:00+00:00",
        "load": "left",
        "bus": "left-end",
        "kw": "80",
        "kvar": "0",
        "price": "0.35",
        "surcharge": "0.05",
    }
    assert (second["price"], second["voltage_pu"]) == ("", "")


def test_a_street_named_like_a_column_does_not_repeat_it(tmp_path):
    site = site_of([0.1], supply=[(0, 0), (1, 0)])
    grid = Node(name="transformer", streets=[Node(name="energy")])
    write_tables(compared(recorded(site.model_copy(update={"grid": grid}), {})), tmp_path)

    (row,) = rows_of(tmp_path / "intervals.csv")
    assert (row["energy_price"], row["street_energy_price"]) == ("0.1", "")
    assert not (tmp_path / "buses.csv").exists()


def test_overwriting_removes_the_buses_of_an_earlier_run(run, tmp_path):
    write_tables(run, tmp_path)

    assert list(prepare(tmp_path, "made", overwrite=True).iterdir()) == []


def test_the_terminal_gives_the_voltage_and_warns_of_a_flow_that_diverged(run, tmp_path, capsys):
    show_run(run.summary(), tmp_path)

    text = " ".join(capsys.readouterr().out.split())
    assert "Lowest voltage, pu 0.800 0.800 0.800" in text
    assert "did not converge in 1 of 2 intervals of the market run" in text
