"""Real downloads, against readings that were computed without the product."""

import json
from datetime import datetime

import pytest

from gridparley.inputs.scenario import site_from_mapping
from support import command, trace_of

# Intervals, the starts of the first and the last in UTC, and each series' total or mean.
READINGS = {
    "smard_prices_2024.csv": (
        8784,
        "2023-12-31T23:00",
        "2024-12-31T22:00",
        {0: 78.512, 3: 70.6444},
    ),
    "entsoe_prices_dk1_2024.csv": (6647, "2023-12-31T23:00", "2024-10-03T21:00", {0: 64.7569}),
    "green_button_pge.xml": (95, "2011-03-06T05:00", "2011-03-07T05:00", {0: 319.8}),
    "green_button_sdge.xml": (552, "2019-10-01T00:00", "2019-10-23T23:00", {0: 351.425}),
    "green_button_pge.csv": (8807, "2023-12-19T08:00", "2024-12-20T07:00", {0: 3912.35}),
    "green_button_sce.csv": (96, "2024-05-22T07:00", "2024-05-23T06:45", {0: 2.99, 1: 0.34}),
    "octopus_consumption.csv": (27888, "2023-01-01T00:00", "2024-08-03T23:30", {0: 5666.885}),
    "nem12_solar_month.csv": (
        8928,
        "2023-02-28T14:00",
        "2023-03-31T13:55",
        {0: 270.738, 1: 589.172},
    ),
    "fluvius_english.csv": (6820, "2023-10-21T22:00", "2023-12-31T22:45", {0: 1462.321, 1: 124.93}),
    "p1_dsmr_reader_hourly.csv": (
        8754,
        "2023-12-31T23:00",
        "2024-12-31T22:00",
        {0: 3743.131, 1: 2128.383},
    ),
    "home_assistant_history.csv": (
        14516,
        "2023-01-01T12:01:04",
        "2024-10-02T12:38:44",
        {0: 3862.022},
    ),
    "san_diego_tmy3.epw": (8760, "2000-01-01T08:00", "2001-01-01T07:00", {0: 16.011}),
}
# A day in each meter's file.
METERS = {
    "green_button_sce.csv": "2024-05-22T00:00-07:00",
    "green_button_pge.csv": "2024-03-10T00:00-08:00",
    "green_button_sdge.xml": "2019-10-02T00:00Z",
    "octopus_consumption.csv": "2023-10-29T00:00Z",
    "nem12_solar_month.csv": "2023-03-05T00:00+10:00",
    "fluvius_english.csv": "2023-10-29T00:00+02:00",
    "p1_dsmr_reader_hourly.csv": "2024-06-01T00:00+02:00",
    "home_assistant_history.csv": "2023-04-13T00:00Z",
    "green_button_pge.xml": "2011-03-06T05:00Z",
}


@pytest.fixture
def downloads(shared):
    return shared / "data" / "as-downloaded"


@pytest.mark.parametrize("name", READINGS)
def test_a_download_gives_its_right_readings(downloads, name):
    count, first, last, figures = READINGS[name]
    found = json.loads(command("inspect", downloads / name, "--json"))["series"]
    for index, figure in figures.items():
        series = found[index]
        assert series.get("readings", series["intervals"]) == count
        assert datetime.fromisoformat(series["first"]) == datetime.fromisoformat(f"{first}Z")
        assert datetime.fromisoformat(series["last"]) == datetime.fromisoformat(f"{last}Z")
        assert series.get("total_kwh", series.get("mean")) == pytest.approx(figure, abs=5e-4)
        assert (
            len(figures) == 1
            or "smard" in name
            or series["direction"] == ("import", "export")[index]
        )


def test_inspect_says_what_it_found_and_what_it_assumed(downloads):
    said = command("inspect", downloads / "green_button_pge.csv")
    for fact in (
        "CSV",
        "America/Los_Angeles",
        "8,807 intervals of 1h",
        "3,912.350 kWh",
        "1 gap, 1h",
    ):
        assert fact in said
    assert "line 1978 is in the hour that the clocks skip" in said


def test_every_tidy_file_can_be_inspected(shared):
    folders = ("homes", "buildings", "solar", "prices", "wind", "weather")
    paths = [path for name in folders for path in (shared / "data" / name).glob("*.csv")]
    assert len(paths) >= 8
    for path in paths:
        header, *rows = (line.split(",") for line in path.read_text().splitlines())
        found = json.loads(command("inspect", path, "--json", "--timezone", "Asia/Tokyo"))["series"]
        assert [series["name"] for series in found] == header[1:]
        assert found[0]["intervals"] == sum(bool(row[1]) for row in rows)
        assert datetime.fromisoformat(found[0]["first"]) == datetime.fromisoformat(rows[0][0])


@pytest.mark.parametrize(
    "prices",
    [
        {"file": "entsoe_prices_dk1_2024.csv"},
        {"file": "smard_prices_2024.csv", "column": "Dänemark 1"},
    ],
)
def test_downloads_drive_a_run(downloads, prices):
    homes = [{"name": name, "load": {"file": name, "from": at}} for name, at in METERS.items()]
    sce = homes[0]["load"]
    homes.append({"name": "with-pv", "load": sce, "pv": sce | {"curtailable": False}})
    scenario = {
        "start": "2024-01-01T00:00",
        "timezone": "Europe/Amsterdam",
        "duration": "24h",
        "interval": "1h",
        "prices": prices,
        "weather": {"file": "san_diego_tmy3.epw"},
        "grid": {"limit_kw": 500, "homes": homes},
    }
    site = site_from_mapping(scenario, downloads)
    assert site.prices[:3] == (0.01699, 0.02814, 0.02666)
    trace = trace_of(site)
    kwh = trace.kw[:, trace.columns("load")].sum(axis=0)
    assert trace.done == 24
    assert sum(abs(kwh - (2.99 - 0.34)) < 1e-4) == 1  # import less export
    assert sum(abs(kwh - 2.99) < 1e-4) == 1  # import alone, beside its export as PV
    assert trace.kw[:, trace.columns("pv")].sum() == pytest.approx(-0.34, abs=1e-4)
    assert any("less the export" in note for note in site.notes)
