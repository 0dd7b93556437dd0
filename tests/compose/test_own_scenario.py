"""GRIDPARLEY_SCENARIO points the stack at the user's files."""

import os

import pytest

from compose.stack import IDLE, kill_process, restarts, wait_for
from compose.watch import Watch
from support import ROOT

SCENARIO = """
name: lane
start: 2024-01-16T01:00
timezone: UTC
duration: 12h
interval: 5min
prices: {file: ../data/prices.csv}
imbalance: {scale_kw: 5}
grid:
  limit_kw: 40
  feeder: {file: lane.dss}
  homes:
    - {name: cottage, at: end, load: {file: load.csv}, ev: {max_kw: 7.4}}
  fleets:
    - {name: depot, at: end, cars: [{count: 3}]}
"""

FEEDER = """
new circuit.lane basekv=0.4
new line.lane bus1=sourcebus bus2=end r1=0.1 x1=0.01 r0=0.1 x0=0.01 length=1
new load.end bus1=end kv=0.4 kw=1
"""


def series(column, value):
    return f"time,{column}\n2024-01-16T00:00Z,{value}\n2024-01-17T00:00Z,{value}\n"


@pytest.fixture
def scenario(tmp_path):
    """In folders and files that only their owner may read."""
    files = {
        "my scenarios/lane.yaml": SCENARIO,
        "my scenarios/load.csv": series("load_kw", 1.25),
        "my scenarios/lane.dss": FEEDER,
        "data/prices.csv": series("price_eur_per_kwh", 0.31),
    }
    for name, text in files.items():
        path = tmp_path / name
        path.parent.mkdir(mode=0o700, exist_ok=True)
        path.write_text(text)
        path.chmod(0o600)
    return tmp_path / "my scenarios" / "lane.yaml"


def test_a_private_scenario_runs_and_an_edit_takes_effect_at_the_next_up(new_stack, scenario):
    with new_stack(scenario=f"./{os.path.relpath(scenario, ROOT)}") as stack:
        stack.up()
        with Watch(stack) as watch:
            index = watch.await_whole()
            record = wait_for(lambda: watch.records.get(index), "the plant's record")
            assert set(watch.site["prices"]) == {0.31}
            assert record["devices"]["cottage"]["kw"] == [1.25]
            assert "only with `demand_response`" in stack.event("list", succeeds=False)

            # These roles have no agent in the built-in neighbourhood, so their faults are here.
            for role in IDLE:
                kill_process(stack[role])
            wait_for(lambda: all(restarts(stack[role]) for role in IDLE), "their restarts")
            wait_for(lambda: all(watch.arrivals[role] for role in IDLE), "their return")
            repaired = watch.now()
            assert watch.await_whole() <= repaired + 2

            # A price file that the stack's user may read is followed without an `up`.
            prices = scenario.parent.parent / "data/prices.csv"
            prices.write_text(series("price_eur_per_kwh", 0.47))
            for path in (prices, *prices.parents[:2], scenario.parent):
                path.chmod(0o755)
            wait_for(lambda: watch.day_ahead == 0.47, "the new price")

        scenario.with_name("load.csv").write_text(series("load_kw", 2.5))
        stack.up()
        with Watch(stack) as watch:

            def loads():
                return [
                    record["devices"]["cottage"]["kw"] for record in list(watch.records.values())
                ]

            wait_for(lambda: [2.5] in loads(), "the new load")
            watch.await_whole()


def test_a_wrong_scenario_stops_up_with_a_plain_message(new_stack, scenario):
    scenario.write_text(SCENARIO.replace("limit_kw", "limit_kv"))
    with new_stack(scenario=scenario) as stack:
        stack.up(succeeds=False)
        (message,) = stack["setup"].logs().decode().splitlines()
        assert all(part in message for part in ("lane.yaml", "limit_kv", "limit_kw"))
        assert "running" not in {container.status for container in stack.containers().values()}
