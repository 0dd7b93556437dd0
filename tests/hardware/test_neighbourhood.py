"""A real home among simulated ones, as the manual has it: `run`, and then `attach`."""

import csv
import os
import shlex

import pytest

from support import command, finished, gridparley

SCENARIO = """
name: lane
start: 2024-01-16T18:00
timezone: Europe/Amsterdam
duration: 30min
interval: 5min
prices: 0.2
weather: 5
demand_response:
  events: [{start: 2024-01-16T18:20, duration: 10min, generation_limit: 0, notice: 4min}]
grid:
  limit_kw: 13
  homes:
    - {name: my-home, external: true, connection_kw: 17.3, fallback_kw: 4.2, demand_response: true}
    - {name: neighbour, load: 5}
"""


def test_a_real_home_follows_the_utility_and_shares_the_limit(
    needs_mosquitto, punctual, started, attach, toy, tmp_path
):
    (tmp_path / "lane.yaml").write_text(SCENARIO)
    options = "--live", "--speed", 150, "--hosts", 1, "--out", tmp_path / "day"
    env = os.environ | {"PYTHONUNBUFFERED": "1"}
    site = started(gridparley("run", tmp_path / "lane.yaml", *options, env=env))
    invitation = next(line for line in site.stdout if line.startswith("To attach my-home"))
    box, roof = toy(kw=0, plugged=True), toy(kw=0)
    car = {"max_kw": 11, "energy_kwh": 60, "ready_by": "19:00"} | box.settings
    login = shlex.split(invitation.partition("CONFIG")[2])
    home = attach(
        {"ev": car, "pv": {"peak_kw": 5} | roof.settings}, None, *login, "--out", tmp_path / "home"
    )
    finished(site)
    assert home.stop() == 0

    # The neighbour leaves 8 kW. The roof adds 5, until the utility stops it.
    kws = [order["kw"] for order in box.commands if order["lifetime_s"]]
    assert max(kws) == 11
    assert all(6 < kw <= 8 for kw in kws[-2:])
    assert [order["kw"] for order in roof.commands if order["lifetime_s"]] == [0, 0]
    with (tmp_path / "day/external.csv").open() as rows:
        reported = {row["time"][11:16]: row["self_reported_kw"] for row in csv.DictReader(rows)}
    assert float(reported["18:20"]) == pytest.approx(8, abs=1)
    for folder in ("day", "home"):
        assert "Verified" in command("replay", tmp_path / folder, "--verify")
