"""The example street, as a user runs it."""

import json
from datetime import timedelta
from unittest.mock import MagicMock

import pytest

from gridparley.messages.market import utc
from gridparley.messages.response import Control, Usage
from gridparley.messages.topics import Topics
from gridparley.runtime.clock import Clock
from gridparley.runtime.conductor import Roll
from gridparley.runtime.joining import Admission
from gridparley.runtime.link import Address, Packet
from gridparley.runtime.live import LiveStation
from gridparley.runtime.post import Post
from gridparley.runtime.state import State
from sep2.rig import SEP2, home
from support import ROOT, command, finished, gridparley

STREET = ROOT / "configs" / "mixed-street.yaml"


def test_a_mixed_street_negotiates_in_live_time_and_its_journal_verifies(punctual, tmp_path):
    event = "demand_response.events=[{start: 2024-01-16T17:30, duration: 15min, kw: 4}]"
    settings = "--set", "duration=1h", "--set", event, "--set", "demand_response.round=10min"
    finished(gridparley("run", STREET, "--live", "--speed", 300, "--out", tmp_path, *settings))
    (journal,) = (tmp_path / "journal").glob("transactive*.jsonl")
    entries = [json.loads(line) for line in journal.read_text().splitlines()]
    notes = [note for entry in entries for note in entry.get("record", {}).get("notes", ())]
    homes = notes[-1]["homes"]
    assert {"north-1", "south-1"} <= homes.keys() and not homes["south-1"]["declined"]
    assert homes["south-1"]["metered_kw"][0] is not None
    # Only the server stamps messages with the epoch after the transactive agent's.
    heard = [entry["message"] for entry in entries if entry["type"] == "received"]
    ours = next(entry["message"]["epoch"] for entry in entries if entry["type"] == "sent")
    stamped = {message["sender"] for message in heard if message["epoch"] == ours + 1}
    assert stamped >= {"south-1", "south-2", "south-3"}
    verdict = command("replay", tmp_path, "--verify")
    assert verdict.startswith("Verified") and "do not reach" not in verdict


@pytest.mark.parametrize(
    ("agents", "kind"), [(["transactive"], Usage), (["home-1", "home-2"], Control)]
)
def test_the_broker_does_not_carry_what_belongs_on_ieee_2030_5(rig, agents, kind):
    made = rig([home(**SEP2), home()])
    made.bridge.close()
    site, link, heard = made.roster.site, MagicMock(), []
    post = Post(site, "host", agents, Address("127.0.0.1", 0), sep2=made.endpoints)
    admission = Admission(Roll(digest="", state="running"), None, [], Clock(site.start, 1), False)
    station = LiveStation(post, made.roster, link, admission, State(None, "host"))
    station.host.receive = lambda message, _: heard.append(message)
    link.poll.side_effect = KeyboardInterrupt
    now, later = utc(site.start), utc(site.start) + timedelta(hours=1)
    terms = {"version": 1, "epoch": 0, "sent": now, "start": now, "end": later, "expires": later}
    messages = [
        Usage(sender=name, to="transactive", seq=n, round=0, kw=[1], **terms)
        if kind is Usage
        else Control(sender="transactive", to=name, seq=n, round=0, **terms)
        for n, name in enumerate(("home-1", "home-2"))
    ]
    topics = Topics(site.name)
    with pytest.raises(KeyboardInterrupt):
        station.run(
            [Packet(topics.of(m, None), m.model_dump_json().encode(), False) for m in messages]
        )
    assert heard == messages[1:]


def test_a_simulation_says_that_it_does_without(tmp_path):
    said = command("run", STREET, "--broker", "memory", "--set", "duration=1h", "--out", tmp_path)
    assert "IEEE 2030.5 needs --live" in said
