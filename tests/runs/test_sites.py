"""A scenario with commercial sites, from the command line to its replay."""

import csv
import json
import shutil

import pytest

from support import command, commercial_site, finished, gridparley, missing, summary_of

# A site can buy 10 kW for an hour at 0.02 and sell it at 0.50, on each side of midnight.
SCENARIO = {
    "name": "park",
    "start": "2024-01-16T21:00",
    "timezone": "UTC",
    "duration": "5h",
    "interval": "1h",
    "weather": 0,
    "prices": {"time_of_use": {"00:00": 0.02, "01:00": 0.5, "22:00": 0.02, "23:00": 0.5}},
    "market": {"mode": "one_shot"},
    "storage_aggregator": {"type": 1},
    "grid": {
        "limit_kw": 200,
        "sites": [commercial_site("office"), commercial_site("=shop", joins=False)],
    },
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("park")
    (folder / "park.yaml").write_text(json.dumps(SCENARIO))
    command("run", folder / "park.yaml", "--broker", "memory", "--out", folder)
    return folder


def replay(*args, **options):
    return " ".join(command("replay", *args, **options).split())


def test_mosquitto_gives_the_same_results_and_its_journals_verify(run, tmp_path):
    if shutil.which("mosquitto") is None:
        missing("mosquitto is not on the PATH")
    finished(gridparley("run", run / "park.yaml", "--broker", "mosquitto", "--out", tmp_path))
    for name in ("devices.csv", "sites.csv"):
        assert (tmp_path / name).read_bytes() == (run / name).read_bytes()
    assert (tmp_path / "journal/storage.jsonl").exists()
    assert replay(tmp_path, "--verify").startswith("Verified: 7 fresh agents")


def test_the_site_and_the_aggregator_share_the_spread(run):
    summary = summary_of(run)
    (office, shop), trade = summary["sites"], summary["storage_aggregator"]
    assert shop["bill"] == shop["alone"]
    assert shop["bill"]["total"] == pytest.approx(5 * 20 * 0.2 + 20 * 10)
    saving = office["alone"]["total"] - office["bill"]["total"]
    assert saving >= 0 and saving + trade["profit"] == pytest.approx(20 * (0.5 - 0.02))
    with (run / "sites.csv").open() as file:
        rows = [(row["site"], row["sold_kw"], row["retail_kw"]) for row in csv.DictReader(file)]
    traded = [("office", kw, "20") for kw in ("0", "0", "10", "0", "10")]
    assert rows == traded + [("'=shop", "0", "20")] * 5


def test_replay_lists_the_trade_and_explains_a_battery_by_its_plan(run):
    listed = replay(run, "--agent", "storage", "--type", "incentives,tender,award,trade")
    for gist in (
        "incentive storage > office asks for sales from 22:00 to 2024-01-17 00:00, at 11 shares",
        "tender office > storage would sell up to 10.0 kWh",
        "award storage > office commits 10.0 kWh",
        "in the latest, bought 0.00 kW and sold 10.00 kW",
    ):
        assert gist in listed
    said = replay(run, "--explain", "office's battery", "--at", "23:30")
    assert "discharged at 10.00 kW, because its site planned that" in said
    assert "sold 10.00 kW through the storage aggregator" in said
    assert "takes no power" in replay(run, "--explain", "storage", "--at", "23:30", status=2)
    assert "bills are not worked out again" in replay(run, "--reclear", "--limit", "45")
