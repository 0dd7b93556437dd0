"""The utility's commands on a live site, whose processes are killed meanwhile."""

import json
from pathlib import Path

import pytest

from support import command, until

USUAL_KW = 3 * 8 + 1 + 2 + 0.5


def test_events_and_rewards_outlast_their_agents(pilot):
    site = pilot(Path(__file__).with_name("cheap_hours.yaml"), speed=360, enrolled=["a"])
    login = ["--credential", site.site / "credentials" / "utility.env"]
    login += ["--broker", f"mqtt://127.0.0.1:{site.port}", "--site-name", "cheap-hours"]

    def event(line):
        return command("event", *line.split(), *login)

    def listed():
        return {e["name"]: e for e in json.loads(event("list --json"))["events"]}

    def rates():
        """What the transactive agent offers each home for one more event, which is cancelled."""
        site.direct.clear()
        event("raise --kw 3 --start +90min --duration 15min --name trial")
        assert "it never began" in event("cancel trial")
        requests = (json.loads(p) for topic, p in list(site.direct) if "/request/" in topic)
        return {request["to"]: request["reward_per_kwh"] for request in requests}

    for host in site.hosts:
        site.start(host)
    until(lambda: site.is_whole(int(site.now)))
    before = int(site.now)
    assert "agreed to 6.0 kW" in event("raise --kw 6 --start +23min --duration 3h --name long")
    assert "agreed to 2.0 kW" in event("raise --kw 2 --start +23min --duration 15min")
    both = site.interval_of(json.dumps(listed()["order-1"]))

    site.wait_for(both + 1.3)
    until(lambda: listed()["order-1"]["stage"] == "completed")
    earned = rates()
    assert earned["a"] > 0.1 > earned["c"]
    for host in ("transactive", "a"):
        site.kill(host)
    for host in ("transactive", "a"):
        site.restart(host)
    assert rates() == earned
    site.await_record(after := int(site.now) + 1)

    kw = [sum(truth.values()) for truth in site.truth()]
    # A home's baseline has a forecast of its load in it.
    assert [USUAL_KW - kw[i] for i in (before, both)] == pytest.approx([0, 8], abs=0.7)
    records = (line["record"] for line in site.journal("transactive") if line["type"] == "record")
    noted = {note["number"]: note for record in records for note in record["notes"]}
    # If the home was slow to come back, it has been replaced, and the street sheds more.
    owed_kw = noted[1]["homes"]["a"]["promised_kw"][0]
    assert USUAL_KW - kw[after] > 6 - 0.7 and 8 - site.truth()[after]["a.ev"] > owed_kw - 0.4 > 1
    stages = {number: note["stage"] for number, note in noted.items()}
    assert stages == {1: "agreed", 2: "completed", 3: "cancelled", 4: "cancelled"}

    # Another speed begins another run, on the same state folders.
    (first_run,) = site.out.glob("run-*")
    site.kill("auctioneer")
    site.speed += 1
    site.restart("auctioneer")
    until(lambda: len(list(site.out.glob("run-*/journal/transactive.jsonl"))) == 2)
    assert listed() == {}
    assert rates() == earned

    assert set(site.stop().values()) == {0}
    assert [host for host in site.hosts if "Traceback" in site.log(host)] == []
    site.verify(first_run)
    site.verify()
