import json
import runpy
from datetime import datetime

import jsonschema
import pytest
import yaml

from gridparley.inputs.scenario import site_from_mapping
from gridparley.messages.kinds import KINDS
from gridparley.roles.roster import Roster
from gridparley.runtime.gate import Dropped, Gate
from gridparley.runtime.memory import simulate
from support import ROOT, at, car, commercial_site, small_site

PROTOCOL = ROOT / "protocol"
TOPIC = "gridparley/v1/guest-bidder/up/main-street/bid/guest"
NOW = 1705424400  # 2024-01-16T17:00Z, as in the examples


def read(name):
    return json.loads((PROTOCOL / name).read_text())


@pytest.fixture
def gate():
    scenario = yaml.safe_load((ROOT / "configs" / "guest-bidder.yaml").read_text())
    scenario["demand_response"] = True
    scenario["grid"]["streets"][0]["homes"][0]["demand_response"] = True
    scenario["storage_aggregator"] = {"type": 1}
    scenario["grid"]["sites"] = [commercial_site("office")]
    return Gate(Roster(site_from_mapping(scenario, ROOT)))


def test_the_generated_files_match_the_models():
    for name, text in runpy.run_path(str(PROTOCOL / "generate.py"))["files"]().items():
        assert (PROTOCOL / name).read_text() == text, f"{name} has drifted; run `make protocol`"


@pytest.mark.parametrize("kind", KINDS)
def test_each_example_fits_its_schema_and_passes_the_gate(gate, kind):
    example = read(f"examples/{kind}.json")
    jsonschema.validate(example, read(f"schemas/{kind}.json"))
    address = yaml.safe_load((PROTOCOL / "asyncapi.yaml").read_text())["channels"][kind]["address"]
    sender, parent = example["sender"], "main-street-1" if kind == "leeway" else "main-street"
    topic = address.format(
        site="guest-bidder", parent=parent, receiver=example.get("to"), sender=sender
    )
    now = datetime.fromisoformat(example["sent"]).timestamp() if kind == "trade" else NOW
    message = gate.admit(topic, json.dumps(example).encode(), now)
    assert json.loads(message.model_dump_json(exclude_defaults=True)) == example


def test_what_the_agents_journal_fits_the_schemas(tmp_path):
    programme = {"events": [{"start": at(0.25), "duration": "15min", "kw": 2}]}
    homes = [{"ev": car(8), "load": 0.5}] * 2
    keys = {"demand_response": programme, "storage_aggregator": {"type": 3}}
    keys["grid"] = {"sites": [commercial_site("office")]}
    list(simulate(small_site(tmp_path, homes, prices=[0.1, 0.4], **keys), tmp_path))
    header, *lines = map(json.loads, (tmp_path / "memory.jsonl").read_text().splitlines())
    assert (header["type"], header["version"]) == ("header", 1)
    checkers = {
        kind: jsonschema.Draft202012Validator(read(f"schemas/{kind}.json")) for kind in KINDS
    }
    sent = [
        (line["topic"].split("/")[-2], line["message"]) for line in lines if line["type"] == "sent"
    ]
    for kind, message in sent:
        checkers[kind].validate(message)
    assert {kind for kind, _ in sent} == set(KINDS) - {"order"}
    numbers = {(message["sender"], message["seq"]) for kind, message in sent if kind != "status"}
    assert {(line["sender"], line["seq"]) for line in lines if line["type"] == "handed"} == numbers


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"points": [[0, 1], [1, 2]]}, "malformed"),
        ({"points": [[0, float("nan")]]}, "malformed"),
        ({"points": [[0, "1"]]}, "malformed"),
        ({"version": 2}, "malformed"),
        ({"start": "2024-01-16T17:00:00"}, "malformed"),
        ({"extra": json.loads("[" * 400 + "]" * 400)}, "malformed"),
        ({"extra": "x" * 300_000}, "oversized"),
        ({"expires": "2024-01-16T16:59:59Z"}, "expired"),
        ({"start": "9999-12-31T23:59:59-23:00"}, "early"),
        ({"sender": "main-street-1"}, "misaddressed"),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_a_bad_bid_is_dropped_with_its_reason(gate, change, reason):
    with pytest.raises(Dropped) as dropped:
        gate.admit(TOPIC, json.dumps(read("examples/bid.json") | change).encode(), NOW)
    assert dropped.value.reason == reason


def test_a_duplicate_is_dropped_but_a_restart_and_a_new_field_are_not(gate):
    bid = read("examples/bid.json")
    gate.admit(TOPIC, json.dumps(bid).encode(), NOW)
    with pytest.raises(Dropped) as dropped:
        gate.admit(TOPIC, json.dumps(bid).encode(), NOW)
    assert dropped.value.reason == "duplicate"
    restarted = bid | {"epoch": bid["epoch"] + 1, "colour": "green"}
    assert gate.admit(TOPIC, json.dumps(restarted).encode(), NOW).seq == bid["seq"]
