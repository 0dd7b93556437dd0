import csv

import pytest

from gridparley import Curve, clear
from support import at, car, small_site


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def recleared(replay, tmp_path):
    def run(source, *options):
        out = tmp_path / "again.csv"
        said = replay(source, "--reclear", *options, "--out", out, "--overwrite").text
        return said, rows_of(out)

    return run


@pytest.mark.parametrize("source", ["run", "tape", "capture"])
def test_unchanged_limits_give_the_run_s_own_prices_and_flows(recleared, street, source):
    said, rows = recleared(getattr(street, source), "--timezone", "Europe/Amsterdam")
    results = {row["time"]: row for row in rows_of(street.run / "intervals.csv")}
    assert len(rows) == 3 * len(results) and {row["node"] for row in rows} >= {"'=south"}
    for row in rows:
        for what in ("price", "kw"):
            recorded = float(results[row["time"]][f"{row['node']}_{what}"])
            assert float(row[f"{what}_after"]) == pytest.approx(recorded, abs=2e-6)
    assert len({row["price_after"] for row in rows}) > 2
    assert "Devices did not react" in said and "reproduces every recorded price" in said


@pytest.mark.parametrize("source", ["run", "capture"])
def test_the_first_interval_is_what_the_bids_give_under_the_new_limit(
    recleared, street, source, entries
):
    _, rows = recleared(getattr(street, source), "--limit", "north=4", "--limit", "none")
    bids = [e["message"] for e in entries(street.run) if e["type"] == "sent"]
    bids = [b for b in bids if "points" in b and b["sender"] in ("no-7", "Zo%C3%AB%209")][:2]
    supply = Curve([(0, -3.999)])
    expected = clear([*(Curve(bid["points"]) for bid in bids), supply], price_range=(0, 100))
    north = [row for row in rows if row["node"] == "north"]
    assert float(north[0]["price_after"]) == pytest.approx(expected.price, abs=1e-6)
    # A meter that still showed the old flow would tighten the limit in later intervals.
    assert {row["kw_after"] for row in north} == {"3.999"}
    assert {row["price_after"] for row in rows if row["node"] == "transformer"} == {"0.1"}


def test_a_limit_under_the_base_load_is_reported_as_passed(recleared, street):
    said, rows = recleared(street.run, "--limit", "1", "--from", "14:00")
    assert "bids that no price can refuse pass the limit in 4 intervals" in said
    assert {row["kw_after"] for row in rows if row["node"] == "transformer"} == {"1.75"}


def test_a_home_s_connection_can_be_lowered(recleared, street):
    _, rows = recleared(street.run, "--limit", "no-7=2kW")
    assert max(float(row["kw_after"]) for row in rows if row["node"] == "no-7") == 2


def test_an_export_limit_curtails(recleared, simulated, tmp_path):
    (tmp_path / "pv.csv").write_text(f"time,roof_kw\n{at(0)},6\n{at(0.5)},6\n")
    site = small_site(tmp_path, [{"pv": {"file": "pv.csv"}}], hours=1)
    _, rows = recleared(simulated(site), "--export-limit", "2")
    assert {(row["kw_before"], row["kw_after"]) for row in rows} == {("-6", "-1.999")}


@pytest.mark.parametrize("has_scenario", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        {"faults": {"silent": ["home-2"]}},
        {"imbalance": {"scale_kw": 3, "penalty_per_kwh": 0.05}},
        {"faults": {"loss": 0.6}},
    ],
)
def test_floors_silence_loss_and_imbalance_are_reproduced(
    recleared, simulated, tmp_path, keys, has_scenario
):
    homes = [{"ev": car(9, depart=2, min_kw=4.1), "load": 0.4}] * 3
    market = {"max_rounds": 2}
    run = simulated(small_site(tmp_path, homes, hours=2, limit_kw=15, market=market, **keys))
    if not has_scenario:
        (run / "journal" / "scenario.json").unlink()
    _, rows = recleared(run)
    assert rows and {row["reproduced"] for row in rows} == {"true"}


def test_a_result_that_the_old_limits_do_not_give_is_marked(recleared, copy):
    path = copy / "scenario.json"
    path.write_text(path.read_text().replace('"limit_kw":11.0', '"limit_kw":5.0'))
    said, rows = recleared(copy)
    assert "do not give the recorded result" in said and rows[0]["reproduced"] == "false"


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("north=-1", "zero or more"),
        ("north=nan", "zero or more"),
        ("nort=5", "did you mean `north`"),
        ("no-7.ev=5", "holds no limit"),
    ],
)
def test_a_bad_limit_is_refused(replay, street, limit, words):
    assert words in replay(street.run, "--reclear", "--limit", limit, status=2).text


def test_a_file_is_not_overwritten_unasked(replay, street, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    replay(street.run, "--reclear", "--out", tmp_path / "mine.csv", status=2)
    assert (tmp_path / "mine.csv").read_text() == "mine"


def test_a_capture_whose_topics_make_no_tree_is_refused(replay, street, tmp_path):
    path = tmp_path / "loop.txt"
    path.write_text(street.capture.read_text().replace("/up/auctioneer/", "/up/north/"))
    assert "holds no auction to re-clear" in replay(path, "--reclear", status=2).text


def test_a_home_s_own_journal_has_no_auction(replay, street):
    said = replay(street.run / "journal" / "ev.jsonl", "--reclear", status=2).text
    assert "holds no auction to re-clear" in said
