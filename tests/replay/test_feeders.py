import csv
import json
import shutil
import zlib
from functools import cache

import pytest

from gridparley.inputs.scenario import site_from_mapping
from gridparley.runtime.memory import simulate
from support import at, car


def home(name, **keys):
    return {"name": name, "load": 1, "ev": car(6, depart=1)} | keys


def lateral(amperes=4, auction="bids", supply=True, **grid):
    """Three homes at the end of a rated line, and one by the source."""
    return {
        "start": at(0),
        "timezone": "UTC",
        "duration": "30min",
        "interval": "15min",
        "prices": 0.05,
        "weather": 0,
        "market": {"auction": auction, "max_rounds": 2},
        "grid": {
            "feeder": {"name": "ieee37", "ratings_a": {"711-741": amperes}},
            "homes": [home("far", at="s741c"), home("near", at="s701a")],
            "streets": [{"name": "north", "at": "s741c", "homes": [home("no-3")]}],
            "fleets": [{"name": "town", "at": "s741c", "homes": [home("no-4")]}],
            **grid,
        },
    } | ({"supply": {"points": [[0, 0], [3000, 0.06]]}} if supply else {})


def plain(auction="bisection", **grid):
    """No feeder. The cars cannot finish, so they want 8 kW whatever the supply curve asks."""
    homes = [home(name, ev=car(20, depart=1)) for name in ("no-1", "no-2")]
    grid = {"limit_kw": 100} | (grid or {"homes": homes})
    return lateral(auction=auction) | {"grid": grid, "supply": {"points": [[0, 0], [100, 0.5]]}}


def streets(limit_kw):
    north = {"name": "north", "limit_kw": limit_kw, "homes": [home("no-1"), home("no-2")]}
    return plain(streets=[north, {"name": "south", "homes": [home("no-3")]}])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @cache
    def folder_of(text):
        folder = tmp_path_factory.mktemp("feeder")
        list(simulate(site_from_mapping(json.loads(text), folder), folder / "journal"))
        return folder

    return lambda scenario: folder_of(json.dumps(scenario))


@pytest.fixture
def prices(entries):
    """An agent's `price` messages."""

    def of(folder, sender):
        sent = (e for e in entries(folder) if e["type"] == "sent")
        return [e["message"] for e in sent if e["topic"].endswith(f"/price/{sender}")]

    return of


@pytest.fixture
def recleared(replay, tmp_path):
    def rows(source, *options):
        out = tmp_path / "again.csv"
        said = replay(source, "--reclear", *options, "--out", out, "--overwrite").text
        by_node = {}
        for row in csv.DictReader(out.read_text().splitlines()):
            by_node.setdefault(row["node"], []).append(row)
        return said, by_node

    return rows


@pytest.fixture
def captured(listed, tmp_path):
    def capture(folder):
        lines = (f"{m['topic']} {json.dumps(m['message'])}\n" for m in listed(folder))
        (tmp_path / "capture.txt").write_text("".join(lines))
        return tmp_path / "capture.txt"

    return capture


@pytest.mark.parametrize("auction", ["bids", "bisection"])
def test_a_home_is_told_its_own_price_and_that_the_feeder_added_it(replay, run, prices, auction):
    folder = run(lateral(auction=auction))
    price = prices(folder, "transformer")[1]
    own, common = price["bus_prices"]["far"][0], price["price"]
    said = replay(folder, "--explain", "far.ev", "--at", "12:20").text
    assert f"because the feeder's limits set the price at {own:.4f}" in said
    assert f"for far, at s741c: a surcharge of {own - common:.4f}" in said
    assert "feeder's limits" not in replay(folder, "--explain", "near", "--at", "12:20").text


def test_a_home_in_a_fleet_is_explained_as_its_fleet(replay, run):
    said = replay(run(lateral()), "--explain", "no-4's car", "--at", "12:20").text
    assert said.startswith("town,") and "for town, at s741c: a surcharge" in said
    refusal = replay(run(lateral()), "--agent", "no-4", status=2).text
    assert "the fleet town speaks for it" in refusal


def test_a_supply_curve_s_price_is_explained_as_such(replay, run, captured):
    # Two homes take 1 + 8 kW each, and the curve adds 0.005 for each kW.
    said = replay(run(plain()), "--explain", "no-1", "--at", "12:05").text
    assert "The day-ahead price was 0.0500" in said
    assert "The supply curve added 0.0900 for a total load of 18.00 kW, which made 0.1400" in said
    assert "Bid 9.00 kW at 0.1" in said and "at any price" not in said
    said = replay(captured(run(plain())), "--explain", "no-1", "--at", "12:05").text
    assert "The supply curve asked 0.1400" in said and "day-ahead price was" not in said


