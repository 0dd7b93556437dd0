import gzip
import json
import re
import shutil
import zlib
from pathlib import Path

import pytest

from gridparley.inputs.scenario import load_site
from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, assemble
from support import ROOT, car, small_site


def lines_of(path):
    return path.read_bytes().splitlines(keepends=True)


def find(lines, *words, skip=0):
    return [n for n, line in enumerate(lines) if all(word in line for word in words)][skip]


def resealed(lines):
    """As a forger would leave them."""
    crc = 0
    for line in lines:
        if b'"type":"seal"' in line:
            yield re.sub(rb'"crc":\d+', b'"crc":%d' % crc, line)
            crc = 0
        else:
            yield line
            crc = zlib.crc32(line, crc)


def change_price(path, by, skip, reseal=False):
    """Returns the line's number, and both prices."""
    lines = lines_of(path)
    n = find(lines, b'"type":"sent"', b"/down/price/", skip=skip)
    old = json.loads(lines[n])["message"]["price"]
    lines[n] = lines[n].replace(b'"price":%r' % old, b'"price":%r' % (old + by))
    path.write_bytes(b"".join(resealed(lines) if reseal else lines))
    return n + 1, old, old + by


@pytest.fixture
def rotated(simulated, monkeypatch):
    monkeypatch.setenv("GRIDPARLEY_JOURNAL_MB", "0.03")
    folder = simulated() / "journal"
    assert (folder / "memory@000003.jsonl.gz").exists()
    return folder


def test_every_output_of_every_process_is_confirmed(replay, street, entries):
    types = [entry["type"] for entry in entries(street.run)]
    said = replay(street.run, "--verify").text
    assert "10 fresh agents of 4 hosts" in said
    assert f"{types.count('sent')} messages, {types.count('setpoint')} set-points" in said
    assert "Tolerated" not in said and "Not covered" not in said


def test_every_device_verifies_under_injected_loss_and_delay(replay, simulated):
    settings = [
        "duration=30min",
        "faults.loss=0.2",
        "faults.price_delay=15s",
        "market.max_rounds=2",
    ]
    run = simulated(load_site(str(ROOT / "configs" / "every-device.yaml"), settings))
    assert "13 fresh agents" in replay(run, "--verify").text


def test_a_restarted_host_is_rebuilt_with_its_memories(replay, tmp_path):
    site = small_site(tmp_path, [{"ev": car(9, depart=2)}], hours=2, limit_kw=6, prices=[0.2, 0.1])
    roster, folder = Roster(site), tmp_path / "journal"
    birth = Birth(site.start, roster.simulated, pace_for(roster), epoch=1)
    host = assemble(roster, "all", birth, folder)
    host.work()
    host.journal.flush()
    memories = json.loads(json.dumps({name: a.remember() for name, a in host.agents.items()}))
    birth = Birth(site.start + 900, roster.simulated, pace_for(roster), 2, memories)
    host = assemble(roster, "all", birth, folder)
    host.work()
    host.close()

    said = replay(folder, "--verify").text
    assert "through 1 restart" in said and "all@000001.jsonl.gz breaks off" in said
    header, *rest = lines_of(folder / "all.jsonl")
    forgetful = json.dumps(json.loads(header) | {"memories": {}}).encode() + b"\n"
    (folder / "all.jsonl").write_bytes(b"".join(resealed([forgetful, *rest])))
    assert "the replay differs" in replay(folder, "--verify", status=1).text


@pytest.mark.parametrize("reseal", [False, True])
def test_a_changed_output_is_named_with_both_values(replay, copy, reseal):
    line, old, new = change_price(copy / "auctioneer.jsonl", 0.5, skip=2, reseal=reseal)
    said = replay(copy, "--verify", status=1).text
    assert (
        "agent auctioneer host auctioneer time 2024-01-16T13:30:00+01:00 field price.price "
        f"journal {new} replay {old} where {copy / 'auctioneer.jsonl'}, line {line}"
    ) in said
    assert "another release's agents may decide otherwise" in said


def test_the_first_difference_in_time_wins_whatever_its_host(replay, copy):
    change_price(copy / "auctioneer.jsonl", 0.5, skip=5)
    change_price(copy / "hems.jsonl", 0.5, skip=3)
    assert "host hems time 2024-01-16T13:15:00" in replay(copy, "--verify", status=1).text


