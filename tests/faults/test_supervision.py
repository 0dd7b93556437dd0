"""Who starts a process again: `run --live` for its own, and a supervisor for a service."""

import csv
import json
import os
import re
import subprocess
import sys

import paho.mqtt.client as mqtt
import pytest

from support import ROOT, command, finished, gridparley, summary_of, until

pytestmark = pytest.mark.usefixtures("punctual")

SHORT = """
name: short
start: 2024-01-16T00:00
timezone: UTC
duration: 45min
interval: 15min
prices: 0.1
grid:
  limit_kw: 8
  homes:
    - name: a
      load: 1
      ev:
        max_kw: 11
        sessions: [{arrive: 2024-01-16T00:00, depart: 2024-01-16T08:00, energy_kwh: 88}]
"""


@pytest.fixture
def short(tmp_path):
    (tmp_path / "short.yaml").write_text(SHORT)
    return tmp_path / "short.yaml"


def test_a_live_run_restarts_what_dies_and_its_results_are_whole(
    needs_mosquitto, started, short, tmp_path
):
    out = tmp_path / "out"
    live = ["--live", "--speed", 400, "--set", "duration=3h", "--out", out]
    run = started(gridparley("run", short, *live))

    def records():
        journals = (out / "journal").glob("auctioneer.jsonl")
        return sum(path.read_text().count('"type":"record"') for path in journals)

    def child(name):
        return next(c for c in run.children(recursive=True) if name in " ".join(c.cmdline()))

    until(lambda: records() >= 1)
    child("agent plant").kill()
    until(lambda: records() >= 3)
    # What the plant publishes to a frozen broker is lost when both die.
    broker = child("mosquitto")
    broker.suspend()
    until(lambda: records() >= 5)
    child("agent plant").kill()
    broker.kill()
    finished(run)

    assert (summary_of(out)["intervals"], summary_of(out)["overload_minutes"]) == (12, 0)
    with (out / "intervals.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert float(rows[-1]["transformer_kw"]) == pytest.approx(8, abs=0.01)
    assert rows[-1]["transformer_price"]
    assert "was ended by SIGKILL, and is started again" in (out / "logs" / "plant.log").read_text()
    command("replay", out, "--verify")


def test_the_broker_of_a_run_admits_a_guest_by_its_login_and_no_stranger(
    needs_mosquitto, started, tmp_path
):
    live = ["--live", "--speed", 100, "--set", "duration=15min", "--out", tmp_path]
    run = started(gridparley("run", ROOT / "configs" / "guest-bidder.yaml", *live))
    port = re.search(r"127\.0\.0\.1:(\d+)", run.stdout.readline())[1]
    attach = f"To attach guest: gridparley attach CONFIG --broker mqtt://127.0.0.1:{port} "
    with open(run.stdout.readline().split(f"{attach}--credential ")[1].strip()) as file:  # noqa: PTH123
        login = dict(line.strip().split("=", 1) for line in file)

    stranger, answers = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    stranger.on_connect = lambda *args: answers.append(str(args[3]))
    stranger.connect("127.0.0.1", int(port))
    until(lambda: stranger.loop(0.1) is None or answers)
    assert answers == ["Not authorized"]

    bidder = [sys.executable, ROOT / "protocol" / "examples" / "bidder.py", port]
    bidder += ["guest-bidder", "main-street", "guest"]
    guest = started(subprocess.Popen(bidder, stdout=subprocess.PIPE, env=os.environ | login))
    finished(run)
    guest.terminate()
    assert json.loads(guest.stdout.readline())["kw"] > 0
    secret = login["GRIDPARLEY_BROKER_PASSWORD"].encode()
    assert not any(secret in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_a_service_outlasts_its_run_and_ends_when_its_scenario_changes(pilot, short):
    site = pilot(short, speed=1200)
    for host in site.hosts:
        site.start(host)
    until(lambda: all("the scenario is over" in site.log(host) for host in site.hosts))
    site.kill("auctioneer")
    site.start("auctioneer")
    until(lambda: site.log("ev").count("the scenario is over") == 2)
    assert len(list(site.out.glob("run-*/journal/ev.jsonl"))) == 2
    assert "the latest of 2 runs" in site.verify()

    command("provision", short, "--set", "grid.limit_kw=9", "--site", site.site)
    assert site.processes["ev"].wait(20) == 1
    assert "scenario.json has changed" in site.log("ev")
