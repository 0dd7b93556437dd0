import csv

import pytest

from gridparley.inputs.scenario import load_site
from gridparley.messages.market import Bid, Call, Price
from gridparley.runtime.faults import Injector
from support import ROOT, car, small_site

ONE_SHOT = {"mode": "one_shot"}

# It needs all of its 8 kW for the whole hour.
HURRIED = {"ev": car(8, depart=1)}


@pytest.fixture
def why(replay, simulated, tmp_path):
    """Runs an hour from 12:00, and asks about one agent."""

    def ask(homes, who="home-1.ev", when="12:05", **keys):
        run = simulated(small_site(tmp_path, homes, hours=1, market=ONE_SHOT, **keys))
        return replay(run, "--explain", who, "--at", when).text

    return ask


def test_an_empty_charger(why):
    said = why([{"ev": car(2, arrive=0.5, depart=1)}])
    assert "home-1's car, Tue 16 Jan 2024, 12:00 to 12:15" in said
    assert "It did not charge, because no car was plugged in" in said


def test_a_full_car(why):
    said = why([{"ev": car(1, depart=1)}], when="12:50", prices=[0.1, 0.3])
    assert "It did not charge, because it was already full" in said


def test_a_car_that_waits_for_a_cheaper_hour(why):
    said = why([{"ev": car(2, depart=1)}], prices=[0.3, 0.1])
    assert "It did not charge, because the day-ahead price of 0.3000 was above" in said
    assert "no limit set it" in said and "expect 0.1000 from 12:30" in said


@pytest.mark.parametrize(
    ("connection_kw", "street_kw", "transformer_kw", "words"),
    [
        (5, 6, 7, "the connection of home-1 (5 kW)"),
        (7, 5, 6, "the limit of street lane (5 kW)"),
        (7, 6, 5, "the limit of the transformer (5 kW)"),
    ],
)
def test_the_tightest_limit_is_the_one_that_set_the_price(
    why, connection_kw, street_kw, transformer_kw, words
):
    home = HURRIED | {"name": "home-1", "load": 1, "connection_kw": connection_kw}
    grid = {"streets": [{"name": "lane", "limit_kw": street_kw, "homes": [home]}]}
    said = why([], limit_kw=transformer_kw, grid=grid)
    assert f"It charged at 4.00 kW, because {words} set the price" in said
    assert "would have given it 8.00 kW" in said


def test_a_charger_s_floor(why):
    said = why([{"ev": car(8, depart=1, min_kw=4.1)}], limit_kw=3)
    assert "It did not charge, because the limit of the transformer (3 kW)" in said
    assert "left it 3.00 kW: under its charger's floor of 4.10 kW" in said


@pytest.mark.parametrize(
    ("kind", "sender", "words"),
    [
        (Call, "home-1", "share of 5.00 kW, because it heard no call: its process was down, or"),
        (Call, "auctioneer", "share of 5.00 kW, because it heard no call: the transformer sent"),
        (Bid, "home-1.ev", "its bid was not counted: it did not reach home-1"),
        (Bid, "home-1", "its bid was not counted: that of home-1 did not reach the transformer"),
        (Price, "home-1", "did not reach it in time. So it kept its provisional set-point of 0.00"),
        (Price, "auctioneer", "bid but heard no price, because the transformer sent none"),
    ],
)
def test_lost_messages(why, monkeypatch, kind, sender, words):
    def delay_s(_, message, receiver):
        return None if isinstance(message, kind) and message.sender == sender else 0.0

    monkeypatch.setattr(Injector, "delay_s", delay_s)
    assert words in why([HURRIED], limit_kw=5, faults={"loss": 0.5})


def test_a_home_is_explained_with_its_devices(why):
    said = why([HURRIED | {"load": 1, "connection_kw": 5}], who="home-1")
    assert "It was allotted 5.00 kW, because the connection of home-1 (5 kW) held it there" in said
    assert "A base load of 1.00 kW" in said and "The car charged at 4.00 kW" in said


def test_a_fleet(why):
    fleet = {"name": "depot", "cars": [car(8, depart=1), car(1, arrive=0.5, depart=1)]}
    said = why([], who="depot", limit_kw=6, grid={"fleets": [fleet]})
    assert "It was allotted 6.00 kW, because the limit of the transformer (6 kW)" in said
    assert "1 of 2 cars plugged in" in said and "to 1 of 2 units" in said


def test_every_kind_of_device_is_explained_with_its_true_power(replay, simulated, entries):
    settings = ["duration=10min", "market.mode=one_shot"]
    run = simulated(load_site(str(ROOT / "configs" / "every-device.yaml"), settings))
    truth = next(e["record"]["devices"] for e in entries(run) if e["type"] == "record")
    devices = {name: device["kw"][0] for name, device in truth.items() if "." in name}
    assert len(devices) == 7
    for name, kw in devices.items():
        verdict = replay(run, "--explain", name, "--at", "12:01").text.split(", because")[0]
        assert verdict.endswith(f"{abs(kw):.2f} kW") == (abs(kw) > 0.005), verdict


@pytest.mark.parametrize("source", ["run", "tape", "capture"])
def test_journals_recordings_and_captures_agree_with_the_results(replay, street, source):
    with (street.run / "devices.csv").open(encoding="utf-8") as file:
        rows = [r for r in csv.DictReader(file) if (r["home"], r["device"]) == ("no-7", "ev")]
    options = "--explain", "no-7's car", "--at", "13:05", "--timezone", "Europe/Amsterdam"
    said = replay(getattr(street, source), *options).text
    assert f"It charged at {float(rows[0]['kw']):.2f} kW, because the limit of street north" in said


def test_a_home_s_own_journal_does_not_guess_which_limit_it_was(replay, street):
    own = street.run / "journal" / "ev.jsonl"
    assert "a limit at or above no-7" in replay(own, "--explain", "no-7.ev", "--at", "13:05").text
    assert "are not in" in replay(own, "--explain", "north", "--at", "13:05", status=2).text


def test_an_observer_that_cannot_see_into_a_home_explains_the_home(replay, street, tmp_path):
    lines = street.capture.read_text().splitlines(keepends=True)
    inside = ("/up/no-7/", "/call/no-7 ", "/price/no-7 ", "/offer/no-7 ")
    path = tmp_path / "observed.txt"
    path.write_text("".join(line for line in lines if not any(part in line for part in inside)))
    said = replay(path, "--explain", "no-7.ev", "--at", "12:05").text
    assert "this is about its whole home" in said and "the limit of street north" in said


def test_a_time_outside_the_run_is_refused(replay, street):
    said = replay(street.run, "--explain", "no-7", "--at", "19:05", status=2).text
    assert "from 2024-01-16T13:00:00+01:00 to 2024-01-16T15:00:00+01:00" in said