def test_last_digits_may_differ_and_are_reported(replay, copy):
    change_price(copy / "auctioneer.jsonl", 1e-15, skip=2, reseal=True)
    assert "1 output agreed to within 1e-09" in replay(copy, "--verify").text


@pytest.mark.parametrize("kind", ["received", "sent", "reading", "confirmed", "setpoint", "record"])
@pytest.mark.parametrize("spoil", ["delete", "repeat", "swap"])
def test_no_line_can_be_moved_unseen(replay, copy, kind, spoil):
    for other in ("auctioneer", "concentrator", "hems"):
        (copy / f"{other}.jsonl").unlink()
    lines = lines_of(copy / "ev.jsonl")
    n = find(lines, b'"type":"%s"' % kind.encode(), skip=1)
    spoilt = {"delete": [lines[n + 1]], "repeat": [lines[n], *lines[n : n + 2]]}
    lines[n : n + 2] = spoilt.get(spoil, [lines[n + 1], lines[n]])
    (copy / "ev.jsonl").write_bytes(b"".join(lines))
    assert "ev.jsonl, line" in replay(copy, "--verify", status=1).text


def test_an_edit_that_changes_no_decision_breaks_its_seal(replay, copy):
    lines = lines_of(copy / "ev.jsonl")
    n = find(lines, b'"type":"record"')
    lines[n] = lines[n].replace(b'"kw":[', b'"kw":[9,')
    (copy / "ev.jsonl").write_bytes(b"".join(lines))
    said = replay(copy, "--verify", status=1).text
    assert f"lines 1 to {n + 2} do not match their seal" in said and "field crc" in said


def test_a_whole_interval_cut_out_with_its_seal_is_missed(replay, copy):
    lines = lines_of(copy / "ev.jsonl")
    del lines[find(lines, b'"seal"', skip=1) + 1 : find(lines, b'"seal"', skip=2) + 1]
    (copy / "ev.jsonl").write_bytes(b"".join(lines))
    assert "host ev time 2024-01-16T13:45" in replay(copy, "--verify", status=1).text


@pytest.mark.parametrize(
    "line",
    [b"{", b"[]", b"\xff\0", b'{"at":"x","type":"sent"}', b'{"at":1e99,"type":"end"}']
    + [b'{"at":1705406400,"type":"%s"}' % kind for kind in (b"sent", b"handed", b"record")]
    + [b'{"at":1705406400,"type":"alarm","agent":"\\u001b[2J","name":"x"}'],
)
def test_a_line_of_junk_is_named(replay, copy, line):
    lines = lines_of(copy / "auctioneer.jsonl")
    (copy / "auctioneer.jsonl").write_bytes(b"".join([lines[0], line + b"\n", *lines[1:]]))
    said = replay(copy, "--verify", status=1).text
    assert "auctioneer.jsonl, line 2" in said and "\x1b" not in said


def test_a_crash_may_tear_a_line_and_lose_the_last_outputs(replay, copy):
    lines = lines_of(copy / "ev.jsonl")
    n = find(lines, b'"type":"sent"', b"/bid/", skip=10)
    (copy / "ev.jsonl").write_bytes(b"".join(lines[:n]) + lines[n][:50])
    said = replay(copy, "--verify").text
    assert f"its last line ({n + 1}) is torn" in said and "output" in said.split("Tolerated")[1]
    assert "senders' journals do not reach" in said


def test_blank_lines_may_only_end_a_file(replay, copy):
    path = copy / "auctioneer.jsonl"
    whole = path.read_bytes()
    path.write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n") + b"\r\n\r\n")
    assert "Tolerated" not in replay(copy, "--verify").text
    path.write_bytes(whole.replace(b"\n", b"\n\n", 1))
    assert "auctioneer.jsonl, line 2" in replay(copy, "--verify", status=1).text


def test_a_line_of_an_unknown_type_needs_a_seal(replay, copy):
    path = copy / "auctioneer.jsonl"
    header, *rest = lines_of(path)
    strange = b'{"at":1705406400,"type":"weather"}\n'
    path.write_bytes(b"".join(resealed([header, strange, *rest])))
    replay(copy, "--verify")
    path.write_bytes(header + strange)
    assert "no seal vouches for it" in replay(copy, "--verify", status=1).text


