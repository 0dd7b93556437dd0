"""Demand response in journals, recordings and captures."""

import csv
import json
import signal
from collections import Counter
from itertools import count

import pytest

from gridparley.messages.market import utc
from gridparley.messages.response import Order
from gridparley.messages.topics import Topics
from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, assemble
from support import at, car, finished, small_site

HOMES = [
    {"load": 1, "ev": car(16), "connection_kw": 11},
    {"load": 1, "ev": car(16), "demand_response": {"transport": "ieee2030.5"}},
]


def run_apart(site, folder, hosts):
    """With the utility's order at the start, and a face that numbers home-2's messages anew."""
    roster, topics, numbers = Roster(site), Topics(site.name), count(1000)
    rest = [name for name in roster.simulated if name not in hosts]
    groups = {name: [name] for name in hosts} | {"rest": rest}
    hosts = [
        assemble(roster, host, Birth(site.start, names, pace_for(roster), 5), folder / "journal")
        for host, names in groups.items()
    ]
    period = {"start": utc(site.start + 1800), "end": utc(site.start + 3600), "round": 1}
    stamp = {"version": 1, "sender": "utility", "epoch": 3, "seq": 1, "sent": utc(site.start)}
    terms = {"to": "transactive", "action": "raise", "name": "Tea time", "kw": 6}
    post = [Order(expires=period["start"], **stamp, **period, **terms)]

    def face(message):
        if "home-2" in (message.sender, message.to):
            post.append(message.model_copy(update={"epoch": 77, "seq": next(numbers)}))
            return True
        return False

    for host in hosts:
        host.divert = face
    while not hosts[0].is_finished:
        for host in hosts:
            host.work()
            post += [message for message, _, _ in host.outbox]
            host.outbox.clear()
        if not post:
            now = min(min(host.next_alarm, host.next_boundary) for host in hosts)
            for host in hosts:
                host.advance(now)
        for message in post:
            for host in hosts:
                is_own = message.sender in host.agents and message.epoch == 5
                if not is_own and host.agents.keys() & set(roster.receivers(message)):
                    host.receive(message, topics.of(message, roster.parent_of(message.sender)))
        post.clear()
    for host in hosts:
        host.close()
    return folder