def test_an_apparent_power_limit_is_named_in_its_own_unit(replay, run):
    homes = [home("no-1", ev=car(20, depart=1), connection_kva=5, load=3, power_factor=0.6)]
    said = replay(run(plain(homes=homes)), "--explain", "no-1", "--at", "12:05").text
    # 3 kW at that factor draw 4 kvar, which leave 3 kW of 5 kVA.
    assert "The connection of no-1 (5 kVA)" in said and "there was room for 3.00 kW" in said


def test_a_listing_shows_trials_and_bus_prices(replay, run, prices):
    bids = replay(run(plain()), "--agent", "no-1", "--type", "bid").text
    assert "no-1 > transformer round 0: 9.00 kW at 0.050000" in bids
    own = prices(run(lateral()), "transformer")[1]["bus_prices"]["town"][0]
    said = replay(run(lateral()), "--agent", "town", "--type", "price").text
    assert f"bus prices: town {own:.4f}" in said


def test_verifying_blames_the_transformer_for_a_changed_surcharge(replay, run, tmp_path):
    folder = shutil.copytree(run(lateral(auction="bisection")) / "journal", tmp_path / "journal")
    assert "Verified" in replay(folder, "--verify").text
    (path,) = folder.glob("*.jsonl")
    lines, sealed = [], b""
    for line in path.read_bytes().splitlines(keepends=True):
        line = line.replace(b'"surcharges":{"far"', b'"surcharges":{"near"')
        if is_seal := b'"type":"seal"' in line:
            seal = json.loads(line) | {"crc": zlib.crc32(sealed)}
            line = json.dumps(seal, separators=(",", ":")).encode() + b"\n"
        sealed = b"" if is_seal else sealed + line
        lines.append(line)
    path.write_bytes(b"".join(lines))
    said = replay(folder, "--verify", status=1).text
    assert "agent transformer" in said and "surcharges" in said


@pytest.mark.parametrize(
    "scenario", [lateral(), lateral(auction="bisection"), lateral(100, "bisection")]
)
def test_unchanged_terms_give_the_recorded_prices(recleared, run, prices, scenario):
    said, rows = recleared(run(scenario))
    assert "reproduces every recorded price and flow" in said
    for index, price in enumerate(prices(run(scenario), "transformer")):
        for node in ("transformer", "far", "near", "town"):
            own, _ = price.get("bus_prices", {}).get(node, (price["price"], 0))
            assert float(rows[node][index]["price_after"]) == pytest.approx(own, abs=2e-6)


@pytest.mark.parametrize(
    ("old", "limit", "new", "node"),
    [(lateral(), "9", lateral(limit_kw=9), "near"), (streets(50), "north=5", streets(5), "south")],
)
def test_the_first_interval_is_that_of_a_run_under_the_new_limit(
    recleared, run, prices, old, limit, new, node
):
    first = recleared(run(old), "--limit", limit)[1][node][0]
    expected = prices(run(new), node)[0]["price"]
    assert float(first["price_after"]) == pytest.approx(expected, abs=2e-5)
    assert abs(float(first["price_before"]) - expected) > 1e-4


def test_trial_points_answer_only_a_limit_that_changes_nothing(recleared, replay, run):
    _, rows = recleared(run(plain()), "--limit", "19")
    assert [(r["price_after"], r["kw_after"]) for r in rows["transformer"]] == [("0.14", "18")] * 2
    for limit in ("17", "no-1=5"):
        said = replay(run(plain()), "--reclear", "--limit", limit, status=2).text
        assert "a bisection showed the bids only at the prices it tried" in said


def test_intervals_without_an_answer_are_left_empty(recleared, run):
    late = home("no-1", ev=car(20, arrive=0.25, depart=1))
    said, rows = recleared(run(plain(homes=[late])), "--limit", "5")
    assert [(r["kw_before"], r["kw_after"]) for r in rows["transformer"]] == [("1", "1"), ("9", "")]
    assert "Re-cleared 1 interval. For 1 more, the new limits have no answer" in said


def test_a_fleet_s_limit_does_not_take_its_base_load_away(recleared, run):
    said, rows = recleared(run(lateral()), "--limit", "town=0.5")
    assert float(rows["town"][0]["kw_after"]) == pytest.approx(1)
    assert "At town, bids that no price can refuse pass the limit in 2 intervals" in said


@pytest.mark.parametrize(
    ("scenario", "how"),
    [(plain(), "by a supply curve"), (lateral(100, supply=False), "on a feeder")],
)
def test_a_capture_is_not_recleared_on_terms_that_it_lacks(replay, run, captured, scenario, how):
    said = replay(captured(run(scenario)), "--reclear", status=2).text
    assert f"cannot be re-cleared: its market was priced {how}" in said