def test_a_changed_scenario_is_noticed_even_if_nothing_depends_on_it(replay, copy):
    path = copy / "scenario.json"
    text = path.read_text()
    path.write_text(json.dumps(json.loads(text), indent=2))
    replay(copy, "--verify")
    path.write_text(text.replace('"EUR"', '"GBP"'))
    assert "the scenario is not the one" in replay(copy, "--verify", status=1).text
    path.write_text(text.replace('"limit_kw":11.0', '"limit_kw":10.0'))
    said = replay(copy, "--verify", status=1).text
    assert "the replay differs" in said and "scenario.json has changed since the run" in said
    path.unlink()
    assert "the scenario is missing" in replay(copy, "--verify", status=1).text


def test_parts_verify_packed_plain_or_both(replay, rotated):
    whole = replay(rotated, "--verify").out
    for number in (1, 2):
        packed = rotated / f"memory@00000{number}.jsonl.gz"
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    packed.unlink()
    assert replay(rotated, "--verify").out == whole


def _cut_short(path):
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes())[:-300]))


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("memory@000001.jsonl.gz", Path.unlink, "this part is missing"),
        ("memory@000002.jsonl.gz", Path.unlink, "this part is missing"),
        ("memory.jsonl", Path.unlink, "last file is missing"),
        ("memory@000002.jsonl.gz", lambda p: p.write_bytes(p.read_bytes()[:-20]), "gzip"),
        ("memory@000002.jsonl.gz", _cut_short, "cut short"),
        (
            "memory@000002.jsonl.gz",
            lambda p: shutil.copy(p.with_name("memory@000003.jsonl.gz"), p),
            "does not continue",
        ),
    ],
)
def test_a_missing_or_damaged_part_is_named(replay, rotated, name, spoil, words):
    spoil(rotated / name)
    said = replay(rotated, "--verify", status=1).text
    assert words in said and name in said


@pytest.mark.parametrize(
    ("filler", "words"), [(b"x", "longer than 16 MB"), (b"\n", "not a journal's entry")]
)
def test_a_huge_line_is_refused(replay, copy, filler, words):
    header = lines_of(copy / "ev.jsonl")[0]
    (copy / "ev.jsonl").write_bytes(header + filler * 17_000_000)
    assert words in replay(copy, "--verify", status=1).text


def test_a_gzip_bomb_is_refused(replay, copy):
    header = lines_of(copy / "ev.jsonl")[0]
    line = b'{"at":1705406400,"type":"dropped","detail":"%s"}\n' % (b"x" * 1_000_000)
    (copy / "ev@000001.jsonl.gz").write_bytes(gzip.compress(header) + gzip.compress(line) * 5000)
    assert "unpacks to over 400 times" in replay(copy, "--verify", status=1).text


def test_one_file_verifies_and_says_who_is_not_covered(replay, street):
    said = replay(street.run / "journal" / "ev.jsonl", "--verify").text
    assert "3 fresh agents of 1 host" in said
    assert "Not covered, as their journals are not here: auctioneer, transformer, north" in said


def test_of_a_service_s_runs_the_latest_is_taken(replay, copy, tmp_path):
    (tmp_path / "out/run-20250101-000000/journal").mkdir(parents=True)
    shutil.copytree(copy, tmp_path / "out/run-20250102-000000/journal")
    assert "run-20250102-000000, the latest of 2" in replay(tmp_path / "out", "--verify").text


def test_a_newer_journal_says_to_upgrade(replay, copy):
    path = copy / "hems.jsonl"
    path.write_bytes(path.read_bytes().replace(b'"version": 1', b'"version": 2', 1))
    assert "upgrade Gridparley" in replay(copy, "--verify", status=2).text


def test_what_is_no_journal_is_bad_input(replay, street, tmp_path):
    (tmp_path / "data.jsonl").write_text('{"a": 1}\n')
    for path, words in [
        (tmp_path, "holds no journal"),
        (tmp_path / "nowhere", "does not exist"),
        (street.run / "devices.csv", "neither a journal nor a capture"),
        (street.tape, "is a recording of a broker's traffic, which cannot be verified"),
        (street.capture, "is a capture of a broker's traffic, which cannot be verified"),
    ]:
        assert words in replay(path, "--verify", status=2).text
