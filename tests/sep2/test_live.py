"""The example street, as a user runs it."""

import json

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


def test_a_simulation_says_that_it_does_without(tmp_path):
    said = command("run", STREET, "--broker", "memory", "--set", "duration=1h", "--out", tmp_path)
    assert "IEEE 2030.5 needs --live" in said
