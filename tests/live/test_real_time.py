"""Scenarios that meet the present."""

import csv
import json
import signal
import time
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site, site_from_mapping
from gridparley.roles.roster import Roster
from gridparley.runtime.conductor import Conductor, Hello, Roll, digest
from gridparley.runtime.joining import Admission
from gridparley.runtime.link import Address
from gridparley.runtime.live import LiveStation
from gridparley.runtime.post import Post
from gridparley.runtime.state import State
from support import ROOT, command, finished, gridparley, small_site, summary_of, until

STREET = ROOT / "configs" / "hardware" / "street.yaml"


def instant(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture
def wall(monkeypatch):
    return lambda text: monkeypatch.setattr(time, "time", lambda: instant(text))


@pytest.mark.parametrize(
    ("start", "zone", "interval", "now", "expected"),
    [
        ("now", "Europe/Amsterdam", "5min", "2026-03-04T10:07:59Z", "2026-03-04T11:05+01:00"),
        ("Now", "Asia/Kathmandu", "1h", "2026-03-04T10:07:00Z", "2026-03-04T15:00+05:45"),
        ("now", "Europe/Amsterdam", "15min", "2026-10-25T01:20:00Z", "2026-10-25T02:15+01:00"),
        ("today", "Europe/Amsterdam", "5min", "2026-10-25T22:30:00Z", "2026-10-25T00:00+02:00"),
    ],
)
def test_now_and_today_go_by_the_local_clock(wall, start, zone, interval, now, expected):
    wall(now)
    keys = {"start": start, "timezone": zone, "interval": interval, "duration": "1h"}
    site = site_from_mapping(keys | {"grid": {"limit_kw": 9, "homes": [{"name": "a", "load": 1}]}})
    assert site.start == instant(expected)


def test_a_run_leaves_out_the_past_and_keeps_its_series_in_place(wall, tmp_path):
    rows = "".join(f"2020-01-01T{hour:02}:00Z,{hour}\n" for hour in range(24))
    (tmp_path / "load.csv").write_text(f"time,load_kw\n{rows}")
    (scenario := tmp_path / "day.yaml").write_text(
        "start: today\ntimezone: UTC\nduration: 24h\ninterval: 1h\ngrid:\n  limit_kw: 50\n"
        "  homes: [{name: a, load: {file: load.csv, from: 2020-01-01T00:00}}]\n"
    )
    # Too late in the hour for an auction.
    wall("2026-03-04T20:59:45Z")
    site = load_site(scenario, live=True, from_now=True)
    assert (site.start, site.grid.homes[0].load_kw) == (instant("2026-03-04T21:00Z"), (21, 22, 23))
    assert "the run is of its rest, from 2026-03-04T21:00" in site.notes[0]

    (stored := tmp_path / "whole.json").write_text(load_site(scenario).model_dump_json())
    refusal = command("run", stored, "--live", "--out", tmp_path / "out", status=2)
    assert "run the original scenario" in refusal


def called(site, speed):
    conductor = Conductor(roster := Roster(site), speed)
    conductor.greet("all", Hello(digest=digest(site), agents=[*roster.simulated, "plant"]))
    return conductor


@pytest.mark.parametrize(
    ("now", "speed", "is_real"),
    [
        ("2024-01-16T13:07Z", 1, True),
        ("2024-01-16T13:07Z", 2, False),
        ("2024-01-16T16:00Z", 1, False),
        ("2024-01-01T12:00Z", 1, False),
    ],
    ids=["under way", "fast", "over", "weeks ahead"],
)
def test_only_a_scenario_of_the_present_at_speed_1_has_the_real_time(
    wall, tmp_path, now, speed, is_real
):
    wall(now)
    site = small_site(tmp_path, [{}])
    roll = called(site, speed).present_roll()
    assert (roll.state, roll.is_real_time) == ("running", is_real)
    assert roll.now == pytest.approx(instant(now) if is_real else site.start, abs=2)
    assert roll.now < roll.begins(site) <= roll.now + 2


def test_a_scenario_that_begins_tomorrow_waits_for_it(wall, tmp_path):
    wall("2024-01-15T12:00Z")
    conductor = called(site := small_site(tmp_path, [{}]), 1)
    assert conductor.present_roll().state == "waiting"
    wall("2024-01-16T11:59:59.5Z")
    roll = conductor.present_roll()
    assert (roll.state, roll.now, roll.is_real_time) == ("running", site.start - 0.5, True)


def test_a_service_that_begins_in_mid_scenario_has_no_record_of_the_hours_before(tmp_path):
    site, sent = small_site(tmp_path, [{"load": 2}]), []
    now = [site.start + 7300.0]
    roll = Roll(state="running", digest="", speed=1, origin=now[0], is_real_time=True)

    def poll(_):
        now[0] += 900
        return []

    link = SimpleNamespace(poll=poll, publish=lambda _, text, **__: sent.append(json.loads(text)))
    link.batch, link.follow, link.subscribe = nullcontext, list, list
    post = Post(site, "plant", ["plant"], Address("127.0.0.1", 1), is_service=True)
    admission = Admission(roll, None, [], SimpleNamespace(now=lambda: now[0], speed=1.0), False)
    LiveStation(post, Roster(site), link, admission, State(None, "plant")).run([])
    assert [record["index"] for record in sent] == list(range(8, 16))


def test_an_odd_start_is_still_refused():
    with pytest.raises(InputError, match="`start` is `tomorrow`"):
        load_site(STREET, ["start=tomorrow"])


def test_the_open_street_trades_at_once_in_real_time_and_resumes_there(
    punctual, needs_mosquitto, started, tmp_path
):
    # Ten minutes into an hour, whatever the time is.
    start = datetime.fromtimestamp(int(time.time()) - 600, UTC).isoformat()
    (prices := tmp_path / "prices.csv").write_text("time,price_eur_per_kwh\n")
    with prices.open("a") as file:
        for hours in (-3, -2, -1):
            print(
                datetime.fromtimestamp(instant(start) + 3600 * hours, UTC), 0.3, sep=",", file=file
            )
    sets = [f"start={start}", "interval=1h", "duration=1d", f"prices={{file: {prices}}}"]
    sets += ["grid.homes.1.count=1"]
    out, words = tmp_path / "out", [word for each in sets for word in ("--set", each)]
    run = started(gridparley("run", STREET, "--live", "--hosts", 1, "--out", out, *words))
    said = [run.stdout.readline() for _ in range(5)]
    assert "To attach my-home: gridparley attach CONFIG --broker mqtt://127.0.0.1:" in said[1]
    assert "runs in real time" in said[2]
    assert "Warning: the prices file prices.csv has no values from" in said[4]

    by_epoch = {}

    def calls():
        with suppress(FileNotFoundError):
            lines = (out / "journal" / "host-1.jsonl").read_text().split("\n")[:-1]
            for entry in map(json.loads, lines):
                if entry.get("topic", "").endswith("call/auctioneer"):
                    by_epoch[entry["message"]["epoch"]] = entry
        return by_epoch

    (host,) = [p for p in run.children(recursive=True) if "host-1" in " ".join(p.cmdline())]
    until(calls)
    host.kill()
    until(lambda: len(calls()) == 2, 20)
    for entry in calls().values():
        assert instant(entry["message"]["start"]) == instant(start)
        assert entry["message"]["prices"][0] == 0.3
    assert entry["at"] == pytest.approx(time.time(), abs=2)
    run.send_signal(signal.SIGINT)
    assert "has no values" not in finished(run, status=1)
    assert summary_of(out)["stopped"] == "it was interrupted"
    assert (out / "logs" / "host-1.log").read_text().count("has no values") == 1
    with (out / "external.csv").open() as file:
        assert list(csv.reader(file)) == [["time", "street", "name", "kind", "self_reported_kw"]]
    command("replay", out, "--verify")
