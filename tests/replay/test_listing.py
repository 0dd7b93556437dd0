import json
import tracemalloc
from collections import Counter

import pytest

from gridparley.replay.archive import Archive
from gridparley.replay.source import locate
from gridparley.runtime.memory import simulate
from support import gridparley, small_site


def names(messages):
    return Counter((m["topic"], m["message"]["seq"]) for m in messages)


def test_each_message_is_listed_once_as_it_was_sent(listed, street, entries):
    sent = [(e["topic"], e["message"]) for e in entries(street.run) if e["type"] == "sent"]
    shown = [(m["topic"], m["message"]) for m in listed(street.run)]
    assert sorted(map(json.dumps, shown)) == sorted(map(json.dumps, sent))


def test_no_answer_comes_before_its_question(listed, street):
    messages, asked = listed(street.run), set()
    assert [m["time"] for m in messages] == sorted(m["time"] for m in messages)
    for m in messages:
        *_, parent, kind, sender = m["topic"].split("/")
        exchange = m["message"]["start"], m["message"]["round"]
        asked.add((sender, kind, exchange))
        if question := {"bid": "call", "schedule": "offer"}.get(kind):
            assert (parent, question, exchange) in asked


def test_hosts_whose_clocks_differ_still_give_each_message_once(listed, street, copy, replay):
    for host, skew in (("hems", -0.004), ("ev", -100)):
        lines = map(json.loads, (copy / f"{host}.jsonl").read_text().splitlines())
        skewed = [json.dumps(e | {"at": e["at"] + skew}) for e in lines if e["type"] != "seal"]
        (copy / f"{host}.jsonl").write_text("\n".join([*skewed, ""]))
    assert names(listed(copy)) == names(listed(street.run))


def test_a_lone_host_s_journal_shows_what_it_received_too(listed, street, entries):
    heard = [e for e in entries(street.run) if e["type"] == "sent" and "/down/" in e["topic"]]
    heard = [e for e in heard if e["message"]["sender"] == "no-7"]
    shown = listed(street.run / "journal" / "ev.jsonl")
    assert names(m for m in shown if m["message"]["sender"] == "no-7") == names(heard)


@pytest.mark.parametrize(
    ("start", "until"),
    [
        ("13:30", "14:00"),
        ("1:30 PM", "2pm"),
        ("13.20", "13h50"),
        ("2024-01-16 13:30", "16/01/2024 14:00"),
        ("2024-01-16T12:30Z", "2024-01-16T08:00-05:00"),
    ],
)
def test_times_are_local_and_as_people_write_them(listed, street, start, until):
    shown = listed(street.run, "--from", start, "--until", until)
    assert {m["time"][11:] for m in shown} == {"13:30:00+01:00", "13:45:00+01:00"}


def test_a_time_before_the_run_is_not_taken_for_tomorrow_s(listed, street):
    assert listed(street.run, "--from", "12:00", "--until", "16:00") == listed(street.run)


def test_a_night_runs_past_midnight(listed, simulated):
    grid = {"limit_kw": 9, "homes": [{"name": "a", "load": 1}]}
    run = simulated(start="2024-01-16T23:00", grid=grid)
    times = {m["time"][8:16] for m in listed(run, "--from", "23:45", "--until", "0:15")}
    assert times == {"16T23:45", "17T00:00"}


@pytest.mark.parametrize("name", ["Zoë 9.ev", "Zo%C3%AB%209.ev", "zoë 9's car"])
def test_an_agent_s_messages_are_those_from_it_and_to_it(listed, street, name):
    shown = listed(street.run, "--agent", name, "--type", "bids,price")
    home = "Zo%C3%AB%209"
    assert Counter(m["topic"].split("/", 3)[3] for m in shown) == {
        f"up/{home}/bid/{home}.ev": 8,
        f"down/price/{home}": 8,
    }


def test_the_readable_form_has_plain_names(replay, street):
    lines = replay(street.run, "--agent", "no-2", "--type", "bid", "--until", "13:10").out
    assert [" ".join(line.split()) for line in lines.splitlines()] == [
        "2024-01-16 13:00:00 bid no-2.ev > no-2 0.00 kW at any price",
        "2024-01-16 13:00:00 bid no-2 > =south 1.00 kW at any price",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--from 25:00", "write 19:05"),
        ("--from 2024-03-31T02:30", "the hour that Europe/Amsterdam skips"),
        ("--from 2024-01-16T14:00 --until 2024-01-16T13:00", "is not later"),
        ("--agent no-77", "did you mean `no-7`"),
        ("--type setpoint", "choose from call, bid"),
        ("--timezone Amsterdam", "did you mean `Europe/Amsterdam`"),
        ("--site other", "has no site `other`"),
        ("--speed 2", "--speed needs --republish"),
        ("--verify --agent no-7", "--agent does not go with --verify"),
        ("--explain no-7", "needs a time"),
        ("--republish localhost", "--republish takes mqtt://"),
    ],
)
def test_bad_options_get_one_plain_message(replay, street, options, words):
    said = replay(street.run, *options.split(), status=2)
    assert words in said.err and len(said.err.splitlines()) == 1


def test_listing_goes_on_past_damage_and_fails_at_the_end(replay, street, copy):
    path = copy / "ev.jsonl"
    path.write_bytes(path.read_bytes().replace(b'"type":"alarm"', b"junk", 1))
    said = replay(copy, status=1)
    assert "ev.jsonl, line 2" in said.err and said.out == replay(street.run).out


def test_a_closed_pipe_ends_it_quietly(street):
    process = gridparley("replay", street.run, "--json")
    assert json.loads(process.stdout.readline())["topic"].endswith("/call/auctioneer")
    process.stdout.close()
    assert (process.wait(30), process.stderr.read()) == (0, "")


def test_parts_that_are_retired_while_they_are_read_are_not_lost(tmp_path, monkeypatch, entries):

    monkeypatch.setenv("GRIDPARLEY_JOURNAL_MB", "0.001")
    run, problems = simulate(small_site(tmp_path, [{}], hours=2), tmp_path / "journal"), []
    next(run), next(run), next(run)
    items = Archive(locate(tmp_path), problems.append).items()
    next(items)
    list(run)
    sent = [entry for entry in entries(tmp_path) if entry["type"] == "sent"]
    assert (1 + len(list(items)), problems) == (len(sent), [])


def test_memory_does_not_grow_with_the_journal(simulated):
    def peak(hours):
        grid = {"limit_kw": 9, "homes": [{"name": "a", "load": 1}]}
        run = simulated(duration=f"{hours}h", grid=grid, market={"mode": "one_shot"})
        archive = Archive(locate(run), print)
        tracemalloc.start()
        try:
            return sum(1 for _ in archive.items()), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    (few, small), (many, large) = peak(12), peak(120)
    assert many == 10 * few and large < 1.2 * small