@pytest.fixture(scope="module", params=[["transactive"], []], ids=["apart", "together"])
def ordered(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ordered")
    keys = {"name": "lane", "prices": [0.1, 0.2], "demand_response": True}
    return run_apart(small_site(folder, HOMES, **keys), folder, request.param)


@pytest.fixture
def spoken(ordered, entries):
    """What agents sent, and the order."""
    return [
        (entry["topic"], entry["message"])
        for entry in entries(ordered)
        if entry["type"] == "sent" or entry.get("topic", "").endswith("/order/utility")
    ]


def bag(messages):
    return Counter(map(json.dumps, messages))


def test_orders_and_what_a_face_numbered_verify_as_inputs(replay, ordered, entries):
    assert any(entry.get("message", {}).get("epoch") == 77 for entry in entries(ordered))
    said = replay(ordered, "--verify").out
    assert said.startswith("Verified: 7 fresh agents") and len(said.splitlines()) == 1


def test_each_message_is_listed_once_and_after_its_question(listed, ordered, spoken):
    messages, asked = listed(ordered), set()
    assert bag((m["topic"], m["message"]) for m in messages) == bag(spoken)
    for m in messages:
        kind, body = m["topic"].split("/")[-2], m["message"]
        assert m["time"][:19] == body["sent"][:19]
        asked.add((kind, body.get("to"), body["round"]))
        if question := {"pledge": "request", "receipt": "control"}.get(kind):
            assert (question, body["sender"], body["round"]) in asked


def test_each_kind_has_a_gist(replay, ordered):
    said = replay(ordered).text
    for line in (
        "order utility > transactive raises Tea time: 6.00 kW less from 12:30 to 13:00",
        "status transactive > utility Tea time completed (6.00 kW less; 6.00 kW promised; 6.00",
        "request transactive > home-1 round 1: asks 3.00 kW less from 12:30 to 13:00, for 0.1000",
        "pledge home-1 > transactive round 1: offers",
        "3.00 kW less from 12:30 to 13:00 2024",
        "receipt home-2 > transactive round",
        "usage home-1 > transactive 3 readings from 12:00 to 12:45: ",
        "probe home-1 round 1: what can wait, 30 to 60 min ahead?",
        "leeway home-1.ev > home-1 round 1: usually 8.00 kW, at least 0.00 kW",
    ):
        assert line in said


def test_filters_know_both_ends_of_a_direct_message(listed, ordered):
    def kinds(*options):
        return {m["topic"].split("/", 3)[3] for m in listed(ordered, *options)}

    order, status = "to/transactive/order/utility", "to/utility/status/transactive"
    assert kinds("--agent", "utility") == {order, status}
    assert kinds("--agent", "transactive", "--type", "status,orders") == {order, status}
    assert kinds("--agent", "home-1", "--type", "request") == {"to/home-1/request/transactive"}
    assert not kinds("--agent", "home-1.ev", "--type", "request,control,status")


@pytest.mark.parametrize("ordered", [["transactive"]], indirect=True)
def test_a_republished_run_is_recorded_and_captured_whole(
    replay, listed, broker, recording, ordered, spoken, tmp_path
):
    broker, tape, capture = broker(), tmp_path / "tape", tmp_path / "capture.txt"
    with recording("--broker", broker.url, "--out", tape, "--site", "lane-replay") as recorder:
        with broker.capture(capture, "-v"):
            replay(ordered, "--republish", broker.url, "--speed", "max")
        recorder.send_signal(signal.SIGTERM)
        finished(recorder)
    for source in (tape, capture):
        heard = [(m["topic"].replace("-replay", ""), m["message"]) for m in listed(source)]
        assert bag(heard) == bag(spoken)
        assert len(listed(source, "--agent", "utility", "--type", "order")) == 1
    said = replay(capture, "--explain", "transactive", "--at", "12:30", status=2).text
    assert "the transactive agent takes no power" in said


@pytest.fixture
def why(replay):
    def why(run, agent, time):
        """The verdict alone."""
        return " ".join(replay(run, "--explain", agent, "--at", time).out.split("\n\n")[1].split())

    return why


def test_a_car_that_its_home_held_back_blames_the_event(why, ordered):
    agreed = "agreed to draw 3.00 kW less than its baseline of 9.00 kW, for demand response"
    for home in ("home-1", "home-2"):
        assert why(ordered, f"{home}.ev", "12:30") == (
            f"It charged at 5.00 kW, because its home had {agreed} (event `Tea time`). "
            "At 0.1000 it had bid for 8.00 kW."
        )
        assert f"6.00 kW, because it had {agreed}" in why(ordered, home, "12:45")
        assert "demand response" not in why(ordered, f"{home}.ev", "12:15")


def test_the_staggered_return_and_a_limit_on_pv_are_told(why, simulated, tmp_path):
    event = {"name": "noon", "start": at(0.5), "duration": "30min", "kw": 3}
    programme = {"events": [event | {"generation_limit": 0.5}], "recovery": "12h"}
    (tmp_path / "sun.csv").write_text("time,pv_kw\n" + "".join(f"{at(h)},4\n" for h in range(5)))
    homes = [{"ev": car(16)}, {"pv": {"file": "sun.csv"}}]
    run = simulated(small_site(tmp_path, homes, prices=[0.1, 0.2], demand_response=programme))
    assert (
        "5.00 kW, because its home was bringing its loads back one by one after demand response "
        "(event `noon`), ended at 13:00"
    ) in why(run, "home-1.ev", "13:00")
    assert "generated 2.00 kW, because its home had to keep PV within 50 % of its peak" in why(
        run, "home-2.pv", "12:30"
    )


@pytest.fixture
def crowded(simulated, tmp_path):
    """Two cars want 16 kW of 12. One sheds 3 kW, which the other would take."""
    programme = {"events": [{"name": "tea", "start": at(0.5), "duration": "30min", "kw": 3}]}
    homes = [{"ev": car(14)}, {"ev": car(14), "demand_response": False}]
    keys = {"prices": [0.1, 0.2], "market": {"mode": "one_shot"}, "demand_response": programme}
    return simulated(small_site(tmp_path, homes, limit_kw=12, **keys))


def test_a_limit_that_keeps_power_free_says_so(why, crowded):
    limit = "because the limit of the transformer (12 kW)"
    assert f"{limit} set the price" in why(crowded, "home-2.ev", "12:15")
    kept = "less 3.00 kW kept free for demand response (event `tea`)"
    assert f"{limit}, {kept}, set the price" in why(crowded, "home-2.ev", "12:30")


@pytest.mark.parametrize("has_scenario", [True, False])
def test_a_new_limit_keeps_the_same_power_free(replay, crowded, tmp_path, has_scenario):
    source = crowded if has_scenario else tmp_path / "capture.jsonl"
    if not has_scenario:
        source.write_text(replay(crowded, "--json", "--from", "12:00", "--until", "13:00").out)
    said = replay(source, "--reclear", "--limit", "10", "--out", tmp_path / "new.csv").text
    assert "reproduces every recorded price" in said and "in 2 intervals limits keep" in said
    rows = list(csv.DictReader((tmp_path / "new.csv").read_text().splitlines()))[:4]
    assert [round(float(row["kw_before"])) for row in rows] == [12, 12, 9, 9]
    assert [round(float(row["kw_after"])) for row in rows] == [10, 10, 7, 7]
